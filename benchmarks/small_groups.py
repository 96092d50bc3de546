"""Coverage and size in subgroups of 10 to 40 rows with a yes/no outcome.

    python benchmarks/small_groups.py [--draws 500] [--learner auto] [--jobs 2]

Each study has one group of 200 rows beside groups of 10, 20, 30 and 40, and a covariate that
raises the risk. The risk ratio and the risk difference are both the same in every group, so the
tests of equal effects should reject in at most 5% of the draws.
"""

import argparse
import warnings

import joblib
import numpy as np
import pandas as pd

import groupwise_nb as gw

SIZES = [200, 10, 20, 30, 40]
# The risks under control and under treatment.
RISKS = [(0.02, 0.02), (0.10, 0.02), (0.20, 0.10), (0.30, 0.05), (0.50, 0.20), (0.50, 0.50)]


def covered(table: pd.DataFrame, truth: np.ndarray | float) -> pd.Series:
    """For each small group's interval, whether it holds the truth; NaN where none is given."""
    inside = (table.conf_low <= truth) & (truth <= table.conf_high)
    return inside.astype(float).where(table.conf_low.notna())[table.group != "0"]


def one_draw(risks: tuple[float, float], confounded: bool, learner: str, seed: int) -> pd.Series:
    """What one study got right. A factor among several may have levels with no estimate."""
    warnings.simplefilter("ignore", gw.GroupwiseWarning)
    rng = np.random.default_rng([seed, confounded, *(round(100 * risk) for risk in risks)])
    data = pd.DataFrame({"g": np.repeat(range(len(SIZES)), SIZES)})
    data["x"] = rng.uniform(-1, 1, len(data))
    data["a"] = rng.binomial(1, 0.5 + (0.25 * data.x if confounded else 0), len(data))
    data["y"] = rng.binomial(1, np.take(risks, data.a) * (1 + 0.6 * data.x))
    options = {"learner": learner, "repeats": 1, "seed": seed, "n_jobs": 1, "progress": False}
    roles = {"outcome": "y", "treatment": "a", "groups": gw.each("g")}
    try:
        result = gw.fit(data, **roles, covariates=["x"], **options)
    except gw.InputError:  # no event at all
        return pd.Series(dtype=float)
    control, treated = risks
    means = result.arm_means()
    differences = covered(result.tidy("recommended"), treated - control)
    ratios = covered(result.ratios(), treated / control)
    found = {f"{size} rows": one for size, one in zip(SIZES[1:], differences, strict=True)}
    found["Given"] = differences.notna().mean()
    found["Risks"] = covered(means, np.where(means.arm == "treated", treated, control)).mean()
    found["ratios right"], found["ratios given"] = ratios.sum(), ratios.count()
    for scale in ("difference", "ratio"):
        found[f"Rejects, {scale}"] = result.homogeneity(scale=scale).p_value[0] < 0.05
    found["Any contrast"] = (result.contrasts().p_adjusted < 0.05).any()
    return pd.Series(found, dtype=float)


def main(draws: int, learner: str, jobs: int) -> None:
    """Print a row for each pair of risks, randomised and confounded, in percent."""
    rows = {}
    for risks in RISKS:
        for confounded in (False, True):
            tasks = (joblib.delayed(one_draw)(risks, confounded, learner, s) for s in range(draws))
            mean = pd.DataFrame(joblib.Parallel(jobs)(tasks)).mean()
            mean["Ratios"] = mean.pop("ratios right") / mean.pop("ratios given")
            rows[f"{risks[0]:.0%}, {risks[1]:.0%}", confounded] = 100 * mean
    print(pd.DataFrame(rows).T.rename_axis(["Risks", "Confounded"]).round(1).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--learner", default="auto")
    parser.add_argument("--jobs", type=int, default=1)
    main(**vars(parser.parse_args()))
