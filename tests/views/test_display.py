"""What a result says of itself follows from its numbers."""

import base64

import numpy as np
import pandas as pd
import pytest
import view_cases as cases
from view_cases import Page

import groupwise_nb as gw
from groupwise_nb.views.text.sentences import sentences
from groupwise_nb.views.view import View


def said(result, **options):
    return " ".join(sentences(result._analysis, View(**options)))


def experiment(effects, scale=1):
    """Groups of 200 rows with exactly these effects, each with a standard error of 0.1418."""
    group = np.repeat(range(len(effects)), 200)
    data = pd.DataFrame({"g": group, "a": np.resize([0, 1], len(group))})
    effect = np.array(effects)[group]
    data["y"] = scale * (data.a * effect + np.resize([1, 1, -1, -1], len(group)))
    data = data.assign(propensity=0.5, outcome_control=0, outcome_treated=scale * effect)
    return cases.supplied(data, covariates=[], groups="g")


def poor_overlap(gap):
    """The effect is 1 where the propensity is 0.5, and 1 + gap where it is 0.02."""
    rare = pd.DataFrame({"x": 1, "propensity": 0.02, "a": np.resize([1] * 2 + [0] * 98, 1000)})
    even = pd.DataFrame({"x": 0, "propensity": 0.5, "a": np.resize([1, 1, 0, 0], 1000)})
    data = pd.concat([rare, even], ignore_index=True)
    data = data.assign(outcome_control=0, outcome_treated=1 + gap * data.x)
    data["y"] = data.a * data.outcome_treated + np.resize([1, -1], 2000)
    return cases.supplied(data, covariates=["x"], groups=None)


@pytest.mark.parametrize("case", cases.CASES)
def test_both_displays_hold_every_group_and_every_note(case):
    result = case()
    page, text = Page(result._repr_html_()), " ".join(repr(result).split())
    assert len(page.rows) == 1 + len(result.vcov())
    assert not {"script", "b", "i"} & set(page.tags) and page.tags.count("img") == 1
    assert base64.b64decode(dict(page.attributes)["src"].split(",")[1]).startswith(b"<svg")
    assert "\x1b" not in text and " nan" not in text + page.text
    for note in map(cases.unnamed, result.notes):
        assert note in page.text and " ".join(note.split()) in text


def test_the_table_is_rounded_to_its_standard_errors():
    _, first, _ = Page(experiment([-2, 1])._repr_html_()).rows
    assert first[:5] == ["0", "combined", "−2.000", "0.142", "−2.280 to −1.720"]
    assert "1,000,000,000" in repr(experiment([1], scale=1e9))
    assert "1.000e-09" in repr(experiment([1], scale=1e-9))


def test_groups_are_singled_out_by_the_simultaneous_intervals():
    """An effect of 0.3 is 2.1 standard errors: clear alone, but not as one of three."""
    text = said(experiment([1, 0.3, -2]))
    assert "run from -2.000 in 'g: 2' to 1.000 in 'g: 0'" in text
    assert "lies above zero in 'g: 0', and below zero in 'g: 2'." in text
    assert "nonparametric estimate of the difference in means is -0.233" in text
    assert "There is evidence that the effect differs" in text
    assert "80% interval lies above zero in 'g: 0' and 'g: 1'" in said(
        experiment([1, 0.3, -2]), level=0.8
    )


def test_no_evidence_is_not_called_no_difference():
    text = said(experiment([0.1, 0]))
    assert "includes zero in every group" in text and "no proof that it is the same" in text


def test_a_rejection_brings_the_overlap_weighted_reading():
    assert "nonparametric estimate is recommended" in said(poor_overlap(3))
    assert "overlap-weighted effect" in said(poor_overlap(3))
    assert "overlap-weighted" not in said(poor_overlap(0))


def test_low_worst_case_coverage_is_stated():
    result = poor_overlap(0)
    coverage = result.falsification().worst_case_coverage.item()
    assert coverage < 0.8 and f"can fall to {coverage:.0%} in 'All'" in said(result)
    assert "can fall to" not in said(experiment([1, 2]))


def test_risks_weights_clusters_and_the_treated_are_named():
    text = repr(cases.risks_among_treated())
    assert "Risk difference" in text and "among the treated" in text
    assert "the chance that 'y' is 'ill'" in said(cases.risks_among_treated())
    assert "in 80 clusters, weighted by 'w'" in said(cases.fitted())
    assert "risk" not in repr(cases.plain()).replace("that risk", "").lower()


def test_an_untestable_difference_says_so():
    with pytest.raises(gw.InputError, match="too few clusters"):
        cases.few_clusters().homogeneity()
    assert "too few clusters" in said(cases.few_clusters())


def test_pooled_splits_show_their_table():
    pooled = gw.pool_splits([[1, 2]], [np.diag([1, 3])], labels=["<b>"])
    assert Page(pooled._repr_html_()).rows[3][1:3] == ["combined *", "1.25"]
    assert repr(pooled).splitlines()[2].split()[:3] == ["<b>", "semiparametric", "1.00"]


def test_a_regrouped_result_is_marked_before_its_numbers():
    for shown in (repr(cases.regrouped()), cases.regrouped()._repr_html_()):
        assert shown.index("Exploratory") < shown.index("Estimate")
    assert "xploratory" not in repr(cases.fitted())
