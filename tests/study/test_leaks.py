"""No prediction depends on its own fold, and no cluster is on both sides of a split."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from studies import confounded, fit

from groupwise_nb.core.options.spec import Spec
from groupwise_nb.estimands.questions import estimand_for
from groupwise_nb.nuisance import crossfit, library, stacking
from groupwise_nb.nuisance.auto import basis, smooth
from groupwise_nb.nuisance.auto.term_search import surfaces
from groupwise_nb.nuisance.problem import Problem, tuning_folds
from groupwise_nb.study.preparing import prepare


def cross_fitted(study, spec):
    targets = estimand_for(study, spec).targets
    return crossfit.cross_fit(targets, study, spec, workers=1, report=lambda done, total: None)


def rough(seed):
    """A study on which the default learner needs its search for terms."""
    data = confounded(seed)
    return data.assign(y=data.y + 3 * np.sin(6 * data.x))


@pytest.mark.parametrize(
    ("learner", "folds"), [("auto", 5), ("auto", 2), (["linear", "lasso"], 5), ("boosting", 2)]
)
def test_changing_a_folds_outcomes_leaves_its_predictions(learner, folds):
    """Site intercepts come afterwards, and do use the other rows of a row's own site."""
    columns = {"outcome": "y", "treatment": "a", "covariates": ["x"], "cluster": "cluster"}
    spec = Spec(**columns, groups="group", learner=learner, repeats=1, folds=folds)
    study = prepare(rough(0), spec)
    before = cross_fitted(study, spec)
    mine = before.fold[0] == 0
    changed = np.where(mine, 100 * np.cos(study.outcome), study.outcome)
    after = cross_fitted(replace(study, outcome=changed), spec)
    for name, values in before.values.items():
        assert np.array_equal(values[0, mine], after.values[name][0, mine])
    assert (after.values["outcome_treated"] != before.values["outcome_treated"])[0, ~mine].all()


def test_changing_a_folds_treatments_leaves_its_propensities(monkeypatch):
    data = confounded(1, n=1500)
    data["a"] = np.random.default_rng(0).random(1500) < 0.5 + 0.4 * np.sin(7 * data.x)
    spec = Spec(outcome="y", treatment="a", covariates=["x"], groups=None, repeats=1)
    study, blocks = prepare(data, spec), (np.arange(1500) % 5)[None]
    monkeypatch.setattr(crossfit, "assign_folds", lambda *arguments, **options: blocks)
    mine = blocks[0] == 1
    flipped = replace(study, treatment=np.where(mine, 1 - study.treatment, study.treatment))
    before, after = (cross_fitted(each, spec) for each in (study, flipped))
    assert "searched terms" in before.learners.query("model == 'propensity'").learner.tolist()
    for name, values in before.values.items():
        assert np.array_equal(values[0, mine], after.values[name][0, mine])


class Spy(RegressorMixin, BaseEstimator):
    """Sees the cluster as its only covariate, and counts the fits in which it met one again."""

    checked = 0

    def fit(self, x, y):
        self.seen_, self.mean_ = set(x[:, 0]), y.mean()
        return self

    def predict(self, x):
        assert not self.seen_ & set(x[:, 0])
        Spy.checked += 1
        return np.full(len(x), self.mean_)


@pytest.mark.parametrize("folds", [2, 5, 7])
def test_no_cluster_is_in_both_training_and_test_inner_folds_included(folds):
    data, Spy.checked = confounded(2).assign(marker=lambda d: d.cluster + 0.5), 0
    learners = {"learner": [Spy(), Spy()], "propensity_learner": [Spy(), Spy()]}
    fit(data, covariates=["marker"], cluster="cluster", folds=folds, repeats=2, **learners)
    assert Spy.checked > 2 * 6 * folds  # more than the outer fits alone


def test_named_learners_tune_on_whole_clusters(monkeypatch):
    calls = []

    def watched(problem: Problem, folds, seed):
        fold = tuning_folds(problem, folds, seed)
        calls.append(len({*zip(problem.cluster, fold, strict=True)}) == len({*problem.cluster}))
        return fold

    monkeypatch.setattr(library, "tuning_folds", watched)
    for learner in ("lasso", "boosting"):
        fit(confounded(3), covariates=["x"], cluster="cluster", learner=learner, repeats=1, folds=2)
    assert len(calls) == 12 and all(calls)


def test_folds_are_balanced_over_arms_and_groups_and_differ_between_repeats():
    data = confounded(4)
    table = fit(data, learner="linear", repeats=2).predictions().join(data.a)
    counts = table.groupby(["repeat", "group", "a"], observed=True).fold.value_counts().unstack()
    assert (counts.max(axis=1) - counts.min(axis=1) <= 1).all()
    first, second = (part.fold.to_numpy() for _, part in table.groupby("repeat"))
    assert np.mean(first == second) < 0.3


@pytest.mark.parametrize("large", [False, True])
def test_changing_one_row_leaves_its_predictions_in_every_repeat(large, monkeypatch):
    """With `large`, the limits are lowered so that every sampled step takes a sample."""
    if large:
        monkeypatch.setattr(basis, "SINGLE_PRECISION_ROWS", 0)
        monkeypatch.setattr(stacking, "ROWS_PER_ROOT", 10)
        monkeypatch.setattr(stacking, "RARE_ROWS", 200)
        monkeypatch.setattr(surfaces, "INNER_ROWS", 400)
        monkeypatch.setattr(surfaces, "OUTER_ROWS", 600)
        monkeypatch.setattr(smooth, "LOGISTIC_ROWS", 150)
    rng = np.random.default_rng(0)
    x = rng.normal(size=1200)
    a, y = rng.random((2, 1200)) < 0.45 + 0.4 * np.sin(7 * x)
    spec = Spec(outcome="y", treatment="a", covariates=["x"], groups=None, repeats=2)
    study = prepare(pd.DataFrame({"x": x, "a": a, "y": y}), spec)
    blocks, mine = np.array([rng.permutation(1200) % 5 for _ in "ab"]), np.arange(1200) == 7
    changed = replace(
        study, outcome=abs(study.outcome - mine), treatment=abs(study.treatment - mine)
    )
    monkeypatch.setattr(crossfit, "assign_folds", lambda *arguments, **options: blocks)
    before, after = (cross_fitted(each, spec) for each in (study, changed))
    assert (before.learners.learner == "searched terms").sum() == 3
    for name, values in before.values.items():
        assert np.array_equal(values[:, mine], after.values[name][:, mine])
        assert (values != after.values[name]).mean() > 0.7
