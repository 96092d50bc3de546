"""Rows without an outcome: the right answer, with every option, and what the reader is told."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import groupwise_nb as gw

pytestmark = pytest.mark.filterwarnings("ignore::groupwise_nb.GroupwiseWarning")
ROLES = {"outcome": "y", "treatment": "a", "covariates": ["x"], "groups": "g"}
QUICK = {"learner": "linear", "repeats": 1, "folds": 3, "n_jobs": 1}


def lost_to_follow_up(n=6000, seed=0):
    """Those with a high x gain most and leave most. `full` is the outcome with nobody lost."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    data = pd.DataFrame({"x": x, "g": rng.integers(0, 2, n), "site": rng.integers(0, 60, n)})
    data["w"], data["propensity"] = np.exp(x / 3), expit(x / 2)
    data["a"] = rng.binomial(1, data["propensity"])
    data["outcome_control"], data["outcome_treated"] = x, 1 + 3 * x
    data["seen_control"], data["seen_treated"] = expit(1.5 - x / 2), expit(1 - x)
    data["full"] = x + data["a"] * (1 + 2 * x) + rng.normal(size=n)
    chance = np.where(data["a"], data["seen_treated"], data["seen_control"])
    return data.assign(y=data["full"].where(rng.random(n) < chance))


def kinds(result):
    return {note.kind: note for note in result.notes}


@pytest.mark.parametrize(
    "options", [{}, {"cluster": "site"}, {"weights": "w"}, {"estimand": "att"}], ids=str
)
def test_modelling_finds_the_effect_that_dropping_misses(options):
    data = lost_to_follow_up()
    weights = data["w"] if "weights" in options else data["a"] if "estimand" in options else None
    truth = np.average(1 + 2 * data["x"], weights=weights)
    kept, dropped = (
        gw.fit(data, **ROLES, **QUICK, **options, missing_outcome=way).overall().iloc[0]
        for way in ("model", "drop")
    )
    assert abs(kept.estimate - truth) < 3 * kept.std_error < 0.3
    assert truth - dropped.estimate > 4 * dropped.std_error
    assert (kept.n, dropped.n) == (len(data), data["y"].count())


def test_an_event_that_is_missing_for_some():
    data = lost_to_follow_up()
    whole = gw.fit(data.assign(y=data["full"] > 1), **ROLES, **QUICK).arm_means()
    labels = pd.Series(np.where(data["full"] > 1, "yes", "no")).where(data["y"].notna())
    result = gw.fit(data.assign(y=labels), **ROLES, **QUICK)
    assert np.allclose(result.arm_means().estimate, whole.estimate, atol=0.025)
    assert result.ratios().estimate.notna().all() and "Risk difference" in repr(result)


def test_supplied_predictions_give_the_textbook_estimator():
    data = lost_to_follow_up(500)
    a, e, seen = data["a"], data["propensity"], data["y"].notna()
    arms = [
        mean + own * seen * (data["y"].fillna(0) - mean) / chance
        for own, mean, chance in [
            (a, data["outcome_treated"], e * data["seen_treated"]),
            (1 - a, data["outcome_control"], (1 - e) * data["seen_control"]),
        ]
    ]
    scores = (arms[0] - arms[1]).groupby(data["g"])
    table = gw.fit(data, **ROLES, predictions=data, small_sample=False).tidy("nonparametric")
    assert np.allclose(table.estimate, scores.mean())
    assert np.allclose(table.std_error, scores.std(ddof=0) / scores.size() ** 0.5)


@pytest.mark.parametrize("gaps", ["absent", "empty"])
def test_predictions_for_the_seen_rows_alone_give_what_they_always_gave(gaps):
    data = lost_to_follow_up(500)
    given = data.dropna() if gaps == "absent" else data.dropna().reindex(data.index)
    result = gw.fit(data, **ROLES, predictions=given)
    expected = gw.fit(data.dropna(), **ROLES, predictions=data.dropna())
    pd.testing.assert_frame_equal(result.tidy(), expected.tidy())
    assert result.spec.missing_outcome == "drop" and "unpredicted_rows" in kinds(result)


