"""What each part of the default learner earns: switch it off, and refit the same draws.

    python benchmarks/ablation.py [--draws 10] [--folder build/ablation]

Each figure is a ratio to the whole learner, on the paper's smooth design, and as a geometric mean
over the rough designs:

    time        CPU time
    outcome     mean squared error of the predicted outcomes, against the true functions
    effect      root mean squared distance of the group effects from those that the true functions
                give on the same draw, which leaves out the noise that no learner can remove

Each finished draw is kept in --folder, so a stopped run resumes. Empty it after changing the code.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from designs import DESIGNS, draw

import groupwise_nb as gw
from groupwise_nb.nuisance.auto import smooth, stages
from groupwise_nb.nuisance.auto.term_search import proposals, search, surfaces
from groupwise_nb.nuisance.problem import Learner

COLUMNS = {"outcome": "y", "treatment": "a", "groups": "group", "n_jobs": 1, "progress": False}
WHOLE, SMOOTH = "Nothing", "paper"
Switch = AbstractContextManager[Any]


def always(answer: object) -> Callable[..., object]:
    """A function that ignores its arguments."""
    return lambda *arguments, **options: answer


def smooth_candidates(kept: list[int]) -> Switch:
    """Fill the places of the four smooth candidates with those that are kept."""

    def learner(*arguments: Any) -> Learner:
        whole = smooth.smooth_learner(*arguments)
        return Learner(whole.names, lambda training, rows: whole.predict(training, rows)[kept])

    return patch.object(stages, "smooth_learner", learner)


def unpooled() -> Switch:
    """Fit each surface with the terms of its own search alone."""
    found, fit_surface = [], surfaces.fit_surface

    def find(*arguments: Any, **options: Any) -> object:
        found.append(search.find_terms(*arguments, **options))
        return found[-1]

    def fit(tests: Any, data: Any, terms: object, damping: float) -> object:
        return fit_surface(tests, data, found.pop().terms, damping)

    return patch.multiple(surfaces, find_terms=find, fit_surface=fit)


SWITCHES: dict[str, Callable[[], Switch]] = {
    WHOLE: nullcontext,
    "The ridge candidates": lambda: smooth_candidates([3, 3, 3, 3]),
    "The stepwise candidate": lambda: smooth_candidates([0, 1, 2, 2]),
    "The whole second stage": lambda: patch.multiple(
        stages, pattern_remains=always(False), _needs_many_columns=always(False)
    ),
    "The residual test: always search": lambda: patch.object(
        stages, "pattern_remains", always(True)
    ),
    "Searching when ridge beats stepwise": lambda: patch.object(
        stages, "_needs_many_columns", always(False)
    ),
    "Hints from the residual tests": lambda: patch.object(search, "_hints", always([])),
    "Oblique directions": lambda: patch.object(proposals, "oblique_directions", always([])),
    "Tuning the terms": lambda: patch.object(search, "tune", lambda regression, fit: fit),
    "Pooling three searches": unpooled,
    "The ridge on all pairs": lambda: patch.object(surfaces, "fit_pairs", always(None)),
    "Undersmoothing the outcome": lambda: patch.multiple(
        surfaces, LINEAR_UNDERSMOOTHING=1, PAIRS_UNDERSMOOTHING=1
    ),
    "Favouring the searched terms": lambda: patch.object(stages, "OUTCOME_FAVOUR", 0),
}


def effects(result: gw.Result) -> np.ndarray:
    """The recommended estimates."""
    return result.tidy("recommended", adjust="sidak")["estimate"].to_numpy()


def one_draw(design: str, seed: int) -> pd.DataFrame:
    """The time and the squared errors with each part switched off, on 2,000 rows and one repeat."""
    if design == SMOOTH:
        data, covariates = gw.simulate(2000, beta=1, seed=seed), ["x1", "x2", "x3", "x4"]
    else:
        data, covariates = draw(design, 2000, seed)
    ideal, rows = effects(gw.fit(data, **COLUMNS, covariates=[], predictions=data)), []
    outcomes = ["outcome_control", "outcome_treated"]
    for name, switch in SWITCHES.items():
        start = time.process_time()
        with switch():
            result = gw.fit(data, **COLUMNS, covariates=covariates, repeats=1, seed=seed)
        taken = time.process_time() - start
        errors = result.predictions()[outcomes].to_numpy() - data[outcomes].to_numpy()
        rows.append((name, taken, np.mean(errors**2), np.mean((effects(result) - ideal) ** 2)))
    table = pd.DataFrame(rows, columns=["off", "time", "outcome", "effect"])
    return table.assign(design=design, seed=seed)


def ratios(runs: pd.DataFrame) -> pd.DataFrame:
    """For each part and design, the log of each figure's ratio to the whole learner's."""
    means = np.log(runs.groupby(["off", "design"])[["time", "outcome", "effect"]].mean())
    return (means - means.loc[WHOLE]) * [1, 1, 0.5]


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """The mean ratios, the effect's jackknife error over the draws, and its worst design."""
    logs, seeds = ratios(runs), runs["seed"].unique()
    table = np.exp(logs.groupby("off").mean())
    left_out = pd.DataFrame(
        [ratios(runs[runs["seed"] != seed])["effect"].groupby("off").mean() for seed in seeds]
    )
    table["effect_error"] = table["effect"] * left_out.std(ddof=0) * np.sqrt(len(seeds) - 1)
    by_design = np.exp(logs["effect"].unstack())
    table["worst"], table["on"] = by_design.max(axis=1), by_design.idxmax(axis=1)
    return table.loc[[name for name in SWITCHES if name != WHOLE]]


def main() -> None:
    """Run the draws that are not yet in the folder, and print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--folder", type=Path, default=Path("build/ablation"))
    options = parser.parse_args()
    if options.draws < 2:
        parser.error("--draws must be at least 2")
    options.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    data, covariates = draw("thresholds", 600, 0)
    gw.fit(data, **COLUMNS, covariates=covariates, repeats=1)  # so that compiling is not timed
    runs = []
    for seed in range(options.draws):
        for design in (SMOOTH, *DESIGNS):
            if not (path := options.folder / f"{design}-{seed}.csv").exists():
                one_draw(design, seed).to_csv(path.with_suffix(".part"), index=False)
                path.with_suffix(".part").replace(path)
            runs.append(pd.read_csv(path))
    table = pd.concat(runs)
    for is_smooth, part in table.groupby(table["design"] == SMOOTH):
        print("Smooth" if is_smooth else "Rough", summarise(part).round(2).to_string(), sep="\n")


if __name__ == "__main__":
    main()
