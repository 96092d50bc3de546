"""RMSE and coverage of the default learner, beside the peers and the true nuisance functions.

    python benchmarks/accuracy.py [--replicates 50] [--designs thresholds ...] [--methods ...]
    python benchmarks/accuracy.py --acic FOLDER [--methods auto doubleml]

FOLDER holds covariates.csv.gz and outcomes.csv.gz, as described in docs/benchmarks.md.
Each finished fit is kept in --folder, so a stopped run resumes. Empty it after changing the code.
To measure another checkout, put it first on PYTHONPATH and give it a folder of its own. Then
--against that folder adds the change in RMSE from it, on the same draws.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from designs import ACIC_SETTINGS, DESIGNS, acic, draw, population
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import groupwise_nb as gw

METHODS = ("true", "auto", "doubleml", "forest")
COLUMNS = {"outcome": "y", "treatment": "a", "n_jobs": 1, "progress": False}


def our_row(label: str, table: pd.DataFrame) -> dict:
    """The estimates in one of our tables, and the half-widths of their intervals."""
    reach = table["conf_high"] - table["estimate"]
    return {"estimator": label, "estimate": [*table["estimate"]], "reach": [*reach]}


def peer_rows(effects: peers.Effects) -> list[dict]:
    """The same for a peer's estimators."""
    return [
        {"estimator": name, "estimate": [*estimate], "reach": [*(1.96 * error)]}
        for name, (estimate, error) in effects.items()
    ]


def ours(data: pd.DataFrame, on_treated: bool, **options: object) -> list[dict]:
    """Our group effects and, if asked, the effect on the treated from the same predictions."""
    label = "groupwise-nb" if options["predictions"] is None else "True functions"
    result = gw.fit(data, groups="group", **COLUMNS, **options)
    rows = [
        our_row(f"{label}, {name}", result.tidy(name, adjust="sidak"))
        for name in ("recommended", "nonparametric")
    ]
    if on_treated:
        given = [table for _, table in result.predictions().groupby("repeat")]
        att = gw.fit(data, groups=None, covariates=[], predictions=given, estimand="att", **COLUMNS)
        rows.append(our_row(label, att.tidy("recommended")) | {"on_treated": True})
    return rows


def estimates(
    data: pd.DataFrame, covariates: list[str], method: str, seed: int, repeats: int, att: bool
) -> list[dict]:
    """Every estimator of one method on one study."""
    if method == "forest":
        return peer_rows(peers.causal_forest(data, covariates, seed=seed))
    if method != "doubleml":
        given = data if method == "true" else None
        return ours(data, att, covariates=covariates, predictions=given, seed=seed, repeats=repeats)
    rows = peer_rows(peers.doubleml(data, covariates, seed=seed, repeats=repeats))
    if att:
        found = peers.doubleml_on_treated(data, covariates, seed=seed, repeats=repeats)
        rows += [row | {"on_treated": True} for row in peer_rows(found)]
    return rows


def stored(design: str, seed: int, options: argparse.Namespace, method: str = "auto") -> Path:
    """Where one finished fit is kept."""
    rows = len(acic(options.acic, seed)[0]) if design == "acic" else options.rows
    return options.folder / f"{design}-{rows}-{method}-{options.repeats}-{seed}.json"


def run(design: str, method: str, seed: int, options: argparse.Namespace) -> list[dict]:
    """One method on one draw, or on the ACIC setting `seed`, with each estimator's errors."""
    real = design == "acic"
    data, covariates = acic(options.acic, seed) if real else draw(design, options.rows, seed)
    path = stored(design, seed, options, method)
    if not path.exists():
        with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
            rows = estimates(data, covariates, method, seed, options.repeats, att=real)
        path.with_suffix(".part").write_text(json.dumps(rows))
        path.with_suffix(".part").replace(path)
    effect = data["outcome_treated"] - data["outcome_control"]
    truths = {design: effect.groupby(data["group"]).mean() if real else population(design)[1]}
    if real and data["propensity"].min() >= 0.01:
        truths["acic, full overlap"] = truths[design]
    on_treated = {"acic, on the treated": effect[data["a"] == 1].mean()}
    return [
        {"design": name, "error": np.array(row["estimate"]) - np.asarray(truth), **row}
        for row in json.loads(path.read_text())
        for name, truth in (on_treated if row.get("on_treated") else truths).items()
    ]


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """RMSE with its Monte Carlo error, mean absolute bias and coverage, over all groups."""
    rows = []
    for (design, estimator), part in runs.groupby(["design", "estimator"]):
        error = np.array([*part["error"]])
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


def change(runs: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
    """The percentage by which each RMSE is above that of other runs, and its paired error."""
    rows = {}
    for key, part in before.groupby(["design", "estimator"]):
        same = runs[(runs["design"] == key[0]) & (runs["estimator"] == key[1])]
        new, old = ((np.array([*one["error"]]) ** 2).mean(axis=1) for one in (same, part))
        ratio = np.sqrt(new.mean() / old.mean())
        error = ratio * (new / new.mean() - old / old.mean()).std() / np.sqrt(len(new)) / 2
        rows[key] = {"change, %": 100 * (ratio - 1), "error": 100 * error}
    return pd.DataFrame(rows).T


def main() -> None:
    """Run what the command line asks for, and print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--rows", type=int, default=2000)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=[*DESIGNS])
    parser.add_argument("--acic", type=Path, help="run the ACIC settings in this folder instead")
    parser.add_argument("--methods", nargs="+", choices=METHODS)
    parser.add_argument("--repeats", type=int, default=1, help="ours, and DoubleML's n_rep")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--folder", type=Path, default=Path("build/accuracy"))
    parser.add_argument("--against", type=Path, help="the folder of another checkout's runs")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    studies = [(name, seed) for seed in range(options.replicates) for name in options.designs]
    if options.acic:
        studies = [("acic", setting) for setting in ACIC_SETTINGS]
    methods = options.methods or (("auto", "doubleml") if options.acic else METHODS)
    runs = Parallel(options.jobs)(
        delayed(run)(design, method, seed, options)
        for design, seed in studies
        for method in methods
    )
    table = pd.DataFrame([row for rows in runs for row in rows])
    print(summarise(table).round(3).to_string(index=False))
    if options.against:
        options.folder = options.against
        if missing := [one for one in studies if not stored(*one, options).exists()]:
            parser.error(f"{options.against} lacks {len(missing)} of these draws")
        before = [row for design, seed in studies for row in run(design, "auto", seed, options)]
        print(change(table, pd.DataFrame(before)).round(1).to_string())


if __name__ == "__main__":
    main()
