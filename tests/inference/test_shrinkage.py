"""Shrunk effects agree with a direct integration, and keep the promises that their page makes."""

import itertools
import shlex

import numpy as np
import pandas as pd
import pytest
import view_cases as cases
from scipy import special
from studies import confounded, covered, oracle

import groupwise_nb as gw
from groupwise_nb.cli import main
from groupwise_nb.inference.estimates import estimates_of
from groupwise_nb.inference.shrinkage import shrink

SCHOOLS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "joint_low", "joint_high"]


def pooled(values, covariance):
    both = np.kron(np.ones((2, 2)), covariance)
    return gw.pool_splits([np.tile(values, 2)], [both], labels=range(len(values)))


def by_integration(values, covariance, table):
    """Means, deviations and the chances below the bounds, by conditioning a joint normal."""
    pairs = [a - b for a, b in itertools.combinations(np.eye(len(values)), 2)]
    scale = 1.5 * np.sqrt(np.median([pair @ covariance @ pair for pair in pairs]) / 2)
    totals, mass, ends = 0, 0, table[["conf_low", "conf_high"]].to_numpy().T
    for share in (np.arange(2000) + 0.5) / 2000:
        spread = scale * np.sqrt(1 / share - 1)
        prior = spread**2 * np.eye(len(values)) + (1e3 * scale) ** 2
        gain = np.linalg.solve(prior + covariance, prior).T
        mean, sd = gain @ values, np.sqrt(np.diag(gain @ covariance))
        deviance = np.linalg.slogdet(prior + covariance)[1]
        weight = np.exp(-(deviance + values @ np.linalg.solve(prior + covariance, values)) / 2)
        bounds = special.ndtr((ends - mean) / sd)
        totals, mass = totals + weight * np.array([mean, mean**2 + sd**2, *bounds]), mass + weight
    mean, square, low, high = totals / mass
    return mean, np.sqrt(square - mean**2), low, high


@pytest.mark.parametrize(("size", "correlation"), [(8, 0), (8, 0.7), (2, 0)])
def test_the_eight_schools_agree_with_a_direct_integration(size, correlation):
    lags = np.abs(np.subtract.outer(range(size), range(size)))
    values, covariance = SCHOOLS[:size], correlation**lags * np.outer(*[ERRORS[:size]] * 2)
    table = pooled(values, covariance).shrunk()
    mean, deviation, low, high = by_integration(values, covariance, table)
    assert np.allclose(table.estimate, mean, atol=1e-3)
    assert np.allclose(table.std_error, deviation, atol=1e-3)
    assert np.allclose([low, 1 - high], 0.025, atol=1e-4)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_outcome_s_units_and_origin_do_not_matter(unit):
    table = pooled(SCHOOLS, np.diag(ERRORS**2)).shrunk()
    other = pooled(unit * (SCHOOLS + 1000), np.diag((unit * ERRORS) ** 2)).shrunk()
    shift = [1000 * (name != "std_error") for name in NUMBERS]
    assert np.allclose(other[NUMBERS] / unit - shift, table[NUMBERS], atol=1e-3)
    assert np.allclose(other.shrinkage, table.shrinkage)


def test_shrinkage_is_the_share_moved_and_a_shared_error_adds_none():
    alone, shared = (pooled(SCHOOLS, 100 * np.eye(8) + common).shrunk() for common in (0, 500))
    moved = (alone.unshrunk - alone.estimate) / (alone.unshrunk - alone.factor_mean)
    assert np.allclose(moved, alone.shrinkage) and np.allclose(alone.factor_mean, SCHOOLS.mean())
    assert np.allclose(shared.shrinkage, alone.shrinkage)


def test_the_p_value_agrees_with_the_interval():
    result = pooled(SCHOOLS, np.diag(ERRORS**2))
    table = result.shrunk(level=0.9)
    assert np.allclose(result.shrunk(null=table.conf_low).p_value, 0.1)
    assert np.allclose(result.shrunk(null=table.joint_high).p_adjusted, 0.1)


def test_groups_that_are_far_apart_keep_their_plain_intervals():
    data = confounded(0, clusters=8)
    data["outcome_treated"] += 1000 * data.group
    data["y"] += 1000 * data.group * data.a
    result = oracle(data, cluster="cluster")
    plain, table = result.tidy("recommended"), result.shrunk()
    assert list(table) == [*plain, "shrinkage", "factor_mean", "unshrunk", "note"]
    assert np.allclose(table[NUMBERS[:4]], plain[NUMBERS[:4]], atol=1e-3)


def test_two_hundred_groups():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=200)
    table = pooled(truth + rng.normal(size=200), np.eye(200)).shrunk(adjust="sidak")
    assert abs(table.shrinkage.mean() - 0.5) < 0.15 and covered(table, truth).mean() > 0.9


def test_intervals_cover_with_fewer_clusters_than_groups():
    rng, inside = np.random.default_rng(0), []
    for _ in range(60):
        truth = rng.normal(size=40)
        totals = truth + np.sqrt(10) * rng.normal(size=(10, 40))
        effects = estimates_of(
            totals.mean(axis=0), np.cov(totals.T) / 10, df=9, shared=np.ones((40, 40))
        )
        inside.append(np.abs(shrink(effects).tail(truth, 1) - 0.5) < 0.475)
    assert np.mean(inside) > 0.92


def test_each_factor_is_shrunk_as_it_is_alone():
    data = confounded(1).assign(site=lambda rows: rows.cluster % 4)
    both = oracle(data, groups=gw.each("group", "site")).shrunk()
    alone = pd.concat(oracle(data, groups=name).shrunk() for name in ("group", "site"))
    assert np.allclose(both[NUMBERS[:4]], alone[NUMBERS[:4]])


def test_a_group_without_variation_is_left_out_and_pulls_no_other():
    data = confounded(2, groups=4)
    data.loc[data.group == 0, ["y", "outcome_control", "outcome_treated"]] = 0.0
    table, rest = oracle(data).shrunk(), oracle(data[data.group > 0]).shrunk()
    assert np.isnan(table.estimate[0]) and table.note[0].startswith("Left out")
    assert np.allclose(table[NUMBERS][1:], rest[NUMBERS])


def test_ratios_are_shrunk_as_logarithms():
    result = oracle(confounded(3).assign(y=lambda rows: rows.y.abs()))
    ratios, table = result.ratios(), result.shrunk(scale="ratio")
    logs = pooled(np.log(ratios.estimate), np.diag(ratios.log_std_error**2)).shrunk()
    assert np.allclose(
        np.log(table[["estimate", "factor_mean"]]), logs[["estimate", "factor_mean"]]
    )


def test_one_group_is_refused():
    with pytest.raises(gw.InputError, match="one group"):
        cases.one_group().shrunk()


def test_the_command_prints_and_exports_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    confounded(4).to_csv("study.csv", index=False)
    roles = "--outcome y --treatment a --covariates --groups group --predictions study.csv"
    assert main(shlex.split(f"fit study.csv {roles} --shrunk --export t.csv --save r.gw")) == 0
    assert np.allclose(pd.read_csv("t.csv").shrinkage, gw.load("r.gw").shrunk().shrinkage)
    assert "Moved" in capsys.readouterr().out
