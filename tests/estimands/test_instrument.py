"""The effect among compliers."""

import doubleml
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.dummy import DummyClassifier, DummyRegressor

import groupwise_nb as gw

pytestmark = pytest.mark.filterwarnings("ignore::groupwise_nb.GroupwiseWarning")

ROLES = {"outcome": "y", "treatment": "a", "instrument": "z"}


def study(n=1200, compliers=(0.6, 0.6), always=0.15):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(
        {"x": rng.normal(size=n), "g": np.arange(n) % 2, "z": rng.binomial(1, 0.5, n)}
    )
    keen = rng.random(n)
    data["a"] = 1 * (
        (keen < always) | (data.z == 1) & (keen < always + np.array(compliers)[data.g])
    )
    data["y"] = data.x + 2 * data.a - 3 * keen + rng.normal(size=n)
    return data


def raw_means(data):
    """Predictions that are each group's means by instrument."""
    given = pd.DataFrame({"propensity": data.groupby("g").z.transform("mean")})
    for name, column in {"outcome": "y", "uptake": "a"}.items():
        means = data.groupby(["g", "z"])[column].mean().unstack()
        given[[f"{name}_control", f"{name}_treated"]] = means.loc[data.g].to_numpy()
    return given


def by_group(data, **options):
    options = {"covariates": [], "groups": "g", "small_sample": False} | options
    return gw.fit(data, **ROLES, **options, predictions=raw_means(data))


@pytest.mark.parametrize("always", [0, 0.15])
@pytest.mark.parametrize("coding", [[0, 1], [1, 0], ["won", "lost"]])
def test_with_no_covariates_it_is_the_wald_ratio(always, coding):
    data = study(always=always)
    gaps = data.groupby("z")[["y", "a"]].mean().diff().iloc[1]
    result = gw.fit(data.assign(z=np.array(coding)[data.z]), **ROLES, covariates=[], groups=None)
    np.testing.assert_allclose(result.tidy().estimate, gaps.y / gaps.a, rtol=0.005)
    assert result.first_stage().estimate[0] == pytest.approx(gaps.a, rel=0.005)
    assert result.tidy().n_treated[0] == result.overall().n_treated[0] == data.a.sum()


def test_both_estimators_are_doubleml_s_on_the_same_predictions():
    data = study()
    given = raw_means(data).assign(propensity=0.5 + data.x.clip(-2, 2) / 20)
    given[["outcome_control", "outcome_treated"]] += data[["x"]].to_numpy()
    table = gw.fit(
        data, **ROLES, covariates=["x"], groups=None, predictions=given, small_sample=False
    ).tidy()
    e, y0, y1, a0, a1 = given.to_numpy().T[:, :, None]
    theirs = doubleml.DoubleMLData(data[["y", "a", "z", "x"]], "y", "a", z_cols="z")
    linear = doubleml.DoubleMLPLIV(theirs, *[DummyRegressor()] * 3)
    linear.fit(
        external_predictions={
            "a": {"ml_l": y0 + e * (y1 - y0), "ml_m": e, "ml_r": a0 + e * (a1 - a0)}
        }
    )
    late = doubleml.DoubleMLIIVM(theirs, DummyRegressor(), DummyClassifier(), DummyClassifier())
    late.fit(
        external_predictions={"a": {"ml_g0": y0, "ml_g1": y1, "ml_m": e, "ml_r0": a0, "ml_r1": a1}}
    )
    np.testing.assert_allclose(table.estimate[:2], [linear.coef[0], late.coef[0]], rtol=1e-9)
    np.testing.assert_allclose(table.std_error[:2], [linear.se[0], late.se[0]], rtol=1e-9)


def test_401k_participation_is_near_two_stage_least_squares():
    roles = {"outcome": "nettfa", "treatment": "p401k", "instrument": "e401k", "groups": None}
    data = gw.datasets.pension_401k()
    result = gw.fit(data, **roles, covariates=["inc", "age", "marr", "fsize"], repeats=1, n_jobs=1)
    found = result.tidy("nonparametric").iloc[0]
    assert found.conf_low < 9.419 < found.conf_high and found.std_error < 2.2
    assert result.first_stage().estimate[0] == pytest.approx(0.69, abs=0.02)


def reduced_form_p(data, effect):
    return (
        smf.ols("rest ~ z", data.assign(rest=data.y - effect * data.a))
        .fit(cov_type="HC0")
        .pvalues["z"]
    )


def test_a_modest_first_stage_gets_the_interval_of_anderson_and_rubin():
    data = study(compliers=(0.7, 0.2))
    result = by_group(data)
    stage, table = result.first_stage(), result.tidy("recommended")
    assert stage.inverted.tolist() == [False, True] and not stage.weak.any()
    own = data[data.g == 1]
    assert stage.f_statistic[1] == pytest.approx(
        smf.ols("a ~ z", own).fit(cov_type="HC0").tvalues["z"] ** 2
    )
    assert table.estimator[1] == "nonparametric"
    assert [
        reduced_form_p(own, end) for end in (table.conf_low[1], table.conf_high[1])
    ] == pytest.approx([0.05] * 2)
    assert result.tidy("recommended", null=1).p_value[1] == pytest.approx(reduced_form_p(own, 1))


