"""Notes on proportions and on balance: each names a planted fault, and is silent on chance."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from studies import fit, oracle

import groupwise_nb as gw


def trial(treated, control, group="all", **columns):
    arm = np.repeat([1, 0], [treated, control])
    table = pd.DataFrame({"a": arm, "y": np.arange(len(arm)) % 7, "group": group, **columns})
    return table.assign(outcome_control=3, outcome_treated=3)


def of_kind(result, kind):
    return [note for note in result.notes if note.kind == kind]


@pytest.mark.parametrize(
    ("treated", "control", "chance"),
    [
        (48_600, 50_000, 0.5),
        (49_500, 50_000, 0.5),
        (100, 19_900, 0.003),
        (6, 994, 0.002),
        (30, 70, 0.5),
        (40, 60, 0.5),
        (700, 300, 0.75),
    ],
)
def test_a_share_is_noted_just_when_the_binomial_test_rejects(treated, control, chance):
    notes = of_kind(oracle(trial(treated, control), known_propensity=chance), "known_propensity")
    rejects = stats.binomtest(treated, treated + control, chance).pvalue < 5e-4
    assert [note.serious for note in notes] == ([True] if rejects else [])


def test_a_rounded_third_is_no_mismatch_however_large_the_trial():
    data = trial(100_000, 200_000)
    assert oracle(data, known_propensity=0.33).notes == ()
    assert (
        "averages 0.34, but the share treated is 0.333"
        in oracle(data, known_propensity=0.34).notes[0]
    )


def test_one_group_out_of_proportion_is_named_in_one_note():
    fair = [trial(500, 500, name) for name in "abc"]
    (note,) = oracle(
        pd.concat([*fair, trial(60, 140, "d")], ignore_index=True), known_propensity=0.5
    ).notes
    assert note.serious and note.groups == ("d",) and "0.3 of 200 rows" in note
    (note,) = oracle(
        pd.concat([*fair, trial(300, 700, "d")], ignore_index=True), known_propensity=0.5
    ).notes
    assert "share treated is 0.45" in note and "clear in 'd'" in note


def test_a_control_arm_that_lost_rows_is_noted_among_several():
    arm = np.repeat(["none", "low", "mid", "high"], [850, 1000, 1000, 1000])
    data = pd.DataFrame({"a": arm, "y": np.arange(len(arm)) % 7})
    options = {"treated": ["low", "mid", "high"], "control": "none", "groups": None}
    (note,) = fit(data, **options, known_propensity=0.25, learner="linear", repeats=1).notes
    assert "the share in 'none' is 0.221" in note


def test_whole_clusters_count_once_and_undeclared_ones_get_one_note():
    data = trial(650, 350, village=np.arange(1000) // 50)  # 13 heads in 20 tosses
    data["height"] = data.village % 7 + np.sin(data.index)
    options = {"known_propensity": 0.5, "covariates": ["height"]}
    assert oracle(data, **options, cluster="village").notes == ()
    assert [note.kind for note in oracle(data, **options).notes] == ["undeclared_cluster"]


def selected(n, slope, seed=0):
    """x raises the log odds of treatment by `slope` in each of two groups."""
    rng = np.random.default_rng(seed)
    x, group = rng.normal(size=n), np.arange(n) % 2
    chance = expit(np.take(slope, group) * x)
    table = pd.DataFrame({"x": x, "z": rng.normal(size=n), "group": group, "propensity": chance})
    table = table.assign(a=1 * (rng.random(n) < chance), y=x + rng.normal(size=n))
    return table.assign(outcome_control=0, outcome_treated=0)


@pytest.mark.parametrize("n", [1500, 30_000])
def test_a_propensity_that_misses_a_confounder_is_noted_with_its_difference(n):
    data = selected(n, [0.6, 0.6])
    assert not of_kind(oracle(data, covariates=["z", "x"]), "imbalance")
    (note,) = of_kind(oracle(data.assign(propensity=0.5), covariates=["z", "x"]), "imbalance")
    arms = data.groupby("a").x
    difference = arms.mean().diff().iloc[1] / np.sqrt(arms.var().mean())
    assert f"is {difference:.2f} for 'x'." in note and note.columns == ("x",)


def test_imbalances_that_cancel_overall_are_found_in_their_groups():
    data = selected(2000, [0.7, -0.7]).assign(propensity=0.5)
    (note,) = of_kind(oracle(data, covariates=["z", "x"]), "imbalance")
    assert sorted(note.groups) == ["0", "1"]


def test_the_large_differences_of_a_small_trial_are_chance():
    rng, names = np.random.default_rng(0), [f"x{at}" for at in range(20)]
    for _ in range(10):
        data = trial(20, 20, **dict(zip(names, rng.normal(size=(20, 40)), strict=True)))
        result = oracle(data, covariates=names, known_propensity=0.5)
        assert result.balance().smd_adjusted.abs().max() > 0.25 and not of_kind(result, "imbalance")


def test_lalondes_survey_controls_balance_only_for_the_treated():
    data = gw.datasets.nsw_cps()
    options = {"outcome": "re78", "treatment": "treat", "groups": None, "learner": "linear"}
    options |= {"covariates": data.columns.drop(["re78", "treat"]), "folds": 2, "repeats": 1}
    assert "re75" in of_kind(fit(data, **options), "imbalance")[0].columns
    assert not of_kind(fit(data, **options, estimand="att"), "imbalance")


def test_one_small_group_gets_one_note():
    data = gw.datasets._causaldata("thornton_hiv/thornton_hiv.dta")
    roles = {"outcome": "got", "treatment": "any", "groups": "hiv2004", "cluster": "villnum"}
    result = fit(data, **roles, covariates=["age"], learner="linear", repeats=1)
    assert sum("-1" in note.groups for note in result.notes) == 1


def test_villages_with_one_arm_are_chance_only_if_arms_came_in_clumps():
    data = gw.datasets.social_insure().assign(outcome_control=0.5, outcome_treated=0.5)
    roles = {"outcome": "takeup_survey", "covariates": ["village"], "groups": None}
    roles |= {"known_propensity": 0.5, "cluster": "village"}
    assert not of_kind(oracle(data, **roles, treatment="default"), "one_arm")
    largest = data.village.mode()[0]
    data["intensive"] *= data.village != largest
    (note,) = oracle(data, **roles, treatment="intensive").notes
    assert f"where 'village' is {largest!r}" in note and "Chance cannot explain" in note


def test_a_range_that_holds_a_few_whole_clusters_is_chance():
    data = gw.datasets.social_insure()
    roles = {"outcome": "takeup_survey", "treatment": "default", "cluster": "address"}
    result = fit(data, **roles, covariates=["village", "pre_takeup_rate"], groups=None, repeats=1)
    assert not any(note.serious for note in result.notes)


def test_a_ward_that_never_treated_is_one_note_under_a_known_chance():
    data = trial(600, 900, ward=np.where(np.arange(1500) < 1200, np.resize(["p", "q"], 1500), "r"))
    (note,) = oracle(data, covariates=["ward"], known_propensity=0.5).notes
    assert note.kind == "one_arm" and "'ward' is 'r'" in note
