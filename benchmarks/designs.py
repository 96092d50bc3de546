"""Confounded designs that a smooth basis does not span, each with known group effects."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

GROUPS = 4


@dataclass(frozen=True)
class World:
    """Covariates and the true functions at them. Groups are the quartiles of `ranked`."""

    covariates: pd.DataFrame
    ranked: np.ndarray
    propensity: np.ndarray
    control: np.ndarray
    effect: np.ndarray
    binary: bool = False


def table(x: np.ndarray) -> pd.DataFrame:
    """Name the rows of an array x1, x2, and so on."""
    return pd.DataFrame({f"x{at}": values for at, values in enumerate(x, 1)})


def thresholds(rng: np.random.Generator, n: int) -> World:
    """Steps, and steps that apply only together."""
    x = rng.normal(size=(6, n))
    both, either = (x[1] > 0.3) & (x[2] < 0.6), (x[3] > 0.8) | (x[0] < -0.9)
    triple = (x[0] > -0.2) & (x[3] < 0.1) & (x[4] > -0.4)
    chance = expit(-0.7 + 1.4 * both + 0.9 * either - 1.0 * triple)
    control = 2.5 * both + 1.5 * either - 2 * triple + 0.5 * x[5]
    return World(table(x), x[0], chance, control, 1 + 1.0 * (x[0] > 0.4))


def periodic(rng: np.random.Generator, n: int) -> World:
    """Waves in single covariates and in a sum of two."""
    x = rng.uniform(-2, 2, (5, n))
    fast, slow, slanted = np.sin(5 * x[1]), np.cos(3 * x[0]), np.sin(2 * (x[2] + x[3]))
    chance = expit(0.8 * fast + 0.5 * slow + 0.6 * slanted)
    return World(table(x), x[0], chance, 1.5 * fast + slow + 1.2 * slanted, 1 + 0.5 * np.sin(x[0]))


def sharp(rng: np.random.Generator, n: int) -> World:
    """A narrow peak, a ring and a crease."""
    x = rng.uniform(-1, 1, (6, n))
    peak = np.exp(-6 * ((x[0] - 0.2) ** 2 + x[1] ** 2))
    ring, crease = np.exp(-15 * (np.hypot(x[2], x[3]) - 0.6) ** 2), np.abs(x[4] - x[1])
    chance = expit(-0.3 + 2 * peak + 1.2 * ring - 0.8 * crease)
    return World(table(x), x[0], chance, 4 * peak + 2 * ring - 1.5 * crease, 1 + x[0] / 2)


def hidden(rng: np.random.Generator, n: int) -> World:
    """Linear in four confounders that are seen only through skewed mixtures (Kang and Schafer)."""
    z = rng.normal(size=(4, n))
    seen = [
        np.exp(z[0] / 2),
        z[1] / (1 + np.exp(z[0])) + 10,
        (z[0] * z[2] / 25 + 0.6) ** 3,
        (z[1] + z[3] + 20) ** 2,
    ]
    chance = expit(-z[0] + 0.5 * z[1] - 0.25 * z[2] - 0.1 * z[3])
    control = 2.74 * z[0] + 1.37 * (z[1] + z[2] + z[3])
    return World(table(np.array(seen)), seen[3], chance, control, np.ones(n))


def irrelevant(rng: np.random.Generator, n: int) -> World:
    """Sixty correlated columns, of which five matter, and none of those linearly."""
    x = 0.9 * rng.normal(size=(60, n)) + 0.44 * rng.normal(size=n)
    product, step, wave = np.tanh(x[7] * x[23]), x[41] > 0.5, np.cos(2 * x[12])
    chance = expit(-0.3 + 0.8 * product + 0.9 * step + 0.5 * wave)
    control = 1.5 * product + 1.5 * step + wave + np.abs(x[0])
    return World(table(x), x[0], chance, control, 1 + 0.5 * x[0])


def categories(rng: np.random.Generator, n: int) -> World:
    """Three categories of 50, 12 and 4 levels, some rare, with slopes that differ by level."""
    fixed = np.random.default_rng(0)
    place_shift, job_shift, job_slope = fixed.normal(size=50), *fixed.normal(size=(2, 12))
    share = 1 / np.arange(3, 53)
    place = rng.choice(50, n, p=share / share.sum())
    job, grade, x = rng.integers(12, size=n), rng.integers(4, size=n), rng.normal(size=(2, n))
    pair = (grade >= 2) & (job % 3 == 0)
    shared = place_shift[place] + 0.7 * job_shift[job] + 0.6 * job_slope[job] * x[1] + 1.5 * pair
    levels = {"place": place, "job": job, "grade": grade}
    covariates = table(x).assign(**{k: pd.Categorical(v.astype(str)) for k, v in levels.items()})
    return World(covariates, x[0], expit(0.5 * shared), shared + x[0], 1 + 0.4 * (grade - 1.5))


def heterogeneous(rng: np.random.Generator, n: int) -> World:
    """An effect that jumps from about 0 to 6 inside every group, where treatment is likelier."""
    x = rng.uniform(size=(6, n))
    gate = expit(20 * (x[1] - 0.4)) * expit(20 * (x[2] - 0.3))
    chance = expit(-0.8 + 1.6 * gate + 0.8 * np.sin(6 * x[3]))
    control = 2 * np.sin(np.pi * x[0] * x[1]) + np.sin(6 * x[3]) + x[4]
    return World(table(x), x[0], chance, control, 6 * gate * (0.5 + x[0]) - x[4])


def rare(rng: np.random.Generator, n: int) -> World:
    """A binary outcome, heavy-tailed covariates, and about one row in seven treated."""
    x = np.vstack([rng.standard_t(3, (3, n)), rng.lognormal(size=(2, n))])
    risk = 1.2 * (np.abs(x[1]) > 1) + np.tanh(x[2]) * (x[3] > 1) + 0.5 * np.log(x[4])
    control, treated = expit(-1 + 1.2 * risk), expit(-0.3 + 1.2 * risk + 0.5 * np.tanh(x[0]))
    return World(table(x), x[0], expit(-2.3 + 0.7 * risk), control, treated - control, binary=True)


def dense(rng: np.random.Generator, n: int) -> World:
    """Sixty-six small interactions, one for each pair of twelve covariates."""
    x, fixed = rng.normal(size=(12, n)), np.random.default_rng(1)
    first, second = np.triu_indices(12, 1)
    signs, cuts = fixed.choice([-1, 1], len(first)), fixed.normal(size=(len(first), 1)) / 2
    shared = signs @ (np.tanh(1.5 * x[first]) * (x[second] > cuts)) / 4.5
    return World(table(x), x[0], expit(0.7 * shared), 1.5 * shared, 1 + 0.3 * x[0])


DESIGNS: dict[str, Callable[[np.random.Generator, int], World]] = {
    design.__name__: design
    for design in (thresholds, periodic, sharp, hidden, irrelevant, categories, heterogeneous, rare)
} | {"dense": dense}


@cache
def population(name: str) -> tuple[np.ndarray, np.ndarray]:
    """A design's cut points and true group effects, from 400,000 draws."""
    world = DESIGNS[name](np.random.default_rng(2**40), 400_000)
    breaks = np.quantile(world.ranked, np.arange(1, GROUPS) / GROUPS)
    group = np.searchsorted(breaks, world.ranked)
    return breaks, np.bincount(group, world.effect) / np.bincount(group)


