"""Confounded studies with a known truth, for `questions.py`.

A design takes a generator and whether there are clusters. It returns a table, keywords for
`gw.fit`, and the true effects in the order of the result's table. Clusters share a part of the
outcome and of the effect.
"""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import groupwise_nb as gw

ROWS, CLUSTERS = 1500, 100
ROLES = {"outcome": "y", "treatment": "a", "covariates": ["x1", "x2"], "groups": "g"}
Design = tuple[pd.DataFrame, dict[str, Any], np.ndarray]


def people(rng: np.random.Generator, clustered: bool, rows: int = ROWS) -> pd.DataFrame:
    """Two covariates, three groups, and each cluster's `level` and `gain`, which no fit sees."""
    cluster = rng.integers(0, CLUSTERS, rows)
    level, gain = rng.normal(size=(2, CLUSTERS))[:, cluster] * clustered
    x1, x2 = rng.uniform(-1.7, 1.7, (2, rows))
    columns = {"x1": x1, "x2": x2, "g": rng.integers(0, 3, rows), "cluster": cluster}
    return pd.DataFrame(columns | {"level": 0.5 * level, "gain": 0.3 * gain})


def baseline(rng: np.random.Generator, data: pd.DataFrame) -> pd.Series:
    """The outcome without treatment."""
    return data.x1 + 0.5 * data.x2**2 + data.level + rng.normal(size=len(data))


def six_factors(rng: np.random.Generator, clustered: bool) -> Design:
    """Six factors cut from normals that correlate by one half; none changes the effect."""
    data = people(rng, clustered)
    shared = rng.normal(size=CLUSTERS)[data.cluster] if clustered else rng.normal(size=ROWS)
    factors = {f"f{at}": [0] if at % 2 else [-0.6, 0.6] for at in range(6)}
    for name, breaks in factors.items():
        data[name] = np.digitize(shared + rng.normal(size=ROWS), breaks)
    data["a"] = rng.binomial(1, expit(0.6 * data.x1 + 0.4 * data.f1 - 0.2))
    data["y"] = baseline(rng, data) + 0.5 * data.f1 + data.a * (1 + data.gain)
    return data, ROLES | {"groups": gw.each(*factors)}, np.ones(15)


def three_arms(rng: np.random.Generator, clustered: bool) -> Design:
    """Two treated arms that draw different people, whose effects vary with x2."""
    data = people(rng, clustered)
    chances = softmax(np.column_stack([0 * data.x1, 0.6 * data.x1, -0.5 * data.x1]), axis=1)
    data["a"] = (rng.random(ROWS)[:, None] > chances.cumsum(axis=1)).sum(axis=1)
    data["y"] = baseline(rng, data) + data.a * (0.5 + 0.25 * data.g + 0.3 * data.x2 + data.gain)
    truth = np.outer(0.5 + 0.25 * np.arange(3), [1, 2]).ravel()
    return data, ROLES | {"treated": [1, 2], "control": 0}, truth


def event_scale(data: pd.DataFrame, arm: Any) -> pd.Series:
    """The scale of a Weibull time of shape 1.5."""
    return np.exp(
        0.3
        - 0.4 * data.x1
        + 0.2 * data.x2**2
        + data.level / 2
        + arm * (0.2 * data.g + data.gain / 2)
    )


@cache
def survival_truth(measure: str, clustered: bool) -> np.ndarray:
    """Each group's effect at a horizon of 1.5, over two million people in 20,000 clusters."""
    rng = np.random.default_rng(0)
    data = pd.concat(people(rng, clustered, 10_000) for _ in range(200))
    luck = rng.weibull(1.5, len(data))
    control, treated = (luck * event_scale(data, arm) for arm in (0, 1))
    if measure == "risk":
        return (1.0 * (treated <= 1.5) - (control <= 1.5)).groupby(data.g).mean().to_numpy()
    return (treated.clip(upper=1.5) - control.clip(upper=1.5)).groupby(data.g).mean().to_numpy()


