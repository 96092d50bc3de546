"""Balance, overlap and the table of predictions, against other software and direct sums."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit
from studies import confounded, fit, oracle

import groupwise_nb as gw


def contrast(data, covariate, chance):
    return data[covariate] * (data.a / chance - (1 - data.a) / (1 - chance))


def test_balance_against_a_mixed_model_whose_cluster_variance_is_not_zero():
    data = confounded(0, n=900)
    lean = np.random.default_rng(0).uniform(0.1, 0.9, 40)[data.cluster]
    data = data.assign(a=1 * (np.random.default_rng(1).random(900) < lean), z=data.x + 2)
    found = oracle(data, covariates=["z"], cluster="cluster").balance(centred=False).iloc[0]
    for column, chance in {"t_unadjusted": data.a.mean(), "t_adjusted": data.propensity}.items():
        with warnings.catch_warnings(action="ignore"):
            model = sm.MixedLM(contrast(data, "z", chance), np.ones(900), data.cluster).fit()
        assert model.cov_re.iloc[0, 0] > 0.1 * model.scale
        assert found[column] == pytest.approx(model.tvalues.iloc[0], rel=2e-3)


def test_balance_by_group_without_clusters_is_a_t_test():
    data = confounded(1)
    table = (
        oracle(data, covariates=["x"])
        .balance(by_group=True, centred=False)
        .query("covariate == 'x'")
    )
    for (_, part), row in zip(data.groupby("group"), table.itertuples(), strict=True):
        treated, control = part[part.a == 1], part[part.a == 0]
        spread = np.sqrt((treated.x.var() + control.x.var()) / 2)
        gap = np.average(treated.x, weights=1 / treated.propensity)
        gap -= np.average(control.x, weights=1 / (1 - control.propensity))
        t = stats.ttest_1samp(contrast(part, "x", part.propensity), 0).statistic
        expected = [t, (treated.x.mean() - control.x.mean()) / spread, gap / spread]
        np.testing.assert_allclose([row.t_adjusted, row.smd_unadjusted, row.smd_adjusted], expected)


def test_the_centred_statistic_is_welchs_whatever_the_origin():
    data = gw.datasets.nhefs().assign(born=lambda t: 1971 - t.age)
    given = data.assign(propensity=expit(data.age / 40 - 2), outcome_control=0, outcome_treated=0)
    roles = {"outcome": "wt82_71", "treatment": "qsmk", "groups": None}
    age, born = oracle(given, **roles, covariates=["age", "born"]).balance().itertuples()
    welch = stats.ttest_ind(data.age[data.qsmk == 1], data.age[data.qsmk == 0], equal_var=False)
    assert age.t_unadjusted == pytest.approx(welch.statistic, rel=0.01)
    assert [age.t_unadjusted, age.t_adjusted] == pytest.approx(
        [-born.t_unadjusted, -born.t_adjusted]
    )


def test_a_covariate_that_is_constant_in_a_group_is_balanced_there():
    data = confounded(1).assign(dose=lambda t: 0.1 * t.group + 0.7)
    table = oracle(data, covariates=["dose"]).balance(by_group=True).query("covariate == 'dose'")
    assert (table[["t_unadjusted", "t_adjusted"]] == 0).all(axis=None)


def test_the_papers_settings_keep_the_papers_statistic():
    data = confounded(1).assign(z=lambda t: t.x + 5)
    paper = oracle(data, covariates=["z"], **gw.PAPER)
    expected = stats.ttest_1samp(contrast(data, "z", data.a.mean()), 0).statistic
    assert paper.balance().t_unadjusted[0] == pytest.approx(expected)
    assert paper.balance(centred=True).t_unadjusted[0] > 3 * expected


@pytest.mark.parametrize("estimand", ["ate", "att"])
def test_true_propensities_balance_the_arms(estimand):
    result = oracle(confounded(2, n=30_000), covariates=["x"], estimand=estimand)
    row = result.balance().iloc[0]
    assert row.smd_unadjusted > 0.5 and row.t_unadjusted > 30
    assert abs(row.smd_adjusted) < 0.04 and abs(row.t_adjusted) < 3.5


def test_overlap_counts_what_was_clipped_in_each_group_and_arm():
    data = confounded(3)
    result = oracle(data, cluster="cluster", clip=0.25)
    used = data.propensity.clip(0.25, 0.75)
    weight = 1 / used.where(data.a == 1, 1 - used)
    cells = data.assign(used=used, cut=used != data.propensity, w=weight).groupby(["group", "a"])
    expected = cells.agg(
        n=("y", "size"),
        propensity_min=("used", "min"),
        propensity_max=("used", "max"),
        n_clipped=("cut", "sum"),
        effective_n=("w", lambda w: w.sum() ** 2 / (w**2).sum()),
        n_clusters=("cluster", "nunique"),
    )
    np.testing.assert_allclose(result.overlap()[expected.columns], expected)
    assert f"'0' ({expected.n_clipped[0].sum()} of 200 rows)" in result.notes[0]


def test_predictions_can_be_handed_back():
    data = confounded(4).sample(frac=1, random_state=0)
    result = fit(data, covariates=["x"], cluster="cluster", repeats=3)
    repeats = [part for _, part in result.predictions().groupby("repeat")]
    again = fit(data, cluster="cluster", predictions=repeats)
    pd.testing.assert_frame_equal(again.tidy(), result.tidy())
    assert again.learners().empty and again.spec.repeats == 3
