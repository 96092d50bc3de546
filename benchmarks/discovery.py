"""Size, power and cost of discovering thirds, beside EconML's causal forest.

    python benchmarks/discovery.py size --draws 250    # in each of four designs
    python benchmarks/discovery.py power --draws 30    # in each of five patterns
    python benchmarks/discovery.py seeds --draws 20
    python benchmarks/discovery.py cost

Each draw is added to a file in --folder. Run the command again to resume, or to add draws.
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from discovery_designs import PATTERNS, draw
from scipy import special

import groupwise_nb as gw
from groupwise_nb.diagnostics.discovered import found
from groupwise_nb.inference.effects import Effects

NULLS: dict[str, dict[str, Any]] = {
    "randomised": {"confounded": False},
    "confounded": {"confounded": True},
    "randomised, 50 clusters": {"confounded": False, "clusters": 50},
    "confounded, 50 clusters": {"confounded": True, "clusters": 50},
}
Figures = dict[str, float]


def fit(data: pd.DataFrame, groups: Any, seed: int = 0, **options: Any) -> gw.Result:
    """A fit with the default settings, on one core."""
    roles: dict[str, Any] = {"outcome": "y", "treatment": "a", "groups": groups}
    roles["covariates"] = list(data.filter(regex=r"^x\d"))
    roles["cluster"] = "cluster" if data["cluster"].any() else None
    return gw.fit(data, **roles, **options, seed=seed, n_jobs=1, progress=False)


def under_null(design: str, seed: int) -> Figures:
    """Whether the test rejects, and whether the top third's interval holds the one true effect.

    Each split is also tested alone, as it would be with `repeats=1`.
    """
    result = fit(draw("equal", seed, rows=1000, columns=4, **NULLS[design]), gw.discover(3), seed)
    top = result.tidy("recommended", adjust="sidak").iloc[-1]
    return {
        "rejects": float(result.homogeneity()["p_value"].iloc[0] < 0.05),
        "one split rejects": float(
            np.mean([found(Effects(one)) for one in result._fitted.repeats])
        ),
        "top covers": float(top["conf_low"] < 0.5 < top["conf_high"]),
    }


def with_pattern(pattern: str, seed: int) -> pd.DataFrame:
    """The confounded study that both methods get."""
    return draw(pattern, seed, rows=2000, columns=20, confounded=True)


def ours(pattern: str, seed: int) -> Figures:
    """The true gap between top and bottom is averaged over the repeats, as its estimate is."""
    data = with_pattern(pattern, seed)
    result = fit(data, gw.discover(3), seed)
    rows = result.predictions().join(data["effect"])
    bottom, _, top = rows.groupby("group", observed=True)["effect"].mean()
    gap = result.contrasts(adjust="sidak").iloc[0]
    return {
        "rejects": float(result.homogeneity()["p_value"].iloc[0] < 0.05),
        "true gap": top - bottom,
        "gap covered": float(gap["conf_low"] < top - bottom < gap["conf_high"]),
    }


def forest(pattern: str, seed: int) -> Figures:
    """A forest is grown on one half and ranks the other, in which top is tested against bottom.

    Its nuisance models are linear and logistic, which suits these designs. The test is one-sided,
    on the regression of residual on residual in each third.
    """
    from econml.dml import CausalForestDML
    from sklearn.linear_model import LinearRegression, LogisticRegression
    from sklearn.model_selection import cross_val_predict

    data = with_pattern(pattern, seed)
    x, y, a = data.filter(regex=r"^x\d").to_numpy(), data["y"].to_numpy(), data["a"].to_numpy()
    models = {"model_y": LinearRegression(), "model_t": LogisticRegression()}
    grown = CausalForestDML(
        **models, discrete_treatment=True, cv=5, n_estimators=200, n_jobs=1, random_state=seed
    ).fit(y[::2], a[::2], X=x[::2])
    bottom, _, top = np.array_split(2 * np.argsort(grown.effect(x[1::2])) + 1, 3)
    y = y - cross_val_predict(models["model_y"], x, y)
    a = a - cross_val_predict(models["model_t"], x, a, method="predict_proba")[:, 1]
    gap = variance = 0.0
    for sign, rows in ((1, top), (-1, bottom)):
        weights = a[rows] / (a[rows] @ a[rows])
        gap += sign * (effect := weights @ y[rows])
        variance += weights**2 @ (y[rows] - effect * a[rows]) ** 2
    return {
        "rejects": float(special.ndtr(-gap / np.sqrt(variance)) < 0.05),
        "true gap": data["effect"][top].mean() - data["effect"][bottom].mean(),
    }


def resumed(
    path: Path, designs: list[str], draws: int, measure: Callable[[str, int], Figures]
) -> pd.DataFrame:
    """A row for each design and seed. Those that the file lacks are measured and added to it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    done: Any = pd.read_csv(path, index_col=[0, 1]).index if path.exists() else []
    for seed, design in itertools.product(range(draws), designs):
        if (design, seed) not in done:
            row = pd.DataFrame([{"design": design, "seed": seed} | measure(design, seed)])
            row.to_csv(path, mode="a", header=not path.exists(), index=False)
    wanted = pd.MultiIndex.from_product([designs, range(draws)], names=["design", "seed"])
    return pd.read_csv(path, index_col=[0, 1]).loc[wanted]


