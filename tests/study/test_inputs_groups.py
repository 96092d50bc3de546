"""Groups and clusters: their labels, their sizes, and the notes on them."""

import numpy as np
import pandas as pd
import pytest
from input_helpers import (
    QUICK,
    ROLES,
    ROWS,
    assert_same,
    cycled,
    fit,
    noted,
    numbers,
    predictions_for,
    refusal,
    rows_dropped,
    sizes,
    study,
    with_cells,
)

import groupwise_nb as gw
from groupwise_nb.core.advice import Setting

DATA = study()
AGE, ROW = DATA["age"], np.arange(ROWS)
MADE = predictions_for(DATA)


def divided(data, groups="area"):
    return fit(data, groups=groups, predictions=MADE)


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (cycled(2, 0, 1), ["0", "1", "2"]),
        (cycled(10.0, 1.0, 2.0), ["1", "2", "10"]),
        (cycled("10", "1", "2"), ["1", "2", "10"]),
        (cycled("Site 10", "site 2"), ["site 2", "Site 10"]),
        (cycled(True, False), ["False", "True"]),
        (cycled("NA", "EU"), ["EU", "NA"]),
        (cycled("None", "Primary"), ["None", "Primary"]),
        (cycled("=1+1", "<script>"), ["<script>", "=1+1"]),
        (pd.Categorical(cycled("high", "low"), ["low", "mid", "high"], True), ["low", "high"]),
        (pd.cut(AGE, [0, 9, 40, 100]), ["(9, 40]", "(40, 100]"]),
    ],
)
def test_labels_are_text_in_natural_order_without_unused_levels(values, labels):
    assert list(sizes(divided(study(area=values)))) == labels


def test_each_label_has_its_own_rows():
    data = study(area=cycled(10, 1, 2))
    data["wage"] = AGE / 10 + data["area"] * data["trained"]
    np.testing.assert_allclose(divided(data).tidy("nonparametric")["estimate"], [1, 2, 10])


def test_spellings_of_a_label_are_one_group_or_are_noted():
    spelled = cycled("Urban", "urban ", "URBAN", "Urban", "Rural")
    result = divided(study(area=spelled))
    assert sizes(result) == {"Rural": 24, "Urban": 96}
    assert "'URBAN', 'Urban', 'urban'" in noted(result, "taken as the same level")
    genotypes = pd.Categorical(cycled("AA", "Aa", "aa"), ordered=True)
    result = divided(study(area=genotypes))
    assert len(sizes(result)) == 3 and noted(result, "kept apart")


def test_quantiles_and_cuts_agree_with_pandas():
    data = study(income=np.random.default_rng(2).lognormal(10, 1, ROWS))
    for groups, expected in [
        (gw.quantiles("income", 4), pd.qcut(data["income"], 4)),
        (gw.cut("age", [30, 45]), pd.cut(AGE, [-np.inf, 30, 45, np.inf])),
    ]:
        assert_same(divided(data, groups), divided(data.assign(area=expected)))


def test_tied_quantiles_give_fewer_groups_and_a_note():
    result = divided(study(visits=cycled(0, 0, 0, 0, 0, 0, 0, 0, 1, 5)), gw.quantiles("visits", 4))
    assert sizes(result) == {"visits <= 0": 96, "visits > 0": 24}
    assert "2 groups instead of 4" in noted(result, "tied values")


def test_cuts_on_dates_single_precision_and_empty_intervals():
    seen = pd.to_datetime(cycled("2020-01-31", "2020-02-01", "2021-01-01"))
    data = study(seen=seen, dose=np.float32(cycled(0.1, 0.2)))
    assert list(sizes(divided(data, gw.cut("seen", ["2020-01-31"]))).values()) == [40, 80]
    result = divided(data, gw.cut("dose", [0.1, 7]))
    assert sizes(result) == {"dose <= 0.1": 60, "0.1 < dose <= 7": 60}
    assert "'dose > 7'" in noted(result, "hold no rows")


def test_crossed_groups_name_their_numbers():
    result = divided(study(male=cycled(0, 1, 1)), ["area", "male"])
    assert list(sizes(result).items())[:2] == [("Rural, male = 0", 20), ("Rural, male = 1", 40)]


def test_rules_that_overlap_are_refused():
    message = refusal(DATA, groups=gw.rules({"Young": "age <= 40", "Old": "age >= 35"}))
    assert f"'Young' and 'Old' overlap in {AGE.between(35, 40).sum()} rows" in message


