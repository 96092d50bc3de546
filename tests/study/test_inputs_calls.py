"""Names, options, indexes and units: what must change a result, and what must not."""

import pickle

import numpy as np
import pandas as pd
import pytest
from input_helpers import (
    ROWS,
    assert_same,
    fit,
    noted,
    numbers,
    predictions_for,
    refusal,
    sizes,
    study,
)
from sklearn.ensemble import RandomForestRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import groupwise_nb as gw

DATA = study()
MADE = predictions_for(DATA)
ORDER = np.random.default_rng(1).permutation(ROWS)
INDEXES = {
    "shuffled": pd.Index(ORDER),
    "duplicated": pd.Index(ORDER % 7),
    "text": pd.Index([f"row {row}" for row in ORDER]),
    "two levels": pd.MultiIndex.from_arrays([ORDER // 4, ORDER % 4]),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_the_index_changes_no_estimate_and_labels_the_predictions(kind):
    data = DATA.set_axis(INDEXES[kind])
    result = fit(data)
    assert_same(result, fit(DATA))
    assert result.predictions().index.equals(data.index)


@pytest.mark.parametrize("kind", INDEXES)
def test_predictions_are_aligned_by_index_unless_that_is_ambiguous(kind):
    data, made = DATA.set_axis(INDEXES[kind]), MADE.set_axis(INDEXES[kind])
    expected = fit(DATA, predictions=MADE)
    assert_same(fit(data, predictions=made), expected)
    if kind == "duplicated":
        assert "repeats labels" in refusal(data, predictions=made[::-1])
    else:
        assert_same(fit(data, predictions=made[::-1]), expected)


def test_predictions_that_may_have_lost_their_index_are_noted():
    shuffled = DATA.iloc[ORDER]
    result = fit(shuffled, predictions=predictions_for(shuffled).reset_index(drop=True))
    assert "index=data.index" in noted(result, "matched by index")


@pytest.mark.parametrize(
    ("made", "said"),
    [
        (MADE[3:], "lack 3 rows"),
        (MADE.rename(columns={"propensity": "propensty"}), "Did you mean 'propensty'"),
        (MADE.assign(propensity=50), "not a percentage"),
        (MADE.assign(outcome_treated=np.nan), "'outcome_treated' is missing for 120 rows"),
        ([MADE, MADE.assign(outcome_mean=1)], "different columns"),
        ([], "this list has 0"),
    ],
)
def test_faulty_predictions_are_refused(made, said):
    assert said in refusal(DATA, predictions=made)


@pytest.mark.parametrize("learner", ["auto", "linear"])
def test_the_unit_and_origin_of_the_outcome_change_nothing_else(learner):
    # In 64ths, every wage is still exact after 1e9 is added.
    wage = (DATA["wage"] * 64).round() / 64
    plain = fit(study(wage=wage), learner=learner)
    for changed, factor in [(wage * 1e9, 1e9), (wage * 1e-9, 1e-9), (wage + 1e9, 1)]:
        result = fit(study(wage=changed), learner=learner)
        np.testing.assert_allclose(numbers(result) / factor, numbers(plain), rtol=1e-4)
        unitless = ["statistic", "df", "weight"]
        np.testing.assert_allclose(result.tidy()[unitless], plain.tidy()[unitless], atol=1e-3)
        assert result.notes == plain.notes


def test_an_unseeded_forest_repeats_on_one_job_or_two_and_nothing_given_is_modified():
    learner = make_pipeline(StandardScaler(), RandomForestRegressor(n_estimators=3))
    data = study(area=DATA["area"] + " ", age=DATA["age"].where(DATA.index > 3))
    table_before, learner_before = data.copy(), pickle.dumps(learner)
    first, *others = (fit(data, learner=learner, n_jobs=jobs).tidy() for jobs in (1, 1, 2))
    for other in others:
        pd.testing.assert_frame_equal(first, other, check_exact=True)
    pd.testing.assert_frame_equal(data, table_before)
    assert pickle.dumps(learner) == learner_before


def test_editing_the_table_afterwards_changes_no_result():
    data = study(age=DATA["age"] * 1.0)
    result, expected = fit(data), fit(data.copy())
    data.loc[:, ["wage", "age"]] = 0.0
    pd.testing.assert_frame_equal(result.balance(), expected.balance())
    pd.testing.assert_frame_equal(result.arm_means(), expected.arm_means())


@pytest.mark.parametrize(
    ("options", "meant"),
    [
        ({"outcome": "wages"}, "wage"),
        ({"treatment": "Traind"}, "trained"),
        ({"covariates": ["aeg"]}, "age"),
        ({"groups": "aera"}, "area"),
        ({"groups": gw.rules({"Young": "agee < 40"})}, "age"),
        ({"cluster": "schol"}, "school"),
        ({"weights": "agge"}, "age"),
        ({"learner": "forrest"}, "forest"),
        ({"estimand": "ATT"}, "att"),
        ({"aggregation": "means"}, "mean"),
        ({"clusters": "school"}, "cluster"),
    ],
)
def test_a_slip_is_refused_with_the_nearest_name(options, meant):
    assert f"Did you mean {meant!r}?" in refusal(DATA, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"folds": 1},
        {"repeats": 2.5},
        {"clip": 0.5},
        {"seed": None},
        {"small_sample": "False"},
        {"covariates": None},
        {"outcome": DATA["wage"]},
        {"treated": [1, 2]},
        {"learner": RandomForestRegressor},
        {"groups": {"Young": "age < 40"}},
    ],
    ids=lambda options: next(iter(options)),
)
def test_an_impossible_option_is_refused_by_name(options):
    assert next(iter(options)) in refusal(DATA, **options)


@pytest.mark.parametrize(
    "names",
    [
        ["net wage", "was.trained", "age [years]", "área", 'school\'s "id"'],
        ["<b>", "=1+1", "a`b", "{0}", "\\"],
        [4, 3, 2, 1, 0],
        [2020, "trained", 0, "area", -1],
    ],
)
def test_any_name_works_in_every_role(names):
    outcome, treatment, age, area, school = names
    rule = f"`{str(age).replace('`', '``')}` >= 20"
    result = fit(
        DATA.set_axis(names, axis=1),
        outcome=outcome,
        treatment=treatment,
        covariates=[age],
        groups=[area, gw.rules({"adult": rule})],
        cluster=school,
    )
    assert list(sizes(result)) == ["Rural, adult", "Urban, adult"]
    assert_same(result, fit(DATA, cluster="school"))
    assert result.balance()["covariate"].iloc[0] == str(age)


def test_the_chance_of_the_wrong_arm_is_noted_though_it_is_right_on_average():
    data = study(p=[0.2, 0.8] * 60)
    data["trained"] = (data.index // 2 % 5 < 5 * data["p"]).astype(int)
    assert fit(data, known_propensity="p").notes == ()
    flipped = fit(data.assign(p=1 - data["p"]), known_propensity="p")
    assert "stated chance is -1.00" in noted(flipped, "known_propensity")


def test_a_known_propensity_that_the_data_contradict_is_noted():
    data = study(rows=600)
    assert "share treated is 0.5" in noted(fit(data, known_propensity=1 / 3), "known_propensity")
    assert fit(data, known_propensity=0.47).notes == ()
    thrice = data.assign(weight=3 - 2 * data["trained"])
    assert fit(thrice, known_propensity=0.25, weights="weight").notes == ()


def test_common_slips_are_told_their_cause(tmp_path):
    data = study()
    result = fit(data, repeats=2)
    assert "not a whole Series" in refusal(data, cluster=data["school"])
    assert "not joined by commas" in refusal(data, covariates=["age,school"])
    assert "several repeats" in refusal(data, predictions=result.predictions(), learner="auto")
    with pytest.raises(gw.InputError, match="Did you mean 'level'"):
        result.tidy(levels=0.9)
    with pytest.raises(gw.InputError, match=r"should end in \.html"):
        result.report(tmp_path / "report.pdf")


def test_without_groups_the_effect_is_the_overall_one():
    data = pd.DataFrame({"a": [0, 1] * 20, "noise": [1, 1, -1, -1] * 10}).eval("y = 3 * a + noise")
    result = gw.fit(data, outcome="y", treatment="a", covariates=[], learner="linear", repeats=1)
    table = result.tidy("nonparametric")
    assert table.group.tolist() == ["All"] and table.estimate[0] == pytest.approx(3, abs=0.2)
