"""The report is complete, stands alone and holds no rows."""

import re
import shutil

import pytest
import view_cases as cases
from view_cases import Page, report

import groupwise_nb as gw
from groupwise_nb.views.methods import methods_paragraph


@pytest.mark.parametrize(
    ("case", "charts"), list(zip(cases.CASES, [6, 9, 7, 7, 9, 11], strict=True))
)
def test_a_report_is_whole_and_stands_alone(case, charts):
    result, page = case(), Page(report(case))
    assert page.tags.count("svg") == charts
    assert not {"script", "img", "iframe", "b", "i"} & set(page.tags)
    assert all(v.startswith(("#", "data:")) for k, v in page.attributes if k in ("href", "src"))
    assert not re.search(r"https?:|@import|url\((?!#)|\bnan\b|undefined\b", report(case))
    for needed in (
        *map(cases.unnamed, result.notes),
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
    assert "Risk ratios" in text and "Undefined: the outcome is zero in every control row" in text
    assert "(risk difference), among the treated" in text and "Choice of estimator" not in text


def test_a_regrouped_report_is_marked():
    assert "(exploratory)</h1>" in report(cases.regrouped)
    assert "exploratory" in methods_paragraph(cases.regrouped()._analysis)
    assert f"left out {cases.study().x2.between(-0.5, 0).sum()}." in report(cases.regrouped)
    assert "xploratory" not in report(cases.hostile)


def test_a_report_holds_no_rows():
    assert not re.search(r"person-|87,?654", report(cases.one_group))
    assert len(report(cases.one_group)) < 100_000


def test_the_methods_follow_the_choices():
    text = methods_paragraph(cases.fitted()._analysis)
    for choice in ("2 folds of whole clusters", "median over 2", "clustered by 'cluster'", "Bell-"):
        assert choice in text
    assert all(name in text for name in set(cases.fitted().learners().learner))
    other = cases.supplied(cases.study(), small_sample=False, known_propensity=0.5, clip=0)
    text = methods_paragraph(other._analysis)
    assert "made elsewhere" in text and "normal reference" in text and "known (0.5)" in text
    assert not re.search("folds|cluster|Bell-|kept within", text)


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