def test_rows_that_meet_no_rule_are_dropped_with_a_note():
    data = with_cells(DATA, "age", {0: None})
    groups = gw.rules({"Young": "age < 35", "Old": "not age < 45"})
    result, age = divided(data, groups), data["age"]
    assert sizes(result) == {"Young": (age < 35).sum(), "Old": (age >= 45).sum()}
    assert "'age' is missing in 1" in noted(result, "in none of the groups")


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        ("area != 'Urbn'", "Did you mean 'Urban'"),
        ("area == Urban", "put text in quotes"),
        ("area > 'Rural'", "have no order"),
        ("age == 'old'", "holds numbers"),
        ("age > 200", "No row"),
        ("age", "not a yes/no column"),
    ],
)
def test_a_rule_that_does_not_fit_the_data_is_refused(rule, said):
    assert said in refusal(DATA, groups=gw.rules({"Some": rule}))


def test_a_continuous_column_points_to_quantiles_and_cut():
    message = refusal(DATA, groups="age")
    assert "quantiles('age', 4)" in message and "cut('age'" in message
    assert "rules(" in refusal(DATA, groups="age > 40")


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ([1, 2, 4, 6], "Group 'Tiny' has 1 treated row and 3 control rows"),
        ([0, 1, 3], "Group 'Tiny' has 2 treated rows and 1 control row"),
        ([0, 1, 2, 3], "Group 'Tiny' has all its 4 rows in 1 cluster"),
        ([0, 1, 3, 4], "Group 'Tiny' has all its 2 treated rows in 1 cluster"),
    ],
)
def test_a_group_that_is_too_small_is_refused_with_its_counts(rows, said):
    assert said in refusal(with_cells(DATA, "area", dict.fromkeys(rows, "Tiny")), cluster="school")


def test_a_refusal_tells_of_the_rows_dropped_before_it():
    message = refusal(
        with_cells(DATA, "wage", dict.fromkeys(range(3, 60, 2))), missing_outcome="drop"
    )
    assert "'Rural' has 1 treated row" in message and "Dropped 29 rows" in message


def test_groups_equal_to_clusters_are_refused():
    assert "If the groups are the clusters" in refusal(DATA, cluster="area")


@pytest.mark.parametrize(("rows", "is_noted"), [(18, True), (20, False)])
def test_a_group_with_under_ten_rows_in_an_arm_is_noted(rows, is_noted):
    result = divided(study(area=np.where(rows > ROW, "Few", "Many")))
    assert any("'Few' (9 treated, 9 control)" in note for note in result.notes) == is_noted
    assert len(result.notes) == is_noted


@pytest.mark.parametrize(("rows", "is_noted"), [(36, True), (40, False)])
def test_a_group_with_under_ten_clusters_is_noted(rows, is_noted):
    result = fit(study(area=np.where(rows > ROW, "Few", "Many")), cluster="school")
    assert any("'Few' (9 clusters)" in note for note in result.notes) == is_noted
    assert len(result.notes) == is_noted


def test_an_outcome_that_is_constant_in_a_group_is_noted():
    result = fit(study(wage=np.where(ROW < 60, 0, DATA["wage"] > 5)))
    assert [note.groups for note in result.notes if note.kind == "few_events"] == [("Rural",)]


@pytest.mark.parametrize("seed", range(3))
def test_two_treated_rows_or_clusters_reach_every_training_set(seed):
    for treated, cluster in [(np.isin(ROW, [5, 90]), None), (ROW < 8, "school")]:
        data = study(trained=treated)
        result = fit(data, groups=None, cluster=cluster, folds=5, seed=seed)
        assert result.predictions()["fold"][treated].nunique() == 2


def test_more_folds_than_clusters_are_refused():
    data = study(school=cycled(1, 2, 3))
    assert "3 clusters cannot fill 5 folds" in refusal(data, cluster="school", folds=5)


def test_treatment_of_whole_clusters_has_the_error_of_comparing_cluster_means():
    rng, school = np.random.default_rng(3), np.arange(1200) // 20
    wage = rng.normal(size=60)[school] + rng.normal(size=1200)
    data = study(1200, school=school, trained=school % 2, wage=wage)
    means = data.groupby(["trained", "school"])["wage"].mean().groupby("trained")
    by_hand = np.sqrt((means.var() / means.size()).sum())
    result = fit(data, groups=None, cluster="school", folds=5)
    np.testing.assert_allclose(numbers(result)[:, 1], by_hand, rtol=0.15)
    assert (numbers(fit(data, groups=None))[:, 1] < by_hand / 2).all()


