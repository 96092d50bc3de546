"""Run the paper's simulation study and write the summary that the package carries.

    python benchmarks/simulation_study.py FOLDER --replicates 500 --forest-replicates 100

Run it again to take up a study that was stopped. With --no-run it only sums up the folder. With
--published it also prints a comparison with the authors' published_simulation.csv.
"""

import argparse
import json
from contextlib import ExitStack
from pathlib import Path

import joblib
import pandas as pd

import groupwise_nb as gw

SUMMARY = Path(__file__).parents[1] / "groupwise_nb" / "simulation" / "summary.csv"
FORMAT = 1
DESIGN = ["propensity", "clustered"]
CAVEATS = """\
Means over beta and the four groups, with standard errors that suit the design: cluster-robust where
rows are clustered. An RMSE ratio above 1 means that we are worse. The runs differ in three ways. We
estimate the propensity everywhere, and the published runs used the true one where it is constant.
Our intervals have the small-sample correction. Our forest is EconML's, and theirs is grf."""


def write(summary: pd.DataFrame, path: Path) -> None:
    """Write a summary below the command that repeats it."""
    forest = summary["estimator"] == "forest"
    ours, theirs = (max(summary["replicates"][rows], default=0) for rows in (~forest, forest))
    header = (
        f"# format: {FORMAT}\n"
        "# command: python benchmarks/simulation_study.py FOLDER "
        f"--replicates {ours} --forest-replicates {theirs}\n"
        f"# settings: {json.dumps(summary.attrs)}\n"
    )
    table = summary.round(5).to_csv(index=False, lineterminator="\n")
    path.write_text(header + table, encoding="utf-8", newline="\n")


def suitable(table: pd.DataFrame) -> pd.DataFrame:
    """The rows whose standard errors suit their design."""
    return table[table["clustered"] == table["cluster_robust"]]


def overview(summary: pd.DataFrame) -> pd.DataFrame:
    """Each estimator's figures in each design, over beta and the groups."""
    rows = suitable(summary).groupby([*DESIGN, "nuisance", "estimator"], sort=False)
    return rows.agg(
        replicates=("replicates", "min"),
        bias_z=("bias_z", "mean"),
        rmse=("rmse", "mean"),
        coverage=("coverage", "mean"),
        lowest=("coverage", "min"),
        highest=("coverage", "max"),
        joint=("joint_coverage", "mean"),
        rejections=("rejection_rate", "mean"),
    )


def comparison(summary: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Our figures beside the published ones, in each design."""
    ours = suitable(summary[summary["nuisance"] == "estimated"])
    labels = dict(enumerate(gw.simulation.true_effects()["group"].unique(), 1))
    theirs = published.replace({"group": labels, "estimator": {"grf": "forest"}})
    keys = [*DESIGN, "beta", "cluster_robust", "estimator", "group"]
    both = ours.merge(theirs, on=keys, suffixes=("", "_published"), validate="1:1")
    both[["abs_bias", "abs_bias_published"]] = both[["bias", "bias_published"]].abs()
    figures = ["abs_bias", "rmse", "mean_se", "coverage"]
    columns = [name + end for name in figures for end in ("", "_published")]
    table = both.groupby([*DESIGN, "estimator"], sort=False)[columns].mean()
    return table.assign(rmse_ratio=table["rmse"] / table["rmse_published"])


def run(options: argparse.Namespace) -> pd.DataFrame:
    """Run the replicates that the folder lacks."""
    with ExitStack() as stack:
        if options.dask:
            from distributed import Client

            workers = joblib.effective_n_jobs(options.jobs)
            stack.enter_context(
                Client(n_workers=workers, threads_per_worker=1, dashboard_address=None)
            )
            stack.enter_context(joblib.parallel_config(backend="dask"))
        return gw.simulation.run(
            options.folder,
            replicates=options.replicates,
            forest_replicates=options.forest_replicates,
            n_jobs=options.jobs,
            progress=True,
        )


def main() -> None:
    """Run the study, write its summary and print its figures."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="where replicates are kept")
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--forest-replicates", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--dask", action="store_true", help="use local Dask workers")
    parser.add_argument("--no-run", action="store_true", help="only sum up the folder")
    parser.add_argument("--output", type=Path, default=SUMMARY)
    parser.add_argument("--published", type=Path, help="the path of published_simulation.csv")
    options = parser.parse_args()
    try:
        published = pd.read_csv(options.published) if options.published else None
        summary = gw.simulation.summarize(options.folder) if options.no_run else run(options)
    except (gw.InputError, OSError) as error:
        parser.error(str(error))
    if options.output != SUMMARY or (summary["estimator"] != "forest").any():
        write(summary, options.output)
    print(overview(summary).round(3).to_string())
    if published is not None:
        print(f"\n{CAVEATS}\n\n{comparison(summary, published).round(3).to_string()}")


if __name__ == "__main__":
    main()
