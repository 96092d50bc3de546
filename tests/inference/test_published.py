"""Agreement with the paper's table and with the authors' R code."""

import numpy as np
import pandas as pd
import pytest
from studies import oracle

import groupwise_nb as gw

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "joint_low", "joint_high"]
PRINTED = {
    ("Central City", "semiparametric"): [2.119, 0.292, 1.547, 2.691, 1.422, 2.816],
    ("Central City", "nonparametric"): [2.236, 0.344, 1.561, 2.912, 1.414, 3.059],
    ("Central City", "combined"): [2.119, 0.292, 1.547, 2.691, 1.422, 2.816],
    ("Rural", "semiparametric"): [0.591, 0.361, -0.115, 1.298, -0.270, 1.452],
    ("Rural", "nonparametric"): [0.606, 0.379, -0.137, 1.349, -0.300, 1.511],
    ("Rural", "combined"): [0.591, 0.361, -0.115, 1.298, -0.270, 1.452],
    ("Urban", "semiparametric"): [2.033, 0.325, 1.395, 2.670, 1.256, 2.809],
    ("Urban", "nonparametric"): [2.104, 0.321, 1.476, 2.733, 1.338, 2.870],
    ("Urban", "combined"): [2.079, 0.319, 1.454, 2.703, 1.317, 2.840],
}


@pytest.fixture(scope="module")
def ecls_k(reference):
    estimates = pd.read_csv(reference / "ecls_k_split_estimates.csv").to_numpy()
    covariances = pd.read_csv(reference / "ecls_k_split_covariances.csv").to_numpy()
    labels = ["Central City", "Rural", "Urban"]
    return gw.pool_splits(estimates, covariances.reshape(-1, 6, 6), labels=labels)


def test_the_ecls_k_table_to_its_three_decimals(ecls_k):
    table = ecls_k.tidy(adjust="sidak").set_index(["group", "estimator"])[COLUMNS].round(3)
    assert {key: row.tolist() for key, row in table.iterrows()} == PRINTED
    assert ecls_k.tidy("combined").weight.round(3).tolist() == [1, 1, 0.359]
    assert ecls_k.falsification().statistic.round(3).tolist() == [0.592, 0.021, 0.522]


def test_worst_case_coverage_on_ecls_k(ecls_k):
    found = ecls_k.falsification().worst_case_coverage
    np.testing.assert_allclose(found, [0.875, 0.93, 0.947], atol=0.005)


@pytest.mark.parametrize("clustered", [False, True])
def test_the_authors_r_results(reference, clustered):
    data = pd.read_csv(reference / "case.csv")
    expected = pd.read_csv(reference / "case_expected.csv")
    expected = expected[expected.clustered == clustered]
    result = oracle(data, cluster="cluster" if clustered else None, small_sample=False)
    assert len(expected) == len(result.tidy())
    for estimator, rows in expected.groupby("estimator"):
        ours = result.tidy(estimator)
        assert ours.group.tolist() == rows.group.astype(str).tolist()
        np.testing.assert_allclose(ours[COLUMNS[:2]], rows[COLUMNS[:2]], rtol=0, atol=1e-9)
    combined = expected[expected.estimator == "combined"]
    ours = [result.tidy("combined").weight, result.falsification().statistic]
    np.testing.assert_allclose(ours, combined[["combined_weight", "falsification"]].T, atol=1e-9)


def test_balance_statistics_of_lme4(reference):
    result = oracle(pd.read_csv(reference / "case.csv"), covariates=["x"], cluster="cluster")
    found = (
        result.balance(centred=False)
        .set_index("covariate")
        .loc["x", ["t_unadjusted", "t_adjusted"]]
    )
    np.testing.assert_allclose(found, [2.142554, -0.689227], atol=1e-6)
