"""Studies in which every row's true effect is known."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

# Each pattern but the first has mean 0 and standard deviation 1.
PATTERNS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "equal": lambda x: 0 * x[0],
    "step": lambda x: ((x[0] > 0.5) - 0.3085) / 0.4619,
    "slope": lambda x: x[0],
    "interaction": lambda x: ((x[0] > 0) * (x[1] > 0) - 0.25) / 0.433,
    "wave": lambda x: np.sin(2 * x[0]) * np.sqrt(2),
    "many slopes": lambda x: x[:10].sum(axis=0) / np.sqrt(10),
}
SIZE = 0.25  # the standard deviation of the effects, beside noise of 1


def draw(
    pattern: str, seed: int, *, rows: int, columns: int, confounded: bool, clusters: int = 0
) -> pd.DataFrame:
    """A study with covariates x1, x2 and so on, whose true effects are in `effect`.

    Clusters have their own levels of the outcome, of the effect and of the last covariate.
    """
    rng = np.random.default_rng([seed, rows, confounded, clusters, list(PATTERNS).index(pattern)])
    x, cluster = rng.normal(size=(columns, rows)), rng.integers(clusters or 1, size=rows)
    level, own_effect, shared = rng.normal(size=(3, clusters or 1))[:, cluster] * bool(clusters)
    if clusters:
        x[-1] = shared
    a = rng.binomial(1, special.expit(confounded * (0.6 * x[0] - 0.5 * x[2] + 0.4 * x[-1])))
    noise = rng.normal(size=rows) + 0.5 * level + 0.3 * a * own_effect
    effect = 0.5 + SIZE * PATTERNS[pattern](x)
    y = x[0] + 0.5 * x[2] + 0.5 * x[-1] + a * effect + noise
    covariates = pd.DataFrame({f"x{at + 1}": column for at, column in enumerate(x)})
    return covariates.assign(y=y, a=a, cluster=cluster, effect=effect)