def censored(measure: str, rng: np.random.Generator, clustered: bool) -> Design:
    """The frail and the treated are censored sooner; a third are lost before the horizon."""
    data = people(rng, clustered)
    data["a"] = rng.binomial(1, expit(0.6 * data.x1))
    event = rng.weibull(1.5, ROWS) * event_scale(data, data.a)
    leaving = rng.exponential(np.exp(1.3 - 0.6 * data.x1 - 0.5 * data.a))
    data["t"], data["d"] = np.minimum(event, leaving), event <= leaving
    outcome = gw.survival("t", "d", horizon=1.5, measure=measure)
    return data, ROLES | {"outcome": outcome}, survival_truth(measure, clustered)


def offered(compliers: float, rng: np.random.Generator, clustered: bool) -> Design:
    """An offer whose chance follows x1. Those keenest on treatment have far lower outcomes."""
    data, keen = people(rng, clustered), rng.random(ROWS)
    data["z"] = rng.binomial(1, expit(0.6 * data.x1))
    data["a"] = 1 * (keen < 0.25 + 0.05 * data.x2 + compliers * data.z)
    data["y"] = baseline(rng, data) - 8 * keen + data.a * (1 + 0.5 * data.g + data.gain)
    return data, ROLES | {"instrument": "z"}, 1 + 0.5 * np.arange(3)


def mean_time_and_rate(data: pd.DataFrame, arm: Any) -> tuple[pd.Series, pd.Series]:
    """Each row's expected time at risk and its own rate. Treatment changes both."""
    time = np.exp(-0.25 * data.x1 + 0.2 * arm)
    effect = arm * (-0.2 * data.g + 0.15 * data.x2 + data.gain / 2)
    return time, np.exp(0.4 * data.x1 + 0.15 * data.x2**2 + data.level / 2 + effect)


@cache
def true_rates(clustered: bool) -> list[np.ndarray]:
    """Each group's rate under control and under treatment, over two million people."""
    rng = np.random.default_rng(0)
    data, rates = pd.concat(people(rng, clustered, 10_000) for _ in range(200)), []
    for arm in (0, 1):
        time, rate = mean_time_and_rate(data, arm)
        rates.append(np.bincount(data.g, time * rate) / np.bincount(data.g, time))
    return rates


def counts(rng: np.random.Generator, clustered: bool) -> Design:
    """Negative binomial counts, of shape 1. The true ratios are in `attrs`."""
    data = people(rng, clustered)
    data["a"] = rng.binomial(1, expit(0.6 * data.x1 - 0.3 * data.x2))
    time, rate = mean_time_and_rate(data, data.a)
    data["time"], proneness = time * rng.uniform(0.2, 1.8, ROWS), rng.exponential(size=ROWS)
    data["y"] = rng.poisson(data.time * rate * proneness)
    control, treated = true_rates(clustered)
    data.attrs["ratios"] = (treated / control).tolist()
    return data, ROLES | {"outcome": gw.rate("y", "time")}, treated - control


DESIGNS = {
    "six factors": six_factors,
    "three arms": three_arms,
    "risk": partial(censored, "risk"),
    "mean time": partial(censored, "mean_time"),
    "rate": counts,
    "instrument": partial(offered, 0.5),
    "weak instrument": partial(offered, 0.03),
}


def cost_case(case: str, rows: int) -> dict[str, Any]:
    """The keywords of one kind of fit. All the kinds share one table and its twelve covariates."""
    rng = np.random.default_rng(0)
    data = people(rng, False, rows)
    factors = [f"f{at}" for at in range(10)]
    data[factors] = (rng.random((rows, 10)) * [2, 3, 2, 4, 2, 3, 2, 5, 2, 3]).astype(int)
    data["a"] = rng.binomial(1, expit(0.6 * data.x1))
    data["arm"] = 2 * data.a + rng.binomial(1, expit(0.4 * data.x2))
    data["y"] = baseline(rng, data) + data.a * (1 + data.f0)
    event, leaving = (
        rng.weibull(1.5, rows) * event_scale(data, data.a),
        rng.exponential(np.exp(1 - data.x1 / 2)),
    )
    data["t"], data["d"] = np.minimum(event, leaving), event <= leaving
    changes: dict[str, dict[str, Any]] = {
        "plain": {},
        "ten factors": {"groups": gw.each(*factors)},
        "four arms": {"treatment": "arm", "treated": [1, 2, 3], "control": 0},
        "survival": {"outcome": gw.survival("t", "d", horizon=1.5)},
    }
    return (
        ROLES | {"data": data, "covariates": ["x1", "x2", *factors], "groups": "f1"} | changes[case]
    )
