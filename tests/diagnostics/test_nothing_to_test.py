"""What is said about the choice of estimator fits the numbers beside it."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from studies import oracle

from groupwise_nb.cli import main


def lopsided(chance=0.25):
    """The predicted effect is far off and the share treated a little, so the estimators differ."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": 1 * (np.arange(800) // 2 % 10 < 3), "group": np.arange(800) % 2})
    data["y"] = data.a + rng.normal(size=800)
    return data.assign(outcome_control=0, outcome_treated=6, propensity=chance)


def said(result):
    return " ".join(repr(result).split())


def test_a_constant_known_chance_leaves_nothing_to_test():
    assert oracle(lopsided()).falsification().rejected.all()  # the same numbers, but not known
    result = oracle(lopsided(), known_propensity=0.25)
    table = result.falsification()
    assert not table.rejected.any() and (table.worst_case_coverage == 0.95).all()
    assert table.note.str.startswith("Nothing to test").all()
    assert set(result.tidy("recommended").estimator) == {"combined"}
    pd.testing.assert_frame_equal(result.tidy(robust=True), result.tidy())
    assert "nothing to test" in said(result) and "in doubt" not in said(result)
    assert "nothing to test" in result.plot("falsification").to_json()


def test_only_a_group_whose_known_chance_varies_is_tested():
    data = lopsided(np.resize([0.25, 0.24, 0.25, 0.26], 800))
    table = oracle(data, known_propensity="propensity").falsification()
    assert table.rejected.tolist() == [False, True] and (table.note == "").tolist() == [False, True]


@pytest.mark.parametrize("chance", ["0.5", "0.3"])
def test_the_command_prints_no_table_of_rounding_errors(chance, tmp_path, capsys):
    data = lopsided().assign(x=np.sin(np.arange(800)))
    data.to_csv(tmp_path / "trial.csv", index=False)
    roles = f"--outcome y --treatment a --groups group --covariates x --known-propensity {chance}"
    main(["fit", str(tmp_path / "trial.csv"), *roles.split(), "--learner", "linear"])
    printed = capsys.readouterr().out
    assert "Nothing to test" in printed and "Worst" not in printed


def effect_follows_propensity(slope, overall):
    """Risks of about 0.4, and an effect that is `slope` lower where treatment is most in doubt."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=3000)
    chance = expit(1.6 * x)
    effect = overall + slope * (np.abs(x) - 0.8).clip(max=1)
    data = pd.DataFrame({"a": 1 * (rng.random(3000) < chance), "propensity": chance, "group": "g"})
    data["y"] = 1 * (rng.random(3000) < 0.4 + data.a * effect)
    return data.assign(outcome_control=0.4, outcome_treated=0.4 + effect)


def test_the_cost_of_choosing_is_given_only_where_the_combined_estimate_was_chosen():
    for slope, rejected in [(0, False), (0.45, True)]:
        result = oracle(effect_follows_propensity(slope, 0))
        test = result.falsification().iloc[0]
        assert test.rejected == rejected and test.worst_case_coverage < 0.9
        assert ("Choosing by a test has a cost" in said(result)) != rejected


def test_a_ratio_that_points_the_other_way_says_why(tmp_path):
    results = (oracle(effect_follows_propensity(0.05, at / 200)) for at in range(-12, 12))
    found = {}
    for result in results:
        difference, ratio = result.tidy("recommended").iloc[0], result.ratios().iloc[0]
        opposite = difference.estimate * (ratio.estimate - 1) < 0
        assert ("points the other way" in ratio.note) == opposite
        found[opposite] = result
    for opposite in (True, False):
        found[opposite].export(tmp_path / "forest.md", table="forest", scale="ratio")
        assert ("the estimator changes" in (tmp_path / "forest.md").read_text()) == opposite
