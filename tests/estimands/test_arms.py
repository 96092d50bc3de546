"""Several treated arms against one control."""

import doubleml
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.dummy import DummyClassifier, DummyRegressor

import groupwise_nb as gw

pytestmark = pytest.mark.filterwarnings("ignore::groupwise_nb.GroupwiseWarning")

ARMS = ["placebo", "low", "high"]
ROLES = {"outcome": "y", "treatment": "arm", "treated": ["low", "high"], "control": "placebo"}
QUICK = {"learner": "linear", "repeats": 1, "n_jobs": 1}


def study(n=900, slope=0.0):
    rng = np.random.default_rng(2)
    x = rng.normal(size=n)
    odds = np.exp(np.outer(x, [0, slope, -slope]))
    chances = odds / odds.sum(axis=1, keepdims=True)
    code = (rng.random(n)[:, None] > chances.cumsum(axis=1)).sum(axis=1)
    data = pd.DataFrame({"x": x, "g": rng.integers(0, 2, n), "code": code})
    data["arm"], data["y"] = np.array(ARMS)[code], x + code * (1 + x) + rng.normal(size=n)
    for at in range(3):
        data[f"propensity_{at}"], data[f"outcome_{at}"] = chances[:, at], x + at * (0.8 + x)
    return data


def test_with_no_covariates_the_arms_differ_by_their_means():
    data = study()
    result = gw.fit(data, **ROLES, covariates=[], groups=None, small_sample=False)
    means = data.groupby("arm").y.agg(["mean", "sem"]).loc[ARMS]
    table = result.tidy("nonparametric")
    assert table.arm.tolist() == ["low", "high"]
    np.testing.assert_allclose(table.estimate, means["mean"][1:] - means["mean"].iloc[0], atol=0.01)
    np.testing.assert_allclose(result.arm_means().estimate, means["mean"], atol=0.01)
    shared = means["sem"].iloc[0] ** 2
    expected = np.diag(means["sem"][1:] ** 2) + shared
    np.testing.assert_allclose(result.vcov("nonparametric"), expected, rtol=0.05)
    pair = result.contrasts("nonparametric", between="arms").iloc[0]
    assert pair.contrast == "high - low"
    assert pair.std_error == pytest.approx(np.hypot(*means["sem"][1:]), rel=0.03)


def test_the_scores_are_doubleml_s_on_the_same_predictions():
    data = study(slope=0.6)
    result = gw.fit(
        data, **ROLES, covariates=["x"], groups=None, predictions=data, small_sample=False, clip=0
    )
    theirs = doubleml.DoubleMLAPOS(
        doubleml.DoubleMLData(data[["y", "code", "x"]], "y", "code"),
        DummyRegressor(),
        DummyClassifier(),
        treatment_levels=[0, 1, 2],
    )
    given = {
        at: {
            "ml_g_d_lvl0": data[["outcome_0"]].to_numpy(),
            "ml_g_d_lvl1": data[[f"outcome_{at}"]].to_numpy(),
            "ml_m": data[[f"propensity_{at}"]].to_numpy(),
        }
        for at in range(3)
    }
    contrast = theirs.fit(external_predictions=given).causal_contrast(reference_levels=0)
    table = result.tidy("nonparametric")
    np.testing.assert_allclose(table.estimate, contrast.thetas, rtol=1e-9)
    np.testing.assert_allclose(table.std_error, contrast.ses, rtol=1e-9)
    np.testing.assert_allclose(result.arm_means().estimate, theirs.coef, rtol=1e-9)


def test_the_semiparametric_estimate_is_that_of_the_two_arms_alone():
    data = study(slope=0.6)
    common = {"covariates": ["x"], "groups": "g", "clip": 0}
    together = gw.fit(data, **ROLES, **common, predictions=data).tidy("semiparametric")
    pair = data.assign(outcome_control=data.outcome_0, outcome_treated=data.outcome_2)
    pair["propensity"] = data.propensity_2 / (data.propensity_0 + data.propensity_2)
    alone = gw.fit(data, **ROLES | {"treated": "high"}, **common, predictions=pair).tidy(
        "semiparametric"
    )
    columns = ["estimate", "std_error", "n", "n_treated"]
    np.testing.assert_allclose(together.query("arm == 'high'")[columns], alone[columns], rtol=1e-6)