def test_a_useless_instrument_gives_an_unbounded_interval_everywhere(tmp_path):
    data = study(compliers=(0.7, 0))
    data.loc[data.g == 1, "a"] = 1 * (data.groupby(["g", "z"]).cumcount() % 7 == 0)
    data["y"] += data.z * data.g  # so that some effects are still ruled out
    result = by_group(data)
    weak = result.tidy("recommended").iloc[1]
    assert (weak.conf_low, weak.conf_high, weak.joint_high) == (-np.inf, np.inf, np.inf)
    assert reduced_form_p(data[data.g == 1], weak.gap_low) == pytest.approx(0.05)
    assert [
        note.groups for note in result.notes if note.kind == "weak_instrument" and note.serious
    ] == [("1",)]
    assert result.contrasts().p_value.isna().all() and np.isnan(result.falsification().p_value[1])
    with pytest.raises(gw.InputError, match="strong enough in fewer than two groups"):
        result.homogeneity()
    result.export(tmp_path / "table.csv"), result.report(tmp_path / "report.html")
    assert pd.read_csv(tmp_path / "table.csv").conf_high.iloc[-1] == np.inf
    assert "unbounded" in repr(result) and "unbounded" in (tmp_path / "report.html").read_text()
    assert result.plot().data["values"][-1]["arrow_right"] is not None
    result.save(tmp_path / "weak.gw")
    pd.testing.assert_frame_equal(gw.load(tmp_path / "weak.gw").tidy(), result.tidy())


def test_a_group_in_which_nobody_is_treated_has_no_estimate():
    result = by_group(study(compliers=(0.7, 0), always=0))
    last = result.tidy("recommended").iloc[1]
    assert np.isnan(last.estimate) and last.conf_high == np.inf and "unbounded" in repr(result)


def test_a_group_that_is_moved_the_other_way_is_noted():
    data = study(compliers=(0.8, 0.4))
    data["z"] = data.z ^ data.g
    assert [note.groups for note in by_group(data).notes if note.kind == "defiers"] == [("1",)]


def test_the_outcome_s_unit_changes_nothing_else():
    data, common = study(), {"covariates": ["x"], "groups": "g", "learner": "linear", "n_jobs": 1}
    small, large = (
        gw.fit(data.assign(y=data.y * unit), **ROLES, **common).tidy() for unit in (1e-4, 1e4)
    )
    np.testing.assert_allclose(large.std_error, 1e8 * small.std_error, rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "options", "said"),
    [
        ({}, {"instrument": "a"}, "both the treatment and the instrument"),
        ({}, {"covariates": ["z"]}, "is the instrument"),
        ({}, {"groups": "z"}, "is the instrument"),
        ({}, {"instrument": "x"}, "An instrument has two values"),
        ({"z": lambda data: data.z + data.g}, {}, "An instrument has two values"),
        ({"a": lambda data: data.a + data.g}, {"treated": 1, "control": 0}, "undo the instrument"),
        ({"z": lambda data: data.z + 1}, {"known_propensity": 0.4}, "chance of either"),
        ({"copy": lambda data: 5 * data.a}, {"covariates": ["copy"]}, "treatment recoded"),
    ],
)
def test_a_bad_instrument_is_refused(changes, options, said):
    with pytest.raises(gw.InputError, match=said):
        gw.fit(study().assign(**changes), **ROLES | {"covariates": [], "groups": None} | options)


def test_those_who_refuse_the_offer_may_be_lost_more_often():
    data = study(400, always=0)
    refused = data.query("z == 1 and a == 0")
    whole = pd.concat([data, refused], ignore_index=True)  # each refuser has a twin, who is lost
    options = ROLES | {"covariates": [], "groups": None, "learner": "linear", "repeats": 1}
    means = whole.assign(died=whole.y < -2).groupby("z")[["y", "died", "a"]].mean().diff().iloc[1]
    twin = whole.index >= len(data)
    lost = gw.fit(whole.assign(y=whole.y.mask(twin)), **options, n_jobs=1)
    assert lost.overall().estimate[0] == pytest.approx(means.y / means.a, abs=0.05)
    assert "instrument, treatment taken and covariates" in " ".join(lost.notes)
    times = whole.assign(t=np.where(twin, 1, np.where(whole.y < -2, 2, 4)), d=~twin)
    censored = gw.fit(times, **options | {"outcome": gw.survival("t", "d", horizon=3)}, n_jobs=1)
    assert censored.overall().estimate[0] == pytest.approx(means.died / means.a, abs=0.01)