def test_predictions_saving_code_and_regrouping_repeat_the_fit(tmp_path):
    data = lost_to_follow_up(600)
    options = ROLES | QUICK | {"groups": gw.each("g", gw.cut("x", [0])), "outcome_mean": "fitted"}
    result = gw.fit(data, **options)
    result.save(tmp_path / "lost.gw")
    exec(result.to_code(), scope := {"data": data})
    again = gw.fit(data, **options, predictions=result.predictions())
    for other in (gw.load(tmp_path / "lost.gw"), scope["result"], again):
        pd.testing.assert_frame_equal(other.tidy(), result.tidy())
    alone = result.regroup("g").tidy("nonparametric")
    assert np.allclose(alone.estimate, result.tidy("nonparametric").estimate[:2])
    for table in (result.sensitivity(), result.balance(), result.overlap()):
        assert table.select_dtypes("number").notna().all(axis=None)


def test_the_note_gives_the_counts_and_the_assumption():
    data = lost_to_follow_up(600)
    result, lost = gw.fit(data, **ROLES, **QUICK), data["y"].isna().groupby(data["a"])
    (control, treated), sizes = lost.sum(), lost.size()
    counts = f"({treated} of {sizes[1]} treated, {control} of {sizes[0]} control)"
    assert counts in kinds(result)["missing_outcome"] and "dropped_rows" not in kinds(result)
    assert "missing outcomes are like those seen" in " ".join(repr(result).split())


def test_only_rows_with_an_outcome_count_towards_the_least_size():
    data = lost_to_follow_up(300).assign(y=lambda table: table["full"])
    treated = data.index[(data["g"] == 1) & (data["a"] == 1)]
    data.loc[treated[2:], "y"] = np.nan
    assert "(2 treated" in kinds(gw.fit(data, **ROLES, **QUICK))["few_rows"]
    data.loc[treated[1], "y"] = np.nan
    with pytest.raises(gw.InputError, match=f"1 treated row .* not counting {len(treated) - 1}"):
        gw.fit(data, **ROLES, **QUICK)


def test_rows_of_a_kind_that_is_never_seen_are_noted():
    data = lost_to_follow_up(1500)
    assert "rarely_seen" not in kinds(gw.fit(data, **ROLES, **QUICK))
    data["moved"] = data.index % 4 == 0
    data.loc[data["moved"], "y"] = np.nan
    result = gw.fit(data, **ROLES | {"covariates": ["x", "moved"]}, **QUICK)
    assert kinds(result)["rarely_seen"].serious


def test_the_papers_settings_drop_and_clip_as_they_did():
    spec = gw.Spec(**ROLES, **gw.PAPER)
    assert (spec.missing_outcome, spec.clip) == ("drop", 0.01)
    data = lost_to_follow_up(300)
    result = gw.fit(data, **ROLES, **gw.PAPER, predictions=data, clip=0.2, missing_outcome="model")
    assert result.overall().n[0] == 300 and 'missing_outcome="model"' in result.to_code()


def test_nhefs_agrees_with_hernan_and_robins():
    """Weighted for the 63 who were not weighed again, they give 3.5 (2.5, 4.5)."""
    data = gw.datasets._causaldata("nhefs/nhefs.dta")
    covariates = list(gw.datasets.nhefs().columns.drop(["qsmk", "wt82_71", "death"]))
    roles = {"outcome": "wt82_71", "treatment": "qsmk", "covariates": covariates, "groups": None}
    result = gw.fit(data, **roles, repeats=1, n_jobs=1)
    assert "63 rows (25 of 428 treated, 38 of 1,201 control)" in kinds(result)["missing_outcome"]
    found = result.overall().iloc[0]
    assert np.allclose(
        [found.estimate, found.conf_low, found.conf_high], [3.5, 2.5, 4.5], atol=0.25
    )
