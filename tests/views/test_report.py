"""The report is complete, stands alone and holds no rows."""

import re
import shutil
from pathlib import Path

import pytest
import view_cases as cases
from view_cases import Page, report

import groupwise_nb as gw
from groupwise_nb.views import report as reports
from groupwise_nb.views.text.methods import methods_paragraph
from groupwise_nb.views.view import View


@pytest.mark.parametrize(
    ("case", "charts"), list(zip(cases.CASES, [6, 9, 7, 7, 9, 11], strict=True))
)
def test_a_report_is_whole_and_stands_alone(case, charts):
    result, page = case(), Page(report(case))
    further_parts = re.findall(r"\(part (?!1 )\d+ of \d+\)", " ".join(page.texts))
    assert page.tags.count("svg") - len(further_parts) == charts
    assert not {"script", "img", "iframe", "b", "i"} & set(page.tags)
    assert all(v.startswith(("#", "data:")) for k, v in page.attributes if k in ("href", "src"))
    assert not re.search(r"https?:|@import|url\((?!#)|\bnan\b|(?<!be )undefined\b", report(case))
    for needed in (
        *(cases.unnamed(note) for note in result.notes if note.kind != "wild_outcome"),
        result.to_code(),
        "arXiv:1908.04427",
        "scikit-learn",
    ):
        assert needed in page.text
    assert len(report(case)) < 1_000_000


def test_the_tables_hold_the_numbers_of_the_result():
    result = cases.regrouped()
    cells = [cell.replace("−", "-") for row in Page(report(cases.regrouped)).rows for cell in row]
    shown = [cell for cell in cells if re.fullmatch(r"-?\d+\.\d\d+", cell)]
    tables = [result.tidy(), result.overall(), result.contrasts(), result.arm_means()]
    wanted = [value for table in tables for value in table.estimate]
    wanted += [*result.sensitivity().robustness_value, *result.learners().loss.dropna()]
    for value in wanted:
        assert any(f"{value:z.{len(cell.split('.')[1])}f}" == cell for cell in shown), value


def test_risk_ratios_among_the_treated():
    text = Page(report(cases.risks_among_treated)).text
    assert (
        "Scale: risk ratio" in text
        and "Undefined: the outcome is zero in every control row" in text
    )
    assert "(risk difference), among the treated" in text and "Choice of estimator" not in text


def test_a_regrouped_report_is_marked():
    assert "(exploratory)</h1>" in report(cases.regrouped)
    assert "exploratory" in methods_paragraph(cases.regrouped()._analysis, View())
    assert f"left out {cases.study().x2.between(-0.5, 0).sum()}." in report(cases.regrouped)
    assert "xploratory" not in report(cases.hostile)


def test_a_report_holds_no_rows():
    assert not re.search(r"person-|87,?654", report(cases.one_group))
    assert "'y' is far from all its other values in 1 row" in Page(report(cases.one_group)).text
    assert "87654" in repr(cases.one_group()) and len(report(cases.one_group)) < 100_000


def test_the_methods_follow_the_choices():
    text = methods_paragraph(cases.fitted()._analysis, View())
    for choice in ("2 folds of whole clusters", "median over 2", "clustered by 'cluster'", "Bell-"):
        assert choice in text
    assert all(name in text for name in set(cases.fitted().learners().learner))
    other = cases.supplied(cases.study(), small_sample=False, known_propensity=0.5, clip=0)
    text = methods_paragraph(other._analysis, View())
    assert "made elsewhere" in text and "normal reference" in text and "known (0.5)" in text
    assert not re.search("folds|cluster|Bell-|kept within", text)


def sections(result, robust=False):
    """The report's sections, with a chart's description in place of its picture."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reports, "chart_svg", lambda chart: '<svg width="1" height="1"/>')
        found = reports.report(result._analysis, View(robust=robust)).sections
    return {name: " ".join(map(str, blocks)) for name, blocks in found.items()}


def saved(study):
    """A study of `saved_results.py`."""
    return gw.load(Path(__file__).parents[1] / "data" / f"result_v2_{study}.gw")


def test_known_chances_are_not_said_to_be_estimated():
    said = sections(saved("arms"))
    assert "multi-class" not in said["Methods"] and "0.3333 for 'low'" in said["Methods"]
    assert "for each factor and treated arm" in said["Methods"]
    assert "overlap by design" in said["Overlap"] and "no room for a" in said["Sensitivity"]
    assert "recommended in every comparison" in said["Summary"]


def test_an_instrument_is_not_called_the_treatment():
    result = saved("instrument")
    said = sections(result)
    assert "The chance of the instrument was known (0.5)" in said["Methods"]
    assert "Anderson" in said["References"] and "Long Story" not in said["References"]
    assert (
        "Ratios" not in said["Methods"] and "Estimates are adjusted" in said["Tables for a paper"]
    )
    assert result.plot("overlap").title["text"] == "Overlap: the known chance of z"


def test_the_methods_of_a_time_to_an_event():
    said = sections(saved("survival"))
    assert "adjusted for no covariate. We modelled the hazards in each arm" in said["Methods"]
    assert "van der Laan" in said["References"] and "Risk ratio (" in said["Tables for a paper"]
    assert "Estimates are adjusted" not in said["Tables for a paper"]


def test_discovered_groups_have_a_one_sided_test_throughout():
    said = sections(saved("discovery"))
    assert (
        "p for trend" in said["Tables for a paper"] and "usual group" in said["Tables for a paper"]
    )
    assert "one-sided" in said["Differences between groups"] and "Wald" not in said["Methods"]
    assert "Ratios" not in said["Overall effect, means and ratios"]  # some outcomes are negative


def test_the_trials_report_says_what_has_no_estimate_and_what_was_not_widened():
    said = sections(cases.indomethacin()[1], robust=True)
    assert "recommended in every group with an estimate" in said["Summary"]
    assert "no estimate for 'site: Cleveland'" in said["Methods"]
    differences, ratios = said["Tables for a paper"].split("Scale: risk ratio")
    assert "widened" in differences and "widened" not in ratios
    assert "widened" in said["Summary"].partition("The recommended estimates.")[2]
    assert "An event is 'outcome' = '1_yes'" in differences
    assert "'Indomethacin'" in said["Overall effect, means and ratios"]


def test_a_bad_path_is_refused(tmp_path):
    with pytest.raises(gw.InputError, match="no folder"):
        cases.plain().report(tmp_path / "absent" / "report.html")


def test_in_a_browser_it_asks_for_nothing_and_fits_the_paper(tmp_path):
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    path = tmp_path / "report.html"
    path.write_text(report(cases.hostile), encoding="utf-8")
    seen = []
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 673, "height": 900})  # A4 less its margins
        for event in ("request", "dialog", "console"):
            page.on(event, lambda what: seen.append(getattr(what, "url", what)))
        page.emulate_media(media="print")
        page.goto(path.as_uri())
        width, text = page.evaluate(
            "[document.documentElement.scrollWidth, document.body.innerText]"
        )
        browser.close()
    assert seen == [path.as_uri()] and width <= 673
    assert all(label in text for label in cases.HOSTILE)
