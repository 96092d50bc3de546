"""Each estimator is a regression, so other software and plain matrix algebra can check it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from studies import confounded, fit, oracle


def as_regression(data, estimator):
    """The response and the design whose least-squares fit is the estimator."""
    y, a, e = data.y, data.a, data.propensity
    control, treated = data.outcome_control, data.outcome_treated
    dummies = pd.get_dummies(data.group).to_numpy(float)
    if estimator == "semiparametric":
        return (y - e * treated - (1 - e) * control).to_numpy(), dummies * (a - e).to_numpy()[
            :, None
        ]
    score = treated - control + a * (y - treated) / e - (1 - a) * (y - control) / (1 - e)
    return score.to_numpy(), dummies


def by_cluster(data):
    return {"cov_type": "cluster", "cov_kwds": {"groups": data.cluster, "use_correction": False}}


both = pytest.mark.parametrize("estimator", ["semiparametric", "nonparametric"])


@both
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("errors", ["HC0", "HC2", "cluster"])
def test_statsmodels_agrees(estimator, errors, weighted):
    heaviest = 1 if errors == "HC2" else np.inf  # the next test has the heavy weights
    data = confounded(0).assign(w=lambda d: 1 + weighted * np.minimum(d.x**2, heaviest))
    model = sm.WLS(*as_regression(data, estimator), weights=data.w)
    theirs = model.fit(**(by_cluster(data) if errors == "cluster" else {"cov_type": errors}))
    result = oracle(
        data,
        cluster="cluster" if errors == "cluster" else None,
        small_sample=errors == "HC2",
        weights="w" if weighted else None,
    )
    np.testing.assert_allclose(result.tidy(estimator).estimate, theirs.params, rtol=1e-10)
    np.testing.assert_allclose(result.vcov(estimator), theirs.cov_params(), atol=1e-12)


def test_heavy_weights_add_to_hc2_at_most_the_square_of_what_no_row_checks():
    data = confounded(0).assign(w=lambda d: 1 + d.x**2)
    result, added = oracle(data, cluster=None, small_sample=True, weights="w"), {}
    for estimator in ("semiparametric", "nonparametric"):
        theirs = sm.WLS(*as_regression(data, estimator), weights=data.w).fit(cov_type="HC2")
        added[estimator] = result.vcov(estimator).to_numpy() - theirs.cov_params()
    np.testing.assert_allclose(added["semiparametric"], 0, atol=1e-12)

    def unchecked(rows):
        e, effect = rows.propensity, rows.outcome_treated - rows.outcome_control
        reliance = 1 - np.where(rows.a, (1 - e) / e, e / (1 - e))
        centre = np.average(effect, weights=rows.w * e * (1 - e))
        return np.average(reliance * (effect - centre), weights=rows.w)

    most = np.diag([unchecked(rows) ** 2 for _, rows in data.groupby("group")])
    assert (added["nonparametric"] > -1e-12).all() and (added["nonparametric"] < most + 1e-12).all()
    assert added["nonparametric"].max() > 1e-3


@both
def test_contrasts_and_homogeneity_use_the_covariance_between_groups(estimator):
    data = confounded(1)
    data["y"] -= 0.9 * data.a * data.group
    theirs = sm.OLS(*as_regression(data, estimator)).fit(**by_cluster(data))
    result = oracle(data, cluster="cluster", small_sample=False)
    pairs = np.array([[-1, 1, 0], [-1, 0, 1], [0, -1, 1]])
    ours, test = result.contrasts(estimator, null=0.1), theirs.t_test((pairs, np.full(3, 0.1)))
    assert ours.contrast.tolist() == ["1 - 0", "2 - 0", "2 - 1"]
    expected = np.column_stack([test.effect, test.sd, test.pvalue, test.conf_int()])
    np.testing.assert_allclose(
        ours[["estimate", "std_error", "p_value", "conf_low", "conf_high"]], expected
    )
    wald = theirs.wald_test(pairs[:2], scalar=True)
    np.testing.assert_allclose(
        result.homogeneity(estimator)[["statistic", "p_value"]], [[wald.statistic, wald.pvalue]]
    )


@both
def test_the_correction_is_cr2_with_bell_mccaffrey_degrees_of_freedom(estimator):
    data = confounded(2, n=150, clusters=7)
    y, x = as_regression(data, estimator)
    bread = np.linalg.inv(x.T @ x)
    annihilator = np.eye(len(y)) - x @ bread @ x.T
    maps = []  # from the errors to each cluster's adjusted score
    for rows in data.groupby("cluster").indices.values():
        values, vectors = np.linalg.eigh(annihilator[np.ix_(rows, rows)])
        maps.append(bread @ x[rows].T @ (vectors / np.sqrt(values)) @ vectors.T @ annihilator[rows])
    scores = np.array(maps) @ y
    spectra = [np.linalg.eigvalsh(g @ g.T) for g in np.transpose(maps, (1, 0, 2))]
    df = [spectrum.sum() ** 2 / (spectrum**2).sum() for spectrum in spectra]

    result = oracle(data, cluster="cluster")
    table = result.tidy(estimator)
    np.testing.assert_allclose(result.vcov(estimator), scores.T @ scores, rtol=1e-9)
    np.testing.assert_allclose(table.df, df, rtol=1e-9)
    np.testing.assert_allclose(
        table.conf_high - table.estimate, stats.t.ppf(0.975, df) * table.std_error
    )


def test_max_t_matches_the_multivariate_normal():
    data = confounded(3, n=3000)
    data["y"] += data.a * np.cos(data.cluster)  # effects that vary by cluster tie the groups
    result = oracle(data, cluster="cluster", small_sample=False)
    table = result.tidy("nonparametric", null=[0.7, 2, 3.1])
    correlation = result.vcov("nonparametric") / np.outer(table.std_error, table.std_error)
    assert correlation.min(axis=None) > 0.4

    def within(z):
        normal = stats.multivariate_normal(cov=correlation, seed=0)
        return normal.cdf(np.full(3, z), lower_limit=np.full(3, -z))

    critical = ((table.joint_high - table.estimate) / table.std_error)[0]
    assert within(critical) == pytest.approx(0.95, abs=5e-4)
    np.testing.assert_allclose(
        table.p_adjusted, [1 - within(abs(z)) for z in table.statistic], atol=1e-3
    )


def test_max_t_is_sidak_for_independent_groups_and_pointwise_for_one():
    result = oracle(confounded(4), small_sample=False)
    table = result.tidy()
    critical = stats.norm.ppf((1 + 0.95 ** (1 / 3)) / 2)
    np.testing.assert_allclose(table.joint_high - table.estimate, critical * table.std_error)
    alone = oracle(confounded(4), groups=None, cluster="cluster").tidy()
    np.testing.assert_allclose(alone[["joint_low", "p_adjusted"]], alone[["conf_low", "p_value"]])


@pytest.mark.parametrize("aggregation", ["median", "mean"])
def test_repeats_are_pooled_with_their_disagreement(aggregation):
    data = confounded(5, groups=1)
    repeats = [data.assign(outcome_control=data.outcome_control + k * data.x**2) for k in range(4)]
    fits = [sm.OLS(*as_regression(each, "nonparametric")).fit(cov_type="HC0") for each in repeats]
    values = np.array([each.params[0] for each in fits])
    centre = getattr(np, aggregation)(values)
    widened = np.sort([each.bse[0] ** 2 for each in fits] + (values - centre) ** 2)
    variance = widened[1] if aggregation == "median" else widened.mean()

    result = fit(data, predictions=repeats, aggregation=aggregation, small_sample=False)
    row = result.tidy("nonparametric").iloc[0]
    np.testing.assert_allclose([row.estimate, row.std_error**2], [centre, variance])
    np.testing.assert_allclose(
        result.splits().query("estimator == 'nonparametric'").estimate, values
    )
