"""Changes that must not matter, or must matter in one known way."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import confounded, fit, oracle

import groupwise_nb as gw

NUMBERS = ["estimate", "std_error", "df", "weight"]
seeds = st.integers(0, 2**32)
choices = st.fixed_dictionaries(
    {
        "learner": st.sampled_from(["auto", "linear"]),
        "cluster": st.sampled_from([None, "cluster"]),
        "outcome_mean": st.sampled_from(["derived", "fitted"]),
    }
)


def numbers(data, options):
    table = fit(data, covariates=["x"], repeats=1, **options).tidy(adjust="sidak")
    return table.set_index(["group", "estimator"])[NUMBERS]


@settings(max_examples=6)
@given(seeds, choices, st.floats(-1e6, 1e6), st.sampled_from([1e-9, -3.0, 1e9]))
def test_shifting_and_scaling_the_outcome(seed, options, shift, scale):
    data = confounded(seed, n=300)
    moved = numbers(data.assign(y=(data.y + shift) * scale), options)
    np.testing.assert_allclose(moved / [scale, abs(scale), 1, 1], numbers(data, options), atol=1e-5)


def test_units_do_not_steer_the_search_for_terms():
    data = confounded(0).assign(y=lambda d: d.y + 3 * np.sin(6 * d.x))
    result = fit(data, covariates=["x"], repeats=1)
    assert "searched terms" in result.learners().learner.tolist()
    moved = numbers(data.assign(y=data.y * 1e9 + 1e12), {})
    np.testing.assert_allclose(moved / [1e9, 1e9, 1, 1], result.tidy()[NUMBERS], atol=1e-6)


@settings(max_examples=6)
@given(seeds, choices)
def test_swapping_arms_flips_the_sign(seed, options):
    data = confounded(seed, n=300)
    swapped = numbers(data, options | {"treated": 0})
    np.testing.assert_allclose(swapped * [-1, 1, 1, 1], numbers(data, options), atol=1e-8)


@settings(max_examples=6)
@given(seeds, choices, st.permutations("abc"))
def test_relabelling_groups_only_reorders_them(seed, options, names):
    data = confounded(seed, n=300)
    first = numbers(data.assign(group=np.array(list("abc"))[data.group]), options)
    second = numbers(data.assign(group=np.array(names)[data.group]), options)
    second = second.rename(dict(zip(names, "abc", strict=True))).loc[first.index]
    np.testing.assert_allclose(second, first, atol=1e-4)


@settings(max_examples=40)
@given(seeds, st.integers(1, 5), st.integers(1, 6), st.sampled_from(["median", "mean"]))
def test_the_combined_variance_is_never_above_either_part(seed, groups, splits, aggregation):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(splits, 2 * groups, 2 * groups + 1))
    estimates, covariances = rng.normal(size=(splits, 2 * groups)), roots @ roots.transpose(0, 2, 1)
    pooled = gw.pool_splits(estimates, covariances, labels=range(groups), aggregation=aggregation)
    errors = pooled.tidy(adjust="sidak").pivot(index="group", columns="estimator")["std_error"]
    assert (errors.combined <= errors.min(axis=1) * (1 + 1e-9)).all()


def test_copies_inside_a_cluster_add_nothing():
    data = confounded(1).assign(cluster=range(600))
    copied = oracle(pd.concat([data] * 4, ignore_index=True), cluster="cluster")
    np.testing.assert_allclose(copied.tidy()[NUMBERS], oracle(data).tidy()[NUMBERS])


def test_estimators_that_coincide_give_weight_and_statistic_zero():
    data = confounded(2).assign(propensity=0.5)
    result = oracle(data)
    assert (result.tidy("combined").weight == 0).all()
    assert (result.falsification().statistic == 0).all()


def test_a_result_never_changes():
    result = oracle(confounded(3), covariates=["x"])
    for method in ("tidy", "vcov", "splits", "predictions", "sensitivity", "arm_means", "overlap"):
        table = getattr(result, method)()
        before = table.copy()
        table.loc[:, table.select_dtypes(float).columns] = -1.0
        pd.testing.assert_frame_equal(getattr(result, method)(), before)
    with pytest.raises(AttributeError):
        result.notes = ()
