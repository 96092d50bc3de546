"""`robust=True`: the recommended interval keeps its level at the worst bias, wherever shown."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from studies import fit, oracle

import groupwise_nb as gw
from groupwise_nb.cli import main


def worst_coverage(covariance, level, kind, groups=1, **options):
    """Follow the rule on normal draws, with the half-widths that `tidy` gives on either branch."""
    agree, conflict = (
        gw.pool_splits(
            [np.repeat([gap, 0], groups)],
            [np.kron(covariance, np.eye(groups))],
            labels=list("ABCD"[:groups]),
        )
        .tidy("recommended", level=level, **options)
        .iloc[0]
        for gap in (0, 100)
    )
    assert (agree.estimator, conflict.estimator) == ("combined", "nonparametric")
    semi, non = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 100_000).T
    gap_error, coverages = np.std(semi - non), []
    for bias in np.linspace(0, 5, 26) * gap_error:
        combined = agree.weight * (semi + bias) + (1 - agree.weight) * non
        inside = np.where(
            np.abs(semi + bias - non) > 1.96 * gap_error,
            np.abs(non) < conflict[f"{kind}_high"],
            np.abs(combined) < agree[f"{kind}_high"],
        )
        coverages.append(inside.mean())
    return min(coverages) ** groups


@pytest.mark.parametrize("level", [0.8, 0.95])
@pytest.mark.parametrize("covariance", [[[1, 1], [1, 1.3]], [[1, 0.5], [0.5, 4]]], ids=str)
def test_the_worst_case_is_the_stated_level(covariance, level):
    assert worst_coverage(covariance, level, "conf") < level - 0.05
    assert worst_coverage(covariance, level, "conf", robust=True) == pytest.approx(level, abs=0.005)
    assert worst_coverage(covariance, level, "joint", groups=4, robust=True) > level - 0.005


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    x = rng.normal(size=600)
    a = rng.binomial(1, propensity := expit(1.5 * x))
    table = pd.DataFrame({"y": x + a + rng.normal(size=600), "a": a, "group": np.arange(600) % 2})
    return table.assign(x=x, propensity=propensity, outcome_control=x, outcome_treated=x + 1)


def test_only_what_the_test_chose_is_widened(data):
    result = oracle(data)
    plain, robust = result.tidy(), result.tidy(robust=True)
    chosen = plain.recommended
    assert (robust.conf_high > plain.conf_high + 0.02)[chosen].all()
    assert (robust.p_value > plain.p_value)[chosen].all()
    pd.testing.assert_frame_equal(
        robust[~chosen].filter(like="conf"), plain[~chosen].filter(like="conf")
    )
    assert np.allclose(
        *(table[["estimate", "std_error", "statistic"]] for table in (plain, robust))
    )
    at_the_end = result.tidy("recommended", robust=True, null=robust.conf_low[chosen])
    assert np.allclose(at_the_end.p_value, 0.05)
    with pytest.raises(gw.InputError, match="robust must be True or False"):
        result.tidy(robust="no")


def test_nothing_is_widened_where_nothing_was_chosen(data):
    treated = oracle(data, estimand="att")
    pd.testing.assert_frame_equal(treated.tidy(robust=True), treated.tidy())
    took = (data.a == 1) & (data.index % 10 < 2)
    options = {"treatment": "took", "instrument": "a", "learner": "linear", "repeats": 1}
    weak = fit(data.assign(took=took), covariates=["x"], **options)
    pd.testing.assert_frame_equal(weak.tidy(robust=True), weak.tidy())


@pytest.mark.parametrize("groups", ["group", None])
def test_charts_and_files_show_the_same_interval(data, groups, tmp_path):
    result = oracle(data, groups=groups)
    high = result.tidy("recommended", robust=True).conf_high.iloc[-1]
    for table in ("summary", "forest"):
        result.export(tmp_path / "table.csv", table=table, robust=True)
        assert pd.read_csv(tmp_path / "table.csv").conf_high.iloc[-1] == pytest.approx(high)
    for kind in ("effects", "forest"):
        chart = result.plot(kind, robust=True).to_json(validate=False)
        assert f"{high:.9f}"[:-3] in chart and "widened" in chart
    with pytest.raises(gw.InputError, match="no recommended interval"):
        result.plot("contrasts", robust=True)


def test_the_command_and_its_report(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data.to_csv("d.csv", index=False)
    line = "fit d.csv --outcome y --treatment a --covariates x --predictions d.csv"
    assert main(line.split()) == 0
    assert "may cover less than 90%" in " ".join(capsys.readouterr().out.split())
    assert main(f"{line} --robust --export t.csv --report r.html".split()) == 0
    expected = oracle(data, groups=None).tidy(robust=True)
    assert np.allclose(pd.read_csv("t.csv").conf_high, expected.conf_high)
    for text in (capsys.readouterr().out, (tmp_path / "r.html").read_text(encoding="utf-8")):
        assert f"to {expected.conf_high[expected.recommended].item():.3f}" in text
        assert "intervals are robust" in text and "may cover less" not in text
