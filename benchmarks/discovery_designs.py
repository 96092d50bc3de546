"""Studies with 20 covariates in which every row's true effect is known."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

COVARIATES = [f"x{number}" for number in range(1, 21)]
# Each pattern has mean 0 and standard deviation 1.
PATTERNS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "equal": lambda x: 0 * x[0],
    "step": lambda x: ((x[0] > 0.5) - 0.3085) / 0.4619,
    "slope": lambda x: x[0],
    "interaction": lambda x: ((x[0] > 0) * (x[1] > 0) - 0.25) / 0.433,
    "product": lambda x: x[0] * x[1],
    "many slopes": lambda x: x[:10].sum(axis=0) / np.sqrt(10),
}


def draw(
    pattern: str,
    seed: int,
    *,
    rows: int,
    size: float,
    confounded: bool,
    clusters: int = 0,
    rough: bool = False,
) -> pd.DataFrame:
    """A study whose column `effect` has standard deviation `size`, beside noise of 1.

    Clusters have their own levels of the outcome, of the effect and of the last four covariates.
    The outcome under control is linear, or if `rough` has a wave and a product too.
    """
    rng = np.random.default_rng(seed)
    x, cluster = rng.normal(size=(20, rows)), rng.integers(clusters or 1, size=rows)
    level, own_effect, *shared = rng.normal(size=(6, clusters or 1))[:, cluster] * bool(clusters)
    if clusters:
        x[16:] = shared
    a = rng.binomial(1, special.expit(confounded * (0.6 * x[0] - 0.5 * x[2] + 0.4 * x[19])))
    noise = rng.normal(size=rows) + 0.5 * level + 0.3 * a * own_effect
    effect = 0.5 + size * PATTERNS[pattern](x)
    further = np.sin(2 * x[2]) + 0.5 * x[3] * x[4] if rough else 0.5 * x[2]
    y = x[0] + further + 0.5 * x[19] + a * effect + noise
    return pd.DataFrame(x.T, columns=COVARIATES).assign(y=y, a=a, cluster=cluster, effect=effect)
