"""No prediction depends on its own fold, and no cluster is on both sides of a split."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from studies import confounded, fit

from groupwise_nb.core.spec import Spec
from groupwise_nb.estimands.questions import estimand_for
from groupwise_nb.nuisance import crossfit, library
from groupwise_nb.nuisance.problem import Problem, tuning_folds
from groupwise_nb.study.preparing import prepare

OUTCOMES = ["outcome_control", "outcome_treated", "outcome_mean"]


def rough(seed):
    """A study on which the default learner needs its search for terms."""
    data = confounded(seed)
    return data.assign(y=data.y + 3 * np.sin(6 * data.x))


@pytest.mark.parametrize(
    ("learner", "folds"), [("auto", 5), ("auto", 2), (["linear", "lasso"], 5), ("boosting", 2)]
)
def test_changing_a_folds_outcomes_leaves_its_predictions(learner, folds):
    data = rough(0)
    options = {"covariates": ["x"], "cluster": "cluster", "repeats": 1, "folds": folds}
    before = fit(data, learner=learner, **options).predictions()
    mine = before.fold == 0
    changed = data.assign(y=data.y.mask(mine, 100 * np.cos(data.y)))
    after = fit(changed, learner=learner, **options).predictions()
    assert after[mine].equals(before[mine])
    assert (after[~mine].outcome_mean != before[~mine].outcome_mean).all()


def test_changing_a_folds_treatments_leaves_its_propensities(monkeypatch):
    data = confounded(1, n=1500)
    data["a"] = np.random.default_rng(0).random(1500) < 0.5 + 0.4 * np.sin(7 * data.x)
    spec = Spec(outcome="y", treatment="a", covariates=["x"], groups=None, repeats=1)
    study, blocks = prepare(data, spec), (np.arange(1500) % 5)[None]
    monkeypatch.setattr(crossfit, "assign_folds", lambda *arguments, **options: blocks)
    mine = blocks[0] == 1
    flipped = replace(study, treatment=np.where(mine, 1 - study.treatment, study.treatment))
    before, after = (
        crossfit.cross_fit(
            estimand_for(each, spec).targets, each, spec, workers=1, report=lambda done, total: None
        )
        for each in (study, flipped)
    )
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
