"""With the true nuisance functions, intervals cover and tests hold their size.

Where a claim is about one group at a time, each of many groups in one fit is a replicate.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from studies import assert_rate, covered, oracle

import groupwise_nb as gw

ESTIMATORS = ["semiparametric", "nonparametric", "combined"]


def draw(rng, group, cluster, by_cluster=0.0):
    """Rows whose effect is 1 in every group, apart from a random part for each cluster."""
    x = rng.normal(size=len(group))
    e = expit(0.7 * x)
    a = rng.random(len(x)) < e
    level, gain = by_cluster * rng.normal(size=(2, cluster.max() + 1))[:, cluster]
    y = x + level + a * (1 + gain) + rng.normal(size=len(x))
    columns = {"y": y, "a": a, "group": pd.Categorical(group), "cluster": cluster}
    return pd.DataFrame(columns).assign(propensity=e, outcome_control=x, outcome_treated=x + 1)


def test_pointwise_coverage_and_the_size_of_the_falsification_test():
    rng, group = np.random.default_rng(0), np.arange(100).repeat(400)
    results = [oracle(draw(rng, group, group)) for _ in range(20)]
    table = pd.concat([result.tidy(adjust="sidak") for result in results])
    for estimator in ESTIMATORS:
        assert_rate(covered(table[table.estimator == estimator], 1), 0.95)
    assert_rate(table.recommended[table.estimator == "nonparametric"], 0.05)


def test_eight_unequal_clusters_need_the_correction():
    rng = np.random.default_rng(1)
    found = {True: [], False: []}
    for _ in range(20):
        cluster = np.arange(800).repeat(rng.integers(5, 60, size=800))
        data = draw(rng, cluster // 8, cluster, by_cluster=0.7)
        for corrected, tables in found.items():
            result = oracle(data, cluster="cluster", small_sample=corrected)
            tables.append(result.tidy(adjust="sidak"))
    corrected, plain = (pd.concat(tables) for tables in found.values())
    for estimator in ESTIMATORS:
        assert_rate(covered(corrected[corrected.estimator == estimator], 1), 0.95)
    assert covered(plain, 1).mean() < 0.9


@pytest.mark.parametrize("clusters", [8, 60])
def test_joint_coverage_when_groups_share_their_clusters(clusters):
    rng, events = np.random.default_rng(clusters), []
    for _ in range(200):
        cluster = np.arange(clusters).repeat(rng.integers(15, 90, size=clusters))
        result = oracle(draw(rng, np.arange(len(cluster)) % 3, cluster, 0.7), cluster="cluster")
        events.append(
            [
                covered(result.tidy("combined"), 1, "joint").all(),
                covered(result.contrasts("combined"), 0, "joint").all(),
                result.homogeneity("combined").p_value[0] > 0.05,
            ]
        )
    for kind in np.transpose(events):
        assert_rate(kind, 0.95)


def test_falsification_rejects_when_overlap_and_effect_go_together():
    rng, second = np.random.default_rng(2), np.arange(100_000) % 2
    e, effect = np.where(second, 0.1, 0.5), 2.0 * second
    a = rng.random(len(e)) < e
    data = pd.DataFrame({"y": a * effect + rng.normal(size=len(e)), "a": a, "propensity": e})
    result = oracle(data.assign(outcome_control=0, outcome_treated=effect), groups=None)
    table = result.tidy().set_index("estimator")
    assert table.estimate["semiparametric"] == pytest.approx(2 * 0.09 / (0.25 + 0.09), abs=0.03)
    assert table.estimate["nonparametric"] == pytest.approx(1, abs=0.03)
    assert result.falsification().rejected[0]
    assert result.tidy("recommended").estimator[0] == "nonparametric"


def test_worst_case_coverage_is_that_of_a_simulated_choice():
    covariance = np.array([[1.0, 0.9], [0.9, 1.8]])
    pooled = gw.pool_splits([[0, 0]], [covariance], labels=["All"])
    best = pooled.tidy("combined").iloc[0]
    semi, non = np.random.default_rng(3).multivariate_normal([0, 0], covariance, 200_000).T
    coverages = []
    for bias in np.linspace(0, 4, 41):
        rejected = np.abs(semi + bias - non) > 1.96 * pooled.falsification().std_error[0]
        combined = (best.weight * (semi + bias) + (1 - best.weight) * non) / best.std_error
        coverages.append(np.mean(np.abs(np.where(rejected, non / 1.8**0.5, combined)) < 1.96))
    assert pooled.falsification().worst_case_coverage[0] == pytest.approx(min(coverages), abs=0.004)
