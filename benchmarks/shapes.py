"""Shapes that real studies have, each with its true nuisance functions and a known effect.

A shape takes a random generator and returns a `Draw`. In every table the columns `propensity`,
`outcome_control`, `outcome_treated`, `seen_control` and `seen_treated` hold the truth.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

import groupwise_nb as gw

X = ["x1", "x2"]


class Draw(NamedTuple):
    """A table, the keywords that state its design, and the effect in every group."""

    table: pd.DataFrame
    keywords: dict[str, Any]
    effect: float = 1.0
    robust: bool = False


def people(rng: Generator, n: int) -> pd.DataFrame:
    """Two normal covariates and two groups."""
    x1, x2 = rng.normal(size=(2, n))
    return pd.DataFrame({"x1": x1, "x2": x2, "g": rng.integers(2, size=n)})


def in_sites(rng: Generator, sizes: Any) -> tuple[pd.DataFrame, np.ndarray]:
    """People in sites of these sizes, and the standard normal quality of each one's site."""
    number = np.repeat(np.arange(len(sizes)), sizes)
    table = people(rng, len(number)).assign(number=number, site=[f"site {s}" for s in number])
    return table, rng.normal(size=len(sizes))[number]


def observed(
    rng: Generator, table: pd.DataFrame, chance: Any, base: Any, gain: Any = 1.0, arm: Any = None
) -> pd.DataFrame:
    """The table with an arm, drawn unless it is given, and an outcome with unit normal noise."""
    arm = 1 * (rng.random(len(table)) < chance) if arm is None else arm
    truth = {"propensity": chance, "outcome_control": base, "outcome_treated": base + gain}
    return table.assign(a=arm, y=base + gain * arm + rng.normal(size=len(table)), **truth)


def followed_up(rng: Generator, table: pd.DataFrame, log_odds: Any, shift: float) -> pd.DataFrame:
    """The table with some outcomes lost. `shift` is added to the treated's log odds of staying."""
    stays = rng.random(len(table)) < expit(log_odds + shift * table.a)
    chances = {"seen_control": expit(log_odds), "seen_treated": expit(log_odds + shift)}
    return table.assign(y=table.y.where(stays), **chances)


def within_blocks(rng: Generator, number: Any, treated: Any) -> np.ndarray:
    """Arms that give each row's block exactly `treated` treated rows."""
    place = pd.Series(rng.random(len(number))).groupby(np.asarray(number)).rank()
    return 1 * (place.to_numpy() <= treated)


def sites(rng: Generator) -> Draw:
    """60 sites of 30 that confound, as covariate and cluster"""
    t, quality = in_sites(rng, [30] * 60)
    t = observed(rng, t, expit(0.4 * t.x1 + 0.8 * quality), t.x1 + quality)
    return Draw(t, {"covariates": [*X, "site"], "cluster": "site"})


def attrition(rng: Generator) -> Draw:
    """A trial of 2,000 that loses those who gain most"""
    t = people(rng, 2000)
    t = observed(rng, t, 0.5, t.x1 + t.x2 / 2, 1 + t.x1)
    return Draw(followed_up(rng, t, 1.2 - 1.2 * t.x1, -0.3), {})


def holdout(rng: Generator) -> Draw:
    """0.3% of 20,000 held back, by a known chance"""
    t = people(rng, 20_000)
    return Draw(observed(rng, t, 0.997, t.x1), {"known_propensity": 0.997})


def rare_treatment(rng: Generator) -> Draw:
    """0.5% of 20,000 treated, by an unknown chance"""
    t = people(rng, 20_000)
    return Draw(observed(rng, t, expit(0.4 * t.x1 - 5.4), t.x1), {})


def poor_overlap(rng: Generator) -> Draw:
    """2,000 rows, a fifth with propensities within 0.02 of 0 or 1"""
    t = people(rng, 2000)
    return Draw(observed(rng, t, expit(3 * t.x1), t.x1 + t.x2 / 2), {})


def effect_follows_propensity(rng: Generator) -> Draw:
    """2,000 rows, the semiparametric model a little wrong; `robust=True`"""
    t = people(rng, 2000)
    return Draw(observed(rng, t, expit(1.2 * t.x1 - 1), t.x1, 1 + 0.3 * t.x1), {}, robust=True)


def skewed_weights(rng: Generator) -> Draw:
    """600 rows with log-normal weights, log SD 1.8"""
    t = people(rng, 600).assign(w=rng.lognormal(0, 1.8, 600))
    return Draw(observed(rng, t, expit(0.4 * t.x1), t.x1), {"weights": "w"})


def matched_pairs(rng: Generator) -> Draw:
    """200 randomised pairs, the pair as a covariate"""
    t, quality = in_sites(rng, [2] * 200)
    t = observed(rng, t, 0.5, 2 * quality, arm=within_blocks(rng, t.number, 1))
    return Draw(t.assign(g=t.number % 2), {"covariates": [*X, "site"]})


