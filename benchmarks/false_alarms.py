"""How often each serious note fires: on real trials, on sound simulations, and on planted faults.

Every study is fitted with the default learner and `repeats=1`, unless its fault needs otherwise.
Any serious note is counted, whatever its kind, and so is the note on imbalance.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any

import designs
import numpy as np
import pandas as pd
import shapes
from faults import FAULTS
from trials import Trial, all_trials

import groupwise_nb as gw

ROWS = (500, 2000)
Case = tuple[pd.DataFrame, dict[str, Any]]
Source = Callable[[int], Case]


def alarms(table: pd.DataFrame, keywords: dict[str, Any]) -> dict[str, str]:
    """A study's serious notes and any on imbalance, by kind."""
    roles = {"outcome": "y", "treatment": "a", "groups": None, "covariates": shapes.X}
    result = gw.fit(table, **roles | {"repeats": 1, "n_jobs": 1, "progress": False} | keywords)
    return {note.kind: note for note in result.notes if note.serious or note.kind == "imbalance"}


def count(name: str, source: Source, draws: int, apart_from: Any = ()) -> Counter[str]:
    """Print and return how many of a source's draws get each kind of note, and any serious one."""
    found = Counter[str]()
    for seed in range(draws):
        try:
            kinds = alarms(*source(seed)).keys() - set(apart_from)
        except gw.InputError:
            found["refused"] += 1
            continue
        found.update([*kinds, "fits"])
        found["any serious"] += bool(kinds - {"imbalance"})
    print(f"{name:32} {dict(+found)}", flush=True)
    return found


def redrawn(trial: Trial, seed: int) -> Case:
    """The trial with its arms shuffled among its units. Every other draw states the chance."""
    table, column = trial.table.copy(), trial.keywords["treatment"]
    table = table[table[column].notna()]
    unit = pd.factorize(table[trial.unit])[0] if trial.unit else np.arange(len(table))
    arms = table[column].groupby(unit).first().to_numpy()
    table[column] = np.random.default_rng(seed).permutation(arms)[unit]
    return table, trial.keywords | {"known_propensity": trial.chance if seed % 2 else None}


def real_trials(draws: int) -> None:
    """Print each trial's notes, and count the further ones when its arms are shuffled."""
    total = Counter[str]()
    for name, trial in all_trials().items():
        notes: dict[str, str] = {}
        for chance in dict.fromkeys([None, trial.chance]):
            notes |= alarms(trial.table, trial.keywords | {"known_propensity": chance})
        total += count(name, partial(redrawn, trial), draws, apart_from=notes)
        for kind, note in notes.items():
            print(f"    {kind}: {note}")
    print(f"All trials, shuffled: {dict(total)}")


def paper(seed: int) -> Case:
    """The paper's design, taking its scenarios in turn."""
    scenarios = list(product(["constant", "varying"], [False, True], [0, 3], ROWS))
    propensity, clustered, beta, n = scenarios[seed % len(scenarios)]
    table = gw.simulate(n, propensity=propensity, clustered=clustered, beta=beta, seed=seed)
    cluster = "cluster" if clustered else None
    return table, {"covariates": ["x1", "x2", "x3", "x4"], "groups": "group", "cluster": cluster}


def rough(name: str, seed: int) -> Case:
    """One of the designs of the accuracy benchmark."""
    table, covariates = designs.draw(name, ROWS[seed % len(ROWS)], seed)
    return table, {"covariates": covariates, "groups": "group"}


def shaped(name: str, seed: int) -> Case:
    """One of the shapes of the coverage benchmark."""
    draw = shapes.SHAPES[name](np.random.default_rng(seed))
    return draw.table, draw.keywords


def sound_studies() -> Iterator[tuple[str, Source]]:
    """Simulated studies with no fault, though some have poor overlap by design."""
    yield "paper's design", paper
    yield from ((name, partial(rough, name)) for name in designs.DESIGNS)
    yield from ((name, partial(shaped, name)) for name in shapes.SHAPES)


def simulations(draws: int) -> None:
    """Count the notes on each sound design."""
    total = sum((count(name, source, draws) for name, source in sound_studies()), Counter[str]())
    print(f"All simulations: {dict(total)}")


def planted_faults(draws: int) -> None:
    """Count how often each fault gets the note that is meant for it."""
    for fault in FAULTS:
        found = 0
        for seed in range(draws):
            table = gw.simulate(ROWS[seed % len(ROWS)], seed=seed)
            table, keywords = fault.plant(table, np.random.default_rng(seed))
            usual = {"covariates": ["x1", "x2", "x3", "x4"], "learner": "linear", "folds": 2}
            with suppress(gw.InputError):  # a refusal is no note, so it counts as a miss
                found += fault.kind in alarms(table, usual | keywords)
        print(f"{fault.kind:20} {100 * found / draws:4.0f}%  {fault.plant.__doc__}", flush=True)


def main() -> None:
    """Print the parts that were asked for."""
    parts = {"trials": real_trials, "simulations": simulations, "faults": planted_faults}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    warnings.simplefilter("ignore", gw.GroupwiseWarning)
    for name in [options.only] if options.only else parts:
        print(f"\n{name.capitalize()}, {options.draws} draws each")
        parts[name](options.draws)


if __name__ == "__main__":
    main()