def draw(name: str, n: int, seed: int) -> tuple[pd.DataFrame, list[str]]:
    """A study with the true functions beside it, and the names of its covariates."""
    rng = np.random.default_rng([seed, *name.encode()])
    world = DESIGNS[name](rng, n)
    treated = (rng.random(n) < world.propensity).astype(int)
    mean = world.control + treated * world.effect
    data = world.covariates.assign(
        y=1.0 * (rng.random(n) < mean) if world.binary else mean + rng.normal(size=n),
        a=treated,
        group=np.searchsorted(population(name)[0], world.ranked),
        propensity=world.propensity,
        outcome_control=world.control,
        outcome_treated=world.control + world.effect,
    )
    return data, list(world.covariates)


ACIC_SETTINGS = range(1, 77, 3)


@cache
def _acic_tables(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    return pd.read_csv(folder / "covariates.csv.gz"), pd.read_csv(folder / "outcomes.csv.gz")


def acic(folder: Path, setting: int) -> tuple[pd.DataFrame, list[str]]:
    """One setting of ACIC 2016 in the form of `draw`. The groups are the quartiles of `x_1`."""
    covariates, outcomes = _acic_tables(folder)
    rows = outcomes[outcomes["setting"] == setting].reset_index(drop=True)
    data = covariates.assign(
        y=rows["outcome"],
        a=rows["treated"],
        group=pd.qcut(covariates["x_1"], GROUPS, labels=False),
        propensity=rows["propensity"],
        outcome_control=rows["mean_control"],
        outcome_treated=rows["mean_treated"],
    )
    return data, list(covariates)