def unequal_sites_with_attrition(rng: Generator) -> Draw:
    """60 confounding sites of 2 to about 200, with loss that depends on the site"""
    t, quality = in_sites(rng, 2 + rng.lognormal(2.8, 1, 60).astype(int))
    t = observed(rng, t, expit(0.4 * t.x1 + 0.8 * quality), t.x1 + quality, 1 + t.x1 / 2)
    t = followed_up(rng, t, 1.8 - 0.6 * t.x1 + 0.4 * quality, -0.3)
    return Draw(t, {"covariates": [*X, "site"], "cluster": "site"})


def stratified_trial(rng: Generator) -> Draw:
    """50 strata of 12, with 4, 6 or 8 treated in each"""
    t, quality = in_sites(rng, [12] * 50)
    treated = np.select([quality < -0.5, quality < 0.5], [4, 6], 8)
    t = observed(rng, t, treated / 12, t.x1 + quality, arm=within_blocks(rng, t.number, treated))
    return Draw(t, {"covariates": [*X, "site"]})


def eight_clusters(rng: Generator) -> Draw:
    """A cluster trial: 4 against 4 clusters of 30 to 90"""
    t, quality = in_sites(rng, rng.integers(30, 91, 8))
    t = observed(rng, t, 0.5, t.x1, arm=rng.permutation(8)[t.number] % 2)
    return Draw(t.assign(y=t.y + quality / 2), {"cluster": "site"})


def rare_outcome(rng: Generator) -> Draw:
    """3,000 rows, with an event in 2% of controls and 3% of the treated"""
    t = people(rng, 3000)
    t = observed(rng, t, expit(0.5 * t.x1), expit(0.6 * t.x1 - 4.05), 0.01)
    happens = rng.random(3000) < t.outcome_control + 0.01 * t.a
    return Draw(t.assign(y=1 * happens), {}, 0.01)


def sites_as_cluster_only(rng: Generator) -> Draw:
    """80 confounding sites of 15, as the cluster and no covariate"""
    t, quality = in_sites(rng, [15] * 80)
    t = observed(rng, t, expit(0.4 * t.x1 + 0.6 * quality), t.x1 + quality)
    return Draw(t, {"cluster": "number"})


def siblings(rng: Generator) -> Draw:
    """600 confounding families of 2 or 3, many with one arm"""
    t, quality = in_sites(rng, rng.integers(2, 4, 600))
    t = observed(rng, t, expit(0.4 * t.x1 + 0.8 * quality), t.x1 + quality)
    return Draw(t, {"covariates": [*X, "site"]})


def weighted_sites_on_treated(rng: Generator) -> Draw:
    """50 confounding sites of 30 with weights; the effect on the treated"""
    t, quality = in_sites(rng, [30] * 50)
    t = observed(rng, t, expit(0.4 * t.x1 + 0.7 * quality - 0.6), t.x1 + quality)
    design = {"covariates": [*X, "number"], "cluster": "number", "weights": "w", "estimand": "att"}
    return Draw(t.assign(w=rng.lognormal(0, 0.5, len(t))), design)


def paired_clusters(rng: Generator) -> Draw:
    """A cluster trial: 20 pairs of villages of 10 to 30"""
    t, village = in_sites(rng, rng.integers(10, 31, 40))
    pair = t.number // 2
    arm = within_blocks(rng, np.arange(40) // 2, 1)[t.number]
    t = observed(rng, t, 0.5, t.x1 + rng.normal(size=20)[pair], arm=arm)
    t = t.assign(y=t.y + 0.3 * village, pair=pair.astype("category"))
    return Draw(t, {"covariates": [*X, "pair"], "cluster": "site"})


def crossed_factors(rng: Generator) -> Draw:
    """40 hospitals crossed with 30 districts, both confounding; `each`"""
    t, quality = in_sites(rng, [40] * 40)
    district = (t.number // 2 + rng.integers(12, size=len(t))) % 30
    wealth = rng.normal(size=30)[district]
    t = observed(rng, t, expit(0.4 * t.x1 + 0.6 * quality + 0.5 * wealth), t.x1 + quality + wealth)
    design = {"covariates": [*X, "site", "district"], "groups": gw.each("g", gw.cut("x2", [0]))}
    return Draw(t.assign(district=district.astype("category")), design)


def few_large_sites(rng: Generator) -> Draw:
    """6 confounding sites of 300, as covariate and cluster"""
    t, quality = in_sites(rng, [300] * 6)
    t = observed(rng, t, expit(0.4 * t.x1 + 0.8 * quality), t.x1 + quality)
    return Draw(t, {"covariates": [*X, "site"], "cluster": "site"})


SHAPES: dict[str, Callable[[Generator], Draw]] = {
    shape.__name__: shape
    for shape in (
        *(sites, attrition, holdout, rare_treatment, poor_overlap, effect_follows_propensity),
        *(skewed_weights, matched_pairs, unequal_sites_with_attrition, stratified_trial),
        *(eight_clusters, rare_outcome, sites_as_cluster_only, siblings),
        *(weighted_sites_on_treated, paired_clusters, crossed_factors, few_large_sites),
    )
}
