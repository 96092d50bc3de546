"""How often the notes on what cannot be estimated fire: on sound studies, and on spoiled ones.

None of these notes depends on a model, so the predictions are constants and nothing is fitted.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import designs
import numpy as np
import pandas as pd
import shapes

import groupwise_nb as gw

KINDS = ["one_arm", "outcome_leak", "wild_outcome", "wild_covariate", "undeclared_cluster"]
ROWS = (500, 2000)
Case = tuple[pd.DataFrame, dict[str, Any]]
Source = Callable[[int], Case]

BUNDLED: dict[str, tuple[dict[str, Any], list[str]]] = {  # the roles, and what is no covariate
    "pension_401k": ({"outcome": "nettfa", "treatment": "e401k"}, ["p401k", "pira"]),
    "nhefs": ({"outcome": "wt82_71", "treatment": "qsmk"}, ["death"]),
    "social_insure": (
        {"outcome": "takeup_survey", "treatment": "intensive"},
        ["address", "village", "pre_takeup_rate"],
    ),
    "nsw": ({"outcome": "re78", "treatment": "treat"}, []),
    "nsw_cps": ({"outcome": "re78", "treatment": "treat", "estimand": "att"}, []),
    "hiv_results": (
        {"outcome": "collected", "treatment": "incentive", "cluster": "village"}
        | {"treated": ["small", "medium", "large"]},
        [],
    ),
    "recidivism": (
        {"outcome": gw.survival("months", "returned", horizon=60), "treatment": "workprg"},
        ["months", "returned"],
    ),
}


def fired(table: pd.DataFrame, keywords: dict[str, Any]) -> list[bool]:
    """Which kinds of note a study gets."""
    roles = {"outcome": "y", "treatment": "a", "groups": None, "covariates": shapes.X} | keywords
    if isinstance(roles["outcome"], str) and "treated" not in roles:
        given = {"propensity": 0.5, "outcome_control": 0.0, "outcome_treated": 0.0}
        roles["predictions"] = pd.DataFrame(given, index=table.index)
    else:  # these estimands need other predictions, which are quickest to fit
        roles |= {"learner": "linear", "folds": 2, "repeats": 1, "n_jobs": 1}
    kinds = {note.kind for note in gw.fit(table, **roles, progress=False).notes}
    return [kind in kinds for kind in KINDS]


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


def shaped(seed: int) -> Case:
    """The shapes of the coverage benchmark, in turn."""
    shape = list(shapes.SHAPES.values())[seed % len(shapes.SHAPES)]
    draw = shape(np.random.default_rng(seed))
    return draw.table, draw.keywords


def bundled(name: str, whole: pd.DataFrame, seed: int) -> Case:
    """A bundled study: whole for seed 0, and otherwise a random half of its rows."""
    roles, others = BUNDLED[name]
    named = [value for value in roles.values() if isinstance(value, str)]
    covariates = [column for column in whole if column not in (*named, *others)]
    table = whole.sample(frac=0.5, random_state=seed) if seed else whole
    return table, roles | {"covariates": covariates}


def sound_studies() -> Iterator[tuple[str, Source]]:
    """Studies that should get none of the notes."""
    yield "paper's design", paper
    yield from ((name, partial(rough, name)) for name in designs.DESIGNS)
    yield "study shapes", shaped
    for name in BUNDLED:
        yield name, partial(bundled, name, getattr(gw.datasets, name)())


SPOILED: dict[str, Callable[[pd.DataFrame], dict[str, Any]]] = {
    "a level of 10% never treated": lambda t: {
        "z": (t.cluster % 10).astype(str),
        "a": t.a * (t.cluster % 10 > 0),
    },
    "the top 16% of x3 never treated": lambda t: {"a": t.a * (t.x3 < 1)},
    "a corner of 25% never treated": lambda t: {"a": t.a * ((t.x3 < 0) | (t.x2 < 0))},
    "a covariate correlated 0.99 with y": lambda t: {"z": t.y + np.sin(t.index) * t.y.std() / 5},
    "1% of outcomes 999": lambda t: {"y": t.y.mask(t.index % 100 == 0, 999)},
    "one covariate cell 100": lambda t: {"x2": t.x2.mask(t.index == 0, 100)},
    "tens treated whole": lambda t: {"a": t.groupby("cluster").a.transform("first")},
}


def spoiled(name: str, seed: int) -> Case:
    """The paper's design with one fault put in."""
    table = gw.simulate(ROWS[seed % len(ROWS)], seed=seed).assign(z=0)
    return table.assign(**SPOILED[name](table)), {"covariates": ["x1", "x2", "x3", "x4", "z"]}


def rates(sources: dict[str, Source], draws: int) -> pd.DataFrame:
    """The percentage of each source's draws that get each kind of note, and any of them."""
    rows = {}
    for name, source in sources.items():
        found = np.array([fired(*source(seed)) for seed in range(draws)])
        rows[name] = 100 * np.append(found.mean(axis=0), found.any(axis=1).mean())
    return pd.DataFrame(rows, index=[*KINDS, "any"]).T


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    draws = parser.parse_args().draws
    warnings.simplefilter("ignore", gw.GroupwiseWarning)
    sound = rates(dict(sound_studies()), draws)
    sound.loc["mean"] = sound.mean()
    print(f"Sound studies, % of {draws} draws\n{sound.round(1).to_string()}\n", flush=True)
    found = rates({name: partial(spoiled, name) for name in SPOILED}, draws)
    print(f"Spoiled studies, % of {draws} draws\n{found.round(1).to_string()}")


if __name__ == "__main__":
    main()
