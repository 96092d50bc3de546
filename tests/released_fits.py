"""A dozen varied fits whose tables were recorded with the first release.

`python tests/released_fits.py OUT.json` records them with whichever release is imported.
"""

import inspect
import json
import sys
import warnings

import numpy as np

import groupwise_nb as gw

ROLES = {"outcome": "y", "treatment": "a", "covariates": ["x1", "x2", "x4"], "groups": "group"}
SETTINGS = {"learner": "linear", "folds": 3, "repeats": 3, "clip": 0.01, "n_jobs": 1}
YOUNG_AND_OLD = {"low": "x1 < 0", "high": "x1 > 0.5"}
FITS = {
    "plain": {},
    "clustered": {"cluster": "cluster"},
    "weighted": {"weights": "w", "cluster": "cluster", "repeats": 4},
    "on the treated": {"estimand": "att", "weights": "w"},
    "event": {"outcome": "event", "groups": "x4"},
    "event on the treated": {"outcome": "event", "estimand": "att", "cluster": "cluster"},
    "known": {"known_propensity": "propensity", "aggregation": "mean", "groups": None},
    "crossed": {"groups": ["x4", gw.quantiles("x2", 2)], "small_sample": False},
    "rules": {"groups": gw.rules(YOUNG_AND_OLD), "outcome_mean": "fitted", "repeats": 2},
    "gaps": {"covariates": ["x1", "gappy"], "groups": gw.cut("x2", [-1, 1]), "clip": 0.35},
    "supplied": {"predictions": True, "cluster": "cluster", "small_sample": False},
    "regrouped": {"regroup": gw.rules(YOUNG_AND_OLD), "cluster": "cluster"},
}
TABLES = "tidy falsification vcov homogeneity contrasts overall arm_means ratios sensitivity"
TABLES += " balance overlap learners splits predictions"


def fit(name, **changes):
    data = gw.simulate(600, beta=2, clustered=True, seed=list(FITS).index(name))
    data["w"], data["event"] = np.exp(data["x2"] / 3), data["y"] > data["y"].median()
    data["gappy"] = data["x2"].where(data.index % 7 > 0)
    options = ROLES | SETTINGS | FITS[name] | changes
    groups = options.pop("regroup", None)
    options["predictions"] = data if "predictions" in options else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gw.GroupwiseWarning)
        result = gw.fit(data, **options)
        return result.regroup(groups) if groups else result


def as_released(result, name):
    """The options that give a table in its first form. The first release takes none."""
    takes_centred = "centred" in inspect.signature(getattr(result, name)).parameters
    return {"centred": False} if takes_centred else {}


def tables(result):
    """Each table as lists by column, or None where the result refuses it."""
    found = {}
    for name in TABLES.split():
        try:
            table = getattr(result, name)(**as_released(result, name))
        except gw.InputError:
            found[name] = None
            continue
        table = table.iloc[::300] if name == "predictions" else table
        found[name] = {column: values.tolist() for column, values in table.items()}
    return found


if __name__ == "__main__":
    recorded = json.dumps({name: tables(fit(name)) for name in FITS})
    shortened = json.loads(recorded, parse_float=lambda text: float(f"{float(text):.11g}"))
    with open(sys.argv[1], "w") as file:
        print(json.dumps(shortened, separators=(",", ":")), file=file)
