"""Group effects from DoubleML and EconML, for the benchmarks to run beside ours."""

from typing import Any

import numpy as np
import pandas as pd

Effects = dict[str, tuple[np.ndarray, np.ndarray]]
"""Each estimator's group effects and their standard errors."""


def lightgbm(binary: bool) -> Any:
    """200 trees of 8 leaves at rate 0.05, on one thread."""
    from lightgbm import LGBMClassifier, LGBMRegressor

    kind = LGBMClassifier if binary else LGBMRegressor
    return kind(n_estimators=200, num_leaves=8, learning_rate=0.05, n_jobs=1, verbose=-1)


def _arrays(data: pd.DataFrame, covariates: list[str]) -> tuple[np.ndarray, ...]:
    x = pd.get_dummies(data[covariates]).to_numpy(float)
    return x, data["y"].to_numpy(float), data["a"].to_numpy(int)


def doubleml(
    data: pd.DataFrame, covariates: list[str], *, seed: int, repeats: int, jobs: int = 1
) -> Effects:
    """The interactive and the partially linear model, each followed by `gate`."""
    import doubleml as dml

    np.random.seed(seed)  # DoubleML draws its folds from the global state
    x, y, a = _arrays(data, covariates)
    arrays = dml.DoubleMLData.from_arrays(x, y, a)
    dummies = pd.get_dummies(data["group"].astype("category")).rename(columns=str)
    binary = set(np.unique(y)) <= {0, 1}
    effects = {}
    for name, model in {"DoubleML IRM": dml.DoubleMLIRM, "DoubleML PLR": dml.DoubleMLPLR}.items():
        fitted = model(arrays, lightgbm(binary), lightgbm(True), n_folds=5, n_rep=repeats)
        summary = fitted.fit(n_jobs_cv=jobs).gate(dummies).summary
        effects[name] = summary["coef"].to_numpy(), summary["std err"].to_numpy()
    return effects


def doubleml_on_treated(
    data: pd.DataFrame, covariates: list[str], *, seed: int, repeats: int
) -> Effects:
    """The interactive model's effect on the treated."""
    import doubleml as dml

    np.random.seed(seed)
    arrays = dml.DoubleMLData.from_arrays(*_arrays(data, covariates))
    learners = lightgbm(False), lightgbm(True)
    fitted = dml.DoubleMLIRM(arrays, *learners, n_folds=5, n_rep=repeats, score="ATTE").fit()
    return {"DoubleML IRM": (fitted.coef, fitted.se)}


def causal_forest(data: pd.DataFrame, covariates: list[str], *, seed: int) -> Effects:
    """EconML's forest, read in two ways: its mean prediction, and its doubly robust average."""
    from econml.dml import CausalForestDML

    x, y, a = _arrays(data, covariates)
    forest = CausalForestDML(
        model_y=lightgbm(False),
        model_t=lightgbm(True),
        discrete_treatment=True,
        cv=5,
        n_estimators=200,
        n_jobs=1,
        random_state=seed,
    ).fit(y, a, X=x, cache_values=True)
    groups = [(data["group"] == level).to_numpy() for level in np.unique(data["group"])]
    means = [forest.ate_inference(x[rows]) for rows in groups]
    y_left, a_left = (np.ravel(residual) for residual in forest.residuals_[:2])
    out_of_bag = forest.model_cate.estimators_[0].oob_predict(x).ravel()
    chance = np.clip(a - a_left, 0.01, 0.99)
    score = out_of_bag + (a - chance) / (chance * (1 - chance)) * (y_left - out_of_bag * a_left)
    return {
        "Forest mean": (
            np.array([float(np.ravel(mean.mean_point)[0]) for mean in means]),
            np.array([float(np.ravel(mean.stderr_mean)[0]) for mean in means]),
        ),
        "Forest doubly robust": (
            np.array([score[rows].mean() for rows in groups]),
            np.array([score[rows].std(ddof=1) / np.sqrt(rows.sum()) for rows in groups]),
        ),
    }
