"""The overall effect, the effect on the treated, weights, arm means, ratios and regrouping."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from studies import assert_rate, confounded, covered, fit, oracle

import groupwise_nb as gw

NUMBERS = ["estimate", "std_error", "df"]


def test_overall_is_the_mean_doubly_robust_score():
    data = confounded(0)
    own = data.outcome_treated.where(data.a == 1, data.outcome_control)
    score = data.outcome_treated - data.outcome_control
    score += (data.y - own) * (data.a / data.propensity - (1 - data.a) / (1 - data.propensity))
    cluster = {"groups": data.cluster, "use_correction": False}
    theirs = sm.OLS(score.to_numpy(), np.ones(600)).fit(cov_type="cluster", cov_kwds=cluster)
    ours = oracle(data, cluster="cluster", small_sample=False).overall().iloc[0]
    np.testing.assert_allclose([ours.estimate, ours.std_error], [*theirs.params, *theirs.bse])
    assert (ours.n, ours.n_treated) == (600, data.a.sum())


def two_strata(seed, groups=100, size=300):
    """Half the rows have propensity 0.2 and risks 0.2 and 0.3; half have 0.6, 0.3 and 0.7."""
    rng = np.random.default_rng(seed)
    second = rng.integers(2, size=groups * size)
    e, control, treated = np.array([[0.2, 0.2, 0.3], [0.6, 0.3, 0.7]])[second].T
    a = rng.random(len(e)) < e
    y = rng.random(len(e)) < np.where(a, treated, control)
    data = pd.DataFrame(
        {"y": y, "a": a, "second": second, "group": pd.Categorical(np.arange(len(e)) % groups)}
    )
    return data.assign(propensity=e, outcome_control=control, outcome_treated=treated)


@pytest.mark.parametrize(
    ("estimand", "control", "treated"), [("ate", 0.25, 0.5), ("att", 0.275, 0.6)]
)
def test_effects_means_and_ratios_cover_their_truth(estimand, control, treated):
    results = [oracle(two_strata(seed), estimand=estimand) for seed in range(12)]
    effects = pd.concat([result.tidy("nonparametric", adjust="sidak") for result in results])
    means = pd.concat([result.arm_means(adjust="sidak") for result in results])
    ratios = pd.concat([result.ratios(adjust="sidak") for result in results])
    assert_rate(covered(effects, treated - control), 0.95)
    assert_rate(covered(means[means.arm == "control"], control), 0.95)
    assert_rate(covered(means[means.arm == "treated"], treated), 0.95)
    assert_rate(covered(ratios, treated / control), 0.95)
    np.testing.assert_allclose(
        np.diff(means.estimate.to_numpy().reshape(-1, 2)).ravel(), effects.estimate
    )


def test_a_risk_ratio_in_an_experiment_is_the_textbook_one():
    table = sm.stats.Table2x2([[60, 140], [40, 160]])
    data = pd.DataFrame(
        {"a": np.repeat([1, 0], 200), "y": np.repeat([1, 0, 1, 0], [60, 140, 40, 160])}
    )
    data = data.assign(propensity=0.5, outcome_control=0.2, outcome_treated=0.3)
    row = oracle(data, groups=None, small_sample=False).ratios().iloc[0]
    expected = [table.riskratio, *table.riskratio_confint(), table.riskratio_pvalue()]
    np.testing.assert_allclose([row.estimate, row.conf_low, row.conf_high, row.p_value], expected)


def test_an_undefined_ratio_says_so():
    data = two_strata(0, groups=2)
    data.loc[(data.group == 0) & ~data.a, "y"] = False
    table = oracle(data).ratios()
    assert np.isnan(table.estimate[0]) and "zero in every control row" in table.note[0]
    assert table.estimate[1] > 1 and table.note[1] == ""
    negative = confounded(1).pipe(lambda d: d.assign(y=d.y - 20))
    assert oracle(negative).ratios().note.str.contains("not above zero").all()


def test_the_effect_on_the_treated_has_one_estimator_and_one_clip():
    data = confounded(2)
    data.loc[:9, "propensity"] = [0.0] * 8 + [1.0] * 2
    result = oracle(data, estimand="att")
    assert set(result.tidy().estimator) == {"nonparametric"} and result.tidy().recommended.all()
    assert result.overlap().n_clipped.sum() == 2
    for ask in (result.falsification, lambda: result.tidy("combined")):
        with pytest.raises(gw.InputError, match="only a nonparametric estimator"):
            ask()


def test_nsw_on_cps_holds_the_experimental_effect():
    data = gw.datasets.nsw_cps()
    covariates = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]
    options = {"outcome": "re78", "treatment": "treat", "groups": None, "repeats": 1}
    row = fit(data, covariates=covariates, estimand="att", **options).tidy().iloc[0]
    assert -500 < row.conf_low < 1794 < row.conf_high < 4000  # the raw difference is -8,498


def test_sampling_weights_recover_the_population():
    events = []
    for seed in range(10):
        data = two_strata(seed, size=600)
        kept = np.random.default_rng(100 + seed).random(len(data)) < np.where(data.second, 1, 0.3)
        survey = data[kept].assign(w=lambda d: np.where(d.second, 1, 1 / 0.3))
        events += [
            *covered(oracle(survey, weights="w").tidy("nonparametric", adjust="sidak"), 0.25)
        ]
    assert_rate(events, 0.95)
    assert oracle(survey).overall().conf_low[0] > 0.3


TABLES = ["tidy", "overall", "arm_means", "ratios", "sensitivity", "balance", "overlap", "learners"]


def test_the_scale_of_the_weights_changes_nothing():
    data = confounded(3).assign(w=lambda d: expit(d.x))
    options = {"covariates": ["x"], "cluster": "cluster", "weights": "w", "repeats": 1}
    one, other = fit(data, **options), fit(data.assign(w=1000 * data.w), **options)
    unweighted = fit(data, **options | {"weights": None})
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(one, name)(), getattr(other, name)(), rtol=1e-6)
        assert not getattr(one, name)().equals(getattr(unweighted, name)())


def test_whole_number_weights_are_copies_of_rows():
    data = confounded(4).assign(w=lambda d: 1 + d.index % 4)
    copies = data.loc[data.index.repeat(data.w)].reset_index(drop=True)
    weighted, copied = (
        oracle(data, cluster="cluster", weights="w"),
        oracle(copies, cluster="cluster"),
    )
    for name in ("tidy", "overall", "arm_means"):
        np.testing.assert_allclose(
            getattr(weighted, name)()[NUMBERS], getattr(copied, name)()[NUMBERS]
        )
    pd.testing.assert_frame_equal(weighted.sensitivity(), copied.sensitivity())


def test_regrouping_equals_a_fit_from_the_same_predictions():
    data = confounded(5)
    result = fit(data, covariates=["x"], cluster="cluster", repeats=2)
    repeats = [part for _, part in result.predictions().groupby("repeat")]
    tails = gw.rules({"low": "x < -0.5", "high": "x > 0.5"})
    with pytest.warns(gw.GroupwiseWarning, match="in none of the groups"):
        partial = result.regroup(tails)
    for regrouped, groups in [
        (partial, tails),
        (partial.regroup(gw.cut("x", [0])), gw.cut("x", [0])),
    ]:
        direct = fit(data, groups=groups, cluster="cluster", predictions=repeats)
        for name in ("tidy", "overall", "overlap", "sensitivity"):
            pd.testing.assert_frame_equal(getattr(regrouped, name)(), getattr(direct, name)())
        assert regrouped.notes[0].startswith("Exploratory") and regrouped.spec.groups == groups
    assert result.tidy().group.nunique() == 3 and not result.notes


def test_regrouping_by_an_unseen_column_says_to_refit():
    with pytest.raises(gw.InputError, match=r"did not see 'x'.*Refit"):
        oracle(confounded(6)).regroup(gw.quantiles("x", 2))
