"""Targets that are unknown in some rows, or constant."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from groupwise_nb import InputError
from groupwise_nb.core.options.spec import Spec
from groupwise_nb.nuisance.crossfit import cross_fit
from groupwise_nb.nuisance.targets import Target
from groupwise_nb.study.preparing import prepare

ROWS = 600
RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(2, ROWS))
ARM = 1.0 * (RNG.random(ROWS) < 0.5)
EVENT = 1.0 * (RNG.random(ROWS) < expit(2 * X))
UNKNOWN = RNG.random(ROWS) < 0.4


def predict(values, binary=False, learner="auto", **options):
    data = pd.DataFrame({"x": X, "a": ARM, "y": NOISE, "pair": np.arange(ROWS) // 2})
    spec = Spec(
        outcome="y",
        treatment="a",
        covariates=["x"],
        groups=None,
        learner=learner,
        repeats=1,
        **options,
    )
    target = Target(("zero", "one"), values, binary, ARM)
    return cross_fit([target], prepare(data, spec), spec, workers=1, report=lambda *_: None)


@pytest.mark.parametrize("learner", ["auto", "linear", ("linear", "lasso")])
def test_rows_without_a_value_are_predicted(learner):
    found = predict(np.where(UNKNOWN, np.nan, X + 3 * ARM + NOISE / 100), learner=learner)
    assert np.allclose(found.values["zero"], X, atol=0.05)
    assert np.allclose(found.values["one"], X + 3, atol=0.05)
    assert found.learners["loss"].notna().all()


def test_rough_and_binary_targets_with_unknown_rows():
    step = 3.0 * (X > 0.3)
    found = predict(np.where(UNKNOWN, np.nan, step + NOISE / 10), cluster="pair")
    assert np.abs(found.values["zero"] - step)[0, UNKNOWN].mean() < 0.1
    found = predict(np.where(UNKNOWN, np.nan, EVENT), binary=True)
    assert np.abs(found.values["one"] - expit(2 * X))[0, UNKNOWN].mean() < 0.06


@pytest.mark.parametrize("learner", ["auto", ("linear", "lasso")])
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("count", [3, 5, 9])
def test_a_handful_of_values_is_enough(count, binary, learner):
    values = np.where(np.arange(ROWS) < count, EVENT, np.nan)
    found = predict(values, binary, learner, cluster="pair")
    assert np.isfinite([*found.values.values()]).all()


def test_one_value_is_refused():
    with pytest.raises(InputError, match="Too few rows"):
        predict(np.where(np.arange(ROWS) == 0, 1.0, np.nan))


def test_a_constant_is_its_own_prediction():
    found = predict(np.ones(ROWS), binary=True)
    assert (np.array([*found.values.values()]) == 1).all()
    assert set(found.learners["learner"]) == {"constant"}
    found = predict(EVENT * ARM, binary=True)
    assert (found.values["zero"] == 0).all()
    assert np.abs(found.values["one"] - expit(2 * X)).mean() < 0.06
