"""Small studies with known truth, shared by the tests of the method."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import groupwise_nb as gw

PAPER_COVARIATES = ["x1", "x2", "x3", "x4"]


def fit(data, **options):
    """`gw.fit` on the usual column names, with its warnings left in `notes`."""
    usual = {"outcome": "y", "treatment": "a", "groups": "group", "covariates": [], "n_jobs": 1}
    with warnings.catch_warnings(action="ignore", category=gw.GroupwiseWarning):
        return gw.fit(data, **usual | {"progress": False} | options)


def oracle(data, **options):
    """A fit that takes its predictions from the table's own columns."""
    return fit(data, predictions=data, **options)


def confounded(seed, n=600, groups=3, clusters=40):
    """A clustered study with the true functions beside it. The effect is 1 + group + x / 2."""
    rng = np.random.default_rng(seed)
    x, group, cluster = rng.normal(size=n), np.arange(n) % groups, rng.integers(clusters, size=n)
    propensity = expit(0.6 * x - 0.2)
    a = (rng.random(n) < propensity).astype(int)
    control, effect = 5 + x, 1 + group + x / 2
    noise = rng.normal(size=n) + rng.normal(size=(2, clusters))[a, cluster] / 2
    return pd.DataFrame(
        {"y": control + a * effect + noise, "a": a, "x": x, "group": group, "cluster": cluster}
    ).assign(propensity=propensity, outcome_control=control, outcome_treated=control + effect)


def covered(table, truth, kind="conf"):
    return ((table[f"{kind}_low"] <= truth) & (truth <= table[f"{kind}_high"])).to_numpy()


def assert_rate(events, expected, slack=0.0):
    """The share of events is the expected one, to 3.5 binomial standard errors and some slack."""
    error = np.sqrt(expected * (1 - expected) / len(events))
    assert abs(np.mean(events) - expected) < 3.5 * error + slack, np.mean(events)