def test_every_arm_is_compared_on_the_whole_population():
    data = study(6000, slope=0.8)
    result = gw.fit(data, **ROLES, covariates=["x"], groups=None, **QUICK)
    table = result.tidy("nonparametric")
    # Among the rows of its own two arms, each effect would be off by 0.3 or more.
    assert (
        np.abs(table.estimate - [1, 2]) < 3 * table.std_error
    ).all() and table.std_error.max() < 0.07
    logit = sm.MNLogit(data.code, sm.add_constant(data.x)).fit(disp=False).predict()
    assert np.abs(result.predictions().filter(like="propensity").to_numpy() - logit).mean() < 0.01
    assert (
        result.balance().smd_adjusted.abs().max()
        < 0.1
        < result.balance().smd_unadjusted.abs().min()
    )


@pytest.mark.parametrize(
    "known",
    [
        1 / 3,
        {"low": 1 / 3, "High": 1 / 3},
        dict.fromkeys(ARMS, 0.33),
        {"placebo": "propensity_0", "low": 1 / 3},
    ],
)
def test_known_chances_are_given_per_arm(known, tmp_path):
    data = study()
    common = ROLES | {"covariates": ["x"], "groups": "g", "predictions": data}
    result = gw.fit(data, **common, known_propensity=known)
    pd.testing.assert_frame_equal(result.tidy(), gw.fit(data, **common).tidy(), rtol=1e-6)
    result.save(tmp_path / "arms.gw")
    exec(result.to_code(), names := {"data": data, "predictions": data})
    assert gw.load(tmp_path / "arms.gw").spec == names["result"].spec == result.spec


@pytest.mark.parametrize("sites", [{"cluster": "site"}, {"covariates": ["x", "site"]}], ids=str)
def test_known_chances_go_with_sites(sites):
    data = study().assign(site=lambda table: pd.Categorical(table.index % 30))
    options = ROLES | QUICK | {"covariates": ["x"], "groups": None, "known_propensity": 1 / 3}
    table = gw.fit(data.assign(y=data.y + data.index % 30), **options | sites).tidy("recommended")
    assert (abs(table.estimate - [1, 2]) < 3.5 * table.std_error).all()
    assert table.std_error.max() < 0.2  # it is 0.7 if the sites are ignored


def test_a_wrong_known_chance_is_noted():
    known = {"low": 0.1, "high": 0.4}
    result = gw.fit(study(), **ROLES, covariates=[], groups=None, known_propensity=known, **QUICK)
    assert "the share in 'low' is 0.3" in next(note for note in result.notes if note.serious)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"treated": ["low", "low"]}, "different arms"),
        ({"treated": ["low", "Low"]}, "named twice"),
        ({"treated": ["low", "placebo"]}, "named twice"),
        ({"treated": ["low", "hihg"]}, "Did you mean 'high'"),
        ({"treated": ARMS, "control": None}, "Say with control="),
        ({"known_propensity": 0.5}, "add up to 1"),
        ({"known_propensity": dict.fromkeys(ARMS, 0.25)}, "add up to 0.75"),
        ({"known_propensity": {"low": 0.3}}, "Only one arm may be left out"),
        ({"known_propensity": {"lwo": 0.3, "high": 0.3}}, "not one of the arms"),
        ({"groups": gw.rules({"few": "x > 2.9", "rest": "x <= 2.9"})}, "counting '.*' as treated"),
        ({"covariates": ["code"]}, "treatment recoded"),
    ],
)
def test_bad_arms_are_refused(changes, said):
    with pytest.raises(gw.InputError, match=said):
        gw.fit(study(), **ROLES | {"covariates": [], "groups": None} | changes)


def test_an_arm_left_out_needs_every_chance_stated():
    data = pd.concat([study(), study(300).assign(arm="diet")], ignore_index=True)
    common = ROLES | {"covariates": [], "groups": None} | QUICK
    with pytest.raises(gw.InputError, match="arms that are not in use"):
        gw.fit(data, **common, known_propensity=0.25)
    result = gw.fit(data, **common, known_propensity=dict.fromkeys(ARMS, 0.25))
    assert (result.overlap().propensity_median.round(9) == 0.5).all()
    assert not any(note.serious for note in result.notes)