def size(options: argparse.Namespace) -> pd.DataFrame:
    """The share of draws with equal effects in which the test rejects."""
    rows = resumed(options.folder / "size.csv", list(NULLS), options.draws, under_null)
    table = rows.groupby("design", sort=False).mean()
    table.loc["all"] = rows.mean()
    return table


def power(options: argparse.Namespace) -> pd.DataFrame:
    """Each method's power and true gap, and the standard errors of their differences."""
    measured = {
        one.__name__: resumed(
            options.folder / f"{one.__name__}.csv", list(PATTERNS)[1:], options.draws, one
        )
        for one in (forest, ours)
    }
    tables = {name: rows.groupby("design", sort=False).mean() for name, rows in measured.items()}
    differences = (measured["ours"] - measured["forest"]).dropna(axis=1)
    return pd.concat(tables | {"error": differences.groupby("design", sort=False).sem()}, axis=1)


def seeds(options: argparse.Namespace) -> pd.DataFrame:
    """How top against bottom varies from seed to seed on one study, beside its standard error."""
    data = draw("slope", 0, rows=1000, columns=4, confounded=True)
    gaps = pd.concat(
        fit(data, gw.discover(3), seed, repeats=repeats).contrasts()[:1].assign(repeats=repeats)
        for repeats, seed in itertools.product((1, 5), range(options.draws))
    )
    return gaps.groupby("repeats").agg({"estimate": ["mean", "std"], "std_error": "mean"})


def cost(options: argparse.Namespace) -> pd.DataFrame:
    """Median processor seconds over three draws: no groups, named thirds and discovered ones."""
    fit(with_pattern("step", 0), gw.discover(3), repeats=1)  # imports and compiles
    kinds = {"no groups": None, "named": gw.quantiles("x1", 3), "discovered": gw.discover(3)}
    times: list[Figures] = []
    for (rows, columns), seed in itertools.product([(1000, 4), (2000, 20)], range(3)):
        data = draw("step", seed, rows=rows, columns=columns, confounded=True)
        times.append({"rows": rows, "columns": columns})
        for kind, groups in kinds.items():
            start = time.process_time()
            fit(data, groups).tidy()
            times[-1][kind] = time.process_time() - start
    table = pd.DataFrame(times).groupby(["rows", "columns"]).median()
    return table.assign(
        **{f"over {kind}": table["discovered"] / table[kind] for kind in list(kinds)[:2]}
    )


def main() -> None:
    """Print one table."""
    tables = {table.__name__: table for table in (size, power, seeds, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--draws", type=int, default=30, help="of each design")
    parser.add_argument("--folder", type=Path, default=Path("build/discovery"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", gw.GroupwiseWarning)
    print(tables[options.table](options).round(3).to_string())


if __name__ == "__main__":
    main()
