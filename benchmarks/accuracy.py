"""RMSE and coverage of the default learner, beside the peers and the true nuisance functions.

    python benchmarks/accuracy.py [--replicates 50] [--designs thresholds ...] [--methods ...]

Each finished fit is kept in --folder, so a stopped run resumes. Empty it after changing the code.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from designs import DESIGNS, draw, population
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import groupwise_nb as gw

METHODS = ("true", "auto", "doubleml", "forest")


def ours(data: pd.DataFrame, covariates: list[str], seed: int, true: bool) -> list[dict]:
    """Our intervals, from the default learner or from the true functions."""
    result = gw.fit(
        data,
        outcome="y",
        treatment="a",
        groups="group",
        covariates=covariates,
        predictions=data if true else None,
        seed=seed,
        n_jobs=1,
        progress=False,
    )
    rows = []
    for name in ("recommended", "nonparametric"):
        table = result.tidy(name, adjust="sidak")
        reach = table["conf_high"] - table["estimate"]
        label = f"{'True functions' if true else 'groupwise-nb'}, {name}"
        rows.append({"estimator": label, "estimate": [*table["estimate"]], "reach": [*reach]})
    return rows


def run(design: str, method: str, seed: int, options: argparse.Namespace) -> list[dict]:
    """One method on one draw: each estimator's estimates, and the half-widths of its intervals."""
    path = options.folder / f"{design}-{options.rows}-{method}-{options.peer_repeats}-{seed}.json"
    if not path.exists():
        data, covariates = draw(design, options.rows, seed)
        with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
            if method in ("true", "auto"):
                rows = ours(data, covariates, seed, method == "true")
            else:
                found = (
                    peers.causal_forest(data, covariates, seed=seed)
                    if method == "forest"
                    else peers.doubleml(data, covariates, seed=seed, repeats=options.peer_repeats)
                )
                rows = [
                    {"estimator": name, "estimate": [*estimate], "reach": [*(1.96 * error)]}
                    for name, (estimate, error) in found.items()
                ]
        path.with_suffix(".part").write_text(json.dumps(rows))
        path.with_suffix(".part").replace(path)
    return [{"design": design, **row} for row in json.loads(path.read_text())]


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """RMSE with its Monte Carlo error, mean absolute bias and coverage, over all groups."""
    rows = []
    for (design, estimator), part in runs.groupby(["design", "estimator"], sort=False):
        error = np.array([*part["estimate"]]) - population(design)[1]
        squares = (error**2).mean(axis=1)
        rmse = np.sqrt(squares.mean())
        rows.append(
            {
                "design": design,
                "estimator": estimator,
                "replicates": len(part),
                "rmse": rmse,
                "rmse_error": squares.std() / np.sqrt(len(part)) / (2 * rmse),
                "bias": np.abs(error.mean(axis=0)).mean(),
                "coverage": (np.abs(error) <= np.array([*part["reach"]])).mean(),
            }
        )
    return pd.DataFrame(rows)


def main() -> None:
    """Run what the command line asks for, and print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--rows", type=int, default=2000)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=[*DESIGNS])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--peer-repeats", type=int, default=1, help="DoubleML's n_rep")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--folder", type=Path, default=Path("build/accuracy"))
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    runs = Parallel(options.jobs)(
        delayed(run)(design, method, seed, options)
        for seed in range(options.replicates)
        for design in options.designs
        for method in options.methods
    )
    table = summarise(pd.DataFrame([row for rows in runs for row in rows]))
    print(table.round(3).to_string(index=False))


if __name__ == "__main__":
    main()