def test_copying_rows_inside_their_cluster_does_not_shrink_the_errors():
    copied = DATA.loc[DATA.index.repeat(4)]
    assert_same(
        fit(copied, cluster="school", predictions=predictions_for(copied)),
        fit(DATA, cluster="school", predictions=MADE),
    )
    once, four = (fit(data, cluster="school", learner="auto", folds=5) for data in (DATA, copied))
    assert (numbers(four)[:, 1] > 0.85 * numbers(once)[:, 1]).all()


def test_every_form_of_a_cluster_gives_the_same_result():
    school, expected = DATA["school"], fit(DATA, cluster="school")
    for values in (school.map("S{:03} ".format), school + 2**60, school.astype("category")):
        assert_same(fit(study(school=values), cluster="school"), expected)
    assert_same(fit(study(school=school % 15), cluster=["area", "school"]), expected)


def test_cluster_identifiers_that_may_be_wrong_are_noted():
    rounded = fit(study(school=(2**54 + DATA["school"]).astype(float)), cluster="school")
    assert "'school'" in noted(rounded, "rounded into one")
    cased = with_cells(study(school=DATA["school"].map("S{}".format)), "school", {0: "s0"})
    assert "separate clusters" in noted(fit(cased, cluster="school"), "differ only in case")


def test_poor_overlap_is_noted_for_its_group_alone():
    made = predictions_for(DATA, propensity=np.where(ROW < 30, 0.02, 0.5))
    note = noted(fit(DATA, predictions=made), "Many propensities")
    assert "'Rural' (30 of 60 rows)" in note and "Urban" not in note
    assert Setting("estimand", "att") in note.advice and "overlap-weighted" in note


def test_a_risk_difference_beyond_one_is_noted():
    data = study(wage=np.isin(ROW, [1, 3, 5, 6, 61, 62]))
    chance = np.where(np.isin(ROW, [1, 3, 5]), 0.02, 0.5)
    made = predictions_for(data, propensity=chance, outcome_control=0.0, outcome_treated=0.0)
    # Three events weigh 1 / 0.02 each and one weighs -2, among 60 rows.
    assert "'Rural' (2.47)" in noted(fit(data, predictions=made), "outside [-1, 1]")


@pytest.mark.filterwarnings("ignore::groupwise_nb.GroupwiseWarning")
def test_regrouping_counts_the_rows_that_it_leaves_out():
    data = with_cells(DATA, "trained", {0: None})
    first, groups = divided(data), gw.rules({"Young": "age < 40"})
    young = first.regroup(groups)
    assert sum(sizes(young).values()) + rows_dropped(young) == ROWS
    assert_same(young, divided(data, groups))
    back = young.regroup("area")
    assert rows_dropped(back) == 1
    assert_same(back, first)


@pytest.mark.parametrize(
    ("groups", "said"),
    [
        ("school", "did not see 'school'"),
        (gw.cut("agee", [40]), "Did you mean 'age'"),
        ("trained", "is the treatment"),
        (gw.quantiles("wage", 2), "is the outcome"),
        ("age", "quantiles("),
        (gw.quantiles("age", 40), "at least 2 of each"),
        (gw.rules({"A": "age < 50", "B": "age > 30"}), "overlap"),
    ],
)
def test_regrouping_refuses(groups, said):
    with pytest.raises(gw.InputError) as caught:
        divided(DATA).regroup(groups)
    assert said in str(caught.value)


def fit_with_gaps(data):
    with pytest.warns(gw.GroupwiseWarning):
        return gw.fit(data, **ROLES | QUICK)


def test_a_group_with_a_constant_outcome_is_left_out_of_the_test_of_equal_effects():
    data = study(area=cycled("A", "B", "C"))
    data.loc[data["area"] == "C", "wage"] = 0
    result = fit_with_gaps(data)
    assert result.tidy("recommended").conf_low.isna().tolist() == [False, False, True]
    assert result.sensitivity().conf_low.isna().tolist() == [False, False, True]
    assert result.arm_means().conf_low.isna().tolist() == [False] * 4 + [True] * 2
    assert result.falsification().p_value.isna().tolist() == [False, False, True]
    assert "leaves it out" in noted(result, "The outcome is constant")
    test, pair = result.homogeneity().iloc[0], result.contrasts().iloc[0]
    assert (test["df"], pair["contrast"]) == (1, "B - A")
    assert test["p_value"] == pytest.approx(pair["p_value"])
    assert "groups whose outcome varies" in " ".join(repr(result).split())
    with pytest.raises(gw.InputError, match="fewer than two groups"):
        fit_with_gaps(data[data["area"] != "A"]).homogeneity()


def test_a_repeated_label_of_a_rule_is_named():
    with pytest.raises(gw.InputError, match="'Young' is used more than once"):
        gw.rules([("Young", "age < 30"), ("Young", "age > 50")])
