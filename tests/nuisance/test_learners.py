"""Every kind of learner fits, and the default holds up on awkward data."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import SVC
from studies import confounded, fit

import groupwise_nb as gw

NAMED = ["linear", "lasso", "spline", "interactions", "boosting", "forest", "neural"]


def assert_near(result, truth, errors=3.5):
    table = result.tidy("nonparametric", adjust="sidak")
    assert (np.abs(table.estimate - truth) < errors * table.std_error).all(), table


@pytest.mark.parametrize("learner", NAMED)
def test_each_named_learner_removes_confounding(learner):
    data = confounded(0, n=1000, groups=1).assign(y=lambda d: d.y + 2 * d.x)
    result = fit(data, covariates=["x"], cluster="cluster", learner=learner, repeats=1, folds=2)
    assert data.groupby("a").y.mean().diff()[1] > 2.3
    assert_near(result, 1)
    assert result.tidy().std_error.max() < 0.25
    assert set(result.learners().learner) == {learner}


def test_the_papers_set_up_stacks_its_whole_library_for_four_models():
    data = confounded(1, n=160, groups=1).assign(y=lambda d: d.y > 5.5)
    data["cluster"] %= 4  # few blocks, so few inner fits
    result = fit(data, covariates=["x"], cluster="cluster", **{**gw.PAPER, "repeats": 1})
    losses = result.learners().pivot(index="learner", columns="model", values="loss")
    assert set(losses.index) == {*NAMED, "stack"} and losses.shape[1] == 4
    assert ((losses > 0) & (losses < 0.3)).all(axis=None)
    assert np.isinf(result.tidy().df).all()
    with pytest.raises(TypeError):
        gw.PAPER["folds"] = 3


def test_a_users_estimators_give_what_a_plain_loop_gives():
    data = confounded(2, groups=1)
    learners = {"learner": LinearRegression(), "propensity_learner": LogisticRegression()}
    result = fit(data, covariates=["x"], groups=None, repeats=1, outcome_mean="fitted", **learners)
    found = result.predictions()
    train, test = data[found.fold != 2], data[found.fold == 2]
    parts = {"control": train[train.a == 0], "treated": train[train.a == 1], "mean": train}
    for name, rows in parts.items():
        expected = LinearRegression().fit(rows[["x"]], rows.y).predict(test[["x"]])
        np.testing.assert_allclose(found[f"outcome_{name}"][test.index], expected)
    chance = LogisticRegression().fit(train[["x"]], train.a).predict_proba(test[["x"]])[:, 1]
    np.testing.assert_allclose(found.propensity[test.index], chance, atol=1e-6)
    loss = result.learners().set_index("model").loss["propensity"]
    assert loss == pytest.approx(((data.a - found.propensity) ** 2).mean())


def test_a_column_transformer_gets_named_columns():
    data = confounded(3).assign(group=lambda d: d.group.map({0: "p", 1: "q", 2: "r"}))
    columns = make_column_transformer((OneHotEncoder(), ["group"]), ("passthrough", ["x"]))
    learner = make_pipeline(columns, LinearRegression())
    assert_near(
        fit(data, covariates=["x"], cluster="cluster", learner=learner, repeats=1), [1, 2, 3]
    )


def test_estimators_that_cannot_do_the_job_are_refused_or_noted():
    data = confounded(4).assign(w=lambda d: expit(d.x))
    with pytest.raises(gw.InputError, match="outcome is not binary"):
        fit(data, learner=LogisticRegression())
    with pytest.raises(gw.InputError, match="without predict_proba"):
        fit(data, propensity_learner=SVC())
    result = fit(data, covariates=["x"], learner=KNeighborsRegressor(), weights="w", repeats=1)
    assert any("KNeighborsRegressor takes no sample_weight" in note for note in result.notes)


@pytest.mark.parametrize("known", [0.45, "propensity"])
def test_a_known_propensity_is_used_and_not_fitted(known):
    data = confounded(5)
    result = fit(data, covariates=["x"], known_propensity=known, repeats=1)
    np.testing.assert_allclose(result.predictions().propensity, data.get(known, known))
    assert "propensity" not in result.learners().model.tolist()


def study(x, confounder, *, level=0.0, noise=None, binary=False):
    """A study with an effect of 1 (or of 0 on a binary outcome), confounded by one function."""
    rng = np.random.default_rng(99)
    a = rng.random(len(confounder)) < expit(level + confounder)
    y = 2 * confounder + a + (rng.normal(size=len(a)) if noise is None else noise)
    if binary:
        y = rng.random(len(a)) < expit(1.5 * confounder - 1)
    covariates = pd.DataFrame(x).rename(columns=lambda at: f"x{at}")
    result = fit(covariates.assign(y=y, a=a), covariates=[*covariates], groups=None, repeats=1)
    assert_near(result, 0 if binary else 1)
    raw = y[a].mean() - y[~a].mean() - (0 if binary else 1)
    assert raw > 3.5 * result.overall().std_error[0], "the test could not tell"
    return result


def normal(rows, columns):
    return np.random.default_rng([rows, columns]).normal(size=(rows, columns))


def test_the_default_with_150_rows():
    x = normal(150, 5)
    study(x, x[:, 0])


def test_the_default_with_500_covariates():
    x = normal(600, 500)
    study(x, x[:, 17] / 2 + x[:, 400] / 2)


def test_the_default_with_heavy_tails():
    rng = np.random.default_rng(0)
    x = rng.standard_cauchy((1500, 3))
    study(x, np.tanh(x[:, 0]), noise=rng.standard_t(2.5, 1500))


def test_the_default_with_rare_levels():
    level = np.random.default_rng(1).geometric(0.08, 1500)
    study({0: pd.Categorical(level.astype(str))}, np.sin(level))


def test_the_default_with_a_rare_treatment():
    x = normal(6000, 3)
    result = study(x, 0.7 * x[:, 0], level=-4)
    assert result.predictions().propensity.max() < 0.5


def test_the_default_with_a_binary_outcome():
    x = normal(2500, 3)
    predicted = study(x, x[:, 0] * x[:, 1], binary=True).predictions().filter(like="outcome")
    assert ((predicted >= 0) & (predicted <= 1)).all(axis=None)


def test_the_default_finds_a_box_and_a_wave_that_its_basis_cannot_draw():
    x = normal(1500, 6)
    result = study(x, 1.5 * (x[:, 0] > 0) * (x[:, 1] < 0.5) + np.sin(6 * x[:, 2]) - 0.5)
    losses = result.learners().query("model == 'outcome_control'").set_index("learner").loss
    assert losses["stack"] < 1.25 and losses["interaction ridge"] > 3


def test_the_default_stays_in_its_first_stage_when_that_is_enough():
    x = normal(1500, 4)
    assert study(x, x[:, 0] / 2 + x[:, 1] / 2).learners().learner.nunique() == 5


def test_the_default_with_no_covariates_is_a_difference_of_means():
    data = confounded(6, groups=1)
    row = fit(data, groups=None).tidy("nonparametric").iloc[0]
    arms = data.groupby("a").y.agg(["mean", "sem"])
    assert row.estimate == pytest.approx(arms["mean"].diff()[1], abs=0.005)
    assert row.std_error == pytest.approx(np.hypot(*arms["sem"]), rel=0.02)
