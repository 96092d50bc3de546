"""RMSE and coverage of shrunk and of plain effects, and the eight schools by direct integration.

    python benchmarks/shrinkage.py [--draws 400] [--learner auto]

Shrinkage acts on finished estimates, so without --learner the true nuisance functions are used.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import integrate, special, stats

import groupwise_nb as gw

GROUPS, ROWS = 15, 3000
ERROR = 0.15  # about the standard error of a group of average size
# Each design's spread of true effects and shift of the first group, in ERRORs, and its clusters.
DESIGNS = {
    "equal": (0, 0, None),
    "spread 0.5": (0.5, 0, None),
    "spread 1": (1, 0, None),
    "spread 2": (2, 0, None),
    "far apart": (10, 0, None),
    "one apart by 3": (0, 3, None),
    "equal, 12 clusters": (0, 0, 12),
    "spread 1, 12 clusters": (1, 0, 12),
    "far apart, 12 clusters": (10, 0, 12),
}


def draw(design: str, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """A confounded study with groups of unequal size, and their true effects."""
    (spread, shift, clusters), rng = DESIGNS[design], np.random.default_rng(seed)
    truth = 1 + ERROR * (spread * rng.normal(size=GROUPS) + shift * (np.arange(GROUPS) == 0))
    sizes = np.roll(np.linspace(1, 3, GROUPS), -(GROUPS // 2))
    group, x = rng.choice(GROUPS, ROWS, p=sizes / sizes.sum()), rng.normal(size=ROWS)
    propensity, cluster = special.expit(0.6 * x), rng.integers(clusters or 1, size=ROWS)
    a = rng.binomial(1, propensity)
    y = x + a * truth[group] + rng.normal(size=ROWS)
    if clusters:
        level, effect = rng.normal(size=(2, clusters))[:, cluster]
        y += 0.5 * level + 0.3 * a * effect
    data = pd.DataFrame({"y": y, "a": a, "x": x, "group": group, "cluster": cluster})
    known = {"propensity": propensity, "outcome_control": x, "outcome_treated": x + truth[group]}
    return data.assign(**known), truth


def measure(design: str, draws: int, learner: str | None) -> dict[str, float]:
    """Both kinds of estimate on the same draws."""
    errors, covered = np.empty((2, draws, GROUPS)), np.empty((2, draws, GROUPS))
    for seed in range(draws):
        data, truth = draw(design, seed)
        result = gw.fit(
            data,
            outcome="y",
            treatment="a",
            covariates=["x"],
            groups="group",
            cluster="cluster" if DESIGNS[design][2] else None,
            n_jobs=1,
            progress=False,
            **({"learner": learner} if learner else {"predictions": data}),
        )
        tables = result.tidy("recommended", adjust="sidak"), result.shrunk(adjust="sidak")
        for at, table in enumerate(tables):
            errors[at, seed] = table["estimate"] - truth
            covered[at, seed] = (table["conf_low"] < truth) & (truth < table["conf_high"])
    plain, shrunk = np.sqrt((errors**2).mean(axis=(1, 2)))
    return {
        "plain RMSE": plain,
        "shrunk RMSE": shrunk,
        "change": shrunk / plain - 1,
        "plain coverage": covered[0].mean(),
        "shrunk coverage": covered[1].mean(),
        "of the first group": covered[1, :, 0].mean(),
    }


def eight_schools() -> float:
    """The largest gap from direct integration over mean and spread (data: Rubin, 1981)."""
    y = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
    v = np.array([15.0, 10, 16, 11, 9, 11, 10, 18]) ** 2
    both = np.kron(np.ones((2, 2)), np.diag(v))
    table = gw.pool_splits([np.tile(y, 2)], [both], labels=list("ABCDEFGH")).shrunk()
    scale = 1.5 * np.sqrt(np.median(np.add.outer(v, v)[np.triu_indices(8, 1)]) / 2)
    steps = np.linspace(-10, 10, 801)[:, None]

    def given(spread: float) -> np.ndarray:
        width = np.sqrt((v.mean() + spread**2) / 8)
        mean, pull = y.mean() + width * steps, v / (v + spread**2)
        density = stats.norm.pdf(y, mean, np.sqrt(v + spread**2)).prod(axis=1) * width
        effect = stats.norm(y - pull * (y - mean), spread * np.sqrt(pull))
        below = effect.cdf(table["conf_low"]), effect.cdf(table["conf_high"])
        parts = np.array([np.ones_like(below[0]), effect.mean(), *below])
        return density @ parts * spread / (spread**2 + scale**2) ** 2

    mass, *totals = integrate.quad_vec(given, 0, np.inf, epsabs=0, epsrel=1e-7)[0]
    ours = [table["estimate"], [0.025] * 8, [0.975] * 8]
    return float(np.abs(np.array(totals) / mass - ours).max())


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--learner", help="fit the nuisance functions with this learner")
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    options = parser.parse_args()
    warnings.simplefilter("ignore", gw.GroupwiseWarning)
    print(f"Eight schools: means and tail chances differ by at most {eight_schools():.1e}")
    rows = {name: measure(name, options.draws, options.learner) for name in options.designs}
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
