"""The wizard in real JupyterLab, in real Chromium. Every wait is for a condition."""

import re
import urllib.error
import urllib.request

import pandas as pd
import pytest
from wizard_helpers import tutoring


def expect(locator):
    from playwright import sync_api

    return sync_api.expect(locator)


class Wizard:
    def __init__(self, page):
        self.page = page
        self.root = page.locator(".gw-wizard")
        self.points = self.root.locator(".gw-chart .mark-symbol.role-mark path")
        self.bars = self.root.locator(".gw-chart .mark-rect.role-mark path")

    def button(self, name):
        return self.root.get_by_role("button", name=name, exact=True)

    def control(self, label):
        return self.root.get_by_label(label, exact=True)

    def says(self, text):
        expect(self.root).to_contain_text(text)

    def press(self, name, then):
        self.button(name).click()
        self.says(then)

    def choose(self, label, option):
        self.control(label).select_option(label=option.replace(" ", "\N{NO-BREAK SPACE}"))

    def type(self, label, text):
        self.control(label).fill(text)
        self.control(label).press("Enter")


def cells(page):
    return page.locator(".jp-CodeCell")


def run_new_cell(page, code):
    page.evaluate(
        """async code => {
          const notebook = jupyterapp.shell.currentWidget.content, at = notebook.widgets.length;
          notebook.model.sharedModel.insertCell(at, {cell_type: "code", source: code});
          notebook.activeCellIndex = at;
          await jupyterapp.commands.execute("notebook:run-cell");
          await notebook.scrollToItem(at);
        }""",
        code,
    )


def test_lab_has_a_ready_notebook_and_asks_for_its_token(lab):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    notebook = f"{lab.address}api/contents/groupwise.ipynb"
    with pytest.raises(urllib.error.HTTPError, match="403"):
        direct.open(notebook)
    assert b"gw.wizard()" in direct.open(f"{notebook}?token={lab.token}").read()


def test_from_the_tile_and_a_file_to_the_same_numbers_in_code(page, lab, tmp_path):
    tutoring(400).to_csv(tmp_path / "tutoring.csv", index=False)
    page.locator(".jp-LauncherCard", has_text="Groupwise Wizard").click()
    wizard = Wizard(page)
    with page.expect_file_chooser() as chooser:
        wizard.root.get_by_role("button", name="Choose a file").click()
    chooser.value.set_files(tmp_path / "tutoring.csv")
    wizard.says("tutoring.csv: 400 rows, 6 columns")

    wizard.press("Next", "Step 2 of 6")
    wizard.choose("Outcome", "score")
    wizard.choose("Treatment", "arm")
    wizard.says("Say which is the treated one")
    wizard.choose("Treated level", "tutored")
    wizard.says("Compared with 'usual'")
    wizard.press("Tick all 4", "4 columns ticked")
    wizard.control("school").click()
    wizard.says("3 columns ticked")

    wizard.press("Next", "Step 3 of 6")
    wizard.choose("Divide by", "age")
    expect(wizard.bars).to_have_count(8)
    wizard.button("Categories").click()
    expect(wizard.root.get_by_role("alert")).to_contain_text("too many to be a group each")
    wizard.press("Next", "mend the problem")
    wizard.button("Cut points").click()
    expect(wizard.bars).to_have_count(4)
    wizard.type("Cut at", "35, 45")
    expect(wizard.bars).to_have_count(6)

    wizard.press("Next", "Step 4 of 6")
    wizard.choose("Cluster column", "school")
    wizard.says("Clusters in each group")

    wizard.press("Next", "Step 5 of 6")
    wizard.press("▸ Advanced", "Repeats")
    wizard.type("Repeats", "1000")
    wizard.press("Run analysis", "fits done")
    wizard.press("Cancel", "Cancelled")
    wizard.press("Back", "Step 5 of 6")
    expect(wizard.control("Repeats")).to_have_value("1000")
    wizard.type("Repeats", "1")
    wizard.press("Run analysis", "in 40 clusters")
    expect(wizard.points).to_have_count(9)
    wizard.choose("Estimator", "Nonparametric")
    expect(wizard.points).to_have_count(3)

    with page.expect_download() as table:
        wizard.button("Download table").click()
    with page.expect_download() as report:
        wizard.button("Download report").click()
    assert "gw.read_table" in report.value.path().read_text(encoding="utf-8")

    wizard.button("Explore").click()
    wizard.choose("Divide by", "sex")
    expect(wizard.points).to_have_count(2)
    wizard.says("Exploratory")
    wizard.button("Estimates").click()
    expect(wizard.points).to_have_count(3)

    wizard.press("Insert code", "new cell below")
    inserted = cells(page).filter(has_text='gw.read_table("tutoring.csv")')
    for choice in ['["age", "income", "sex"]', 'gw.cut("age", [35, 45])', 'cluster="school"']:
        expect(inserted).to_contain_text(choice)
    expect(inserted).to_be_focused()
    page.keyboard.press("Control+Enter")
    expect(inserted).to_contain_text("in 40 clusters")
    run_new_cell(
        page, "result.tidy().to_csv('code.csv'); wizard.result.tidy().to_csv('wizard.csv'); 6 * 707"
    )
    expect(cells(page).last).to_contain_text("4242")
    assert (lab.folder / "code.csv").read_text() == (lab.folder / "wizard.csv").read_text()

    pd.testing.assert_frame_equal(
        pd.read_csv(table.value.path()), pd.read_csv(lab.folder / "code.csv", index_col=0)
    )


def test_from_the_palette_by_keyboard_in_a_narrow_dark_window(page):
    page.set_viewport_size({"width": 900, "height": 1100})
    page.evaluate(
        "jupyterapp.commands.execute('apputils:change-theme', {theme: 'JupyterLab Dark'})"
    )
    expect(page.locator("body")).to_have_attribute("data-jp-theme-light", "false")
    page.locator("#jupyterlab-splash").wait_for(state="detached")
    page.keyboard.press("Control+Shift+C")
    page.locator(".lm-CommandPalette-input").fill("Groupwise")
    page.locator(".lm-CommandPalette-item", has_text="New Groupwise Wizard").click()
    wizard = Wizard(page)
    wizard.says("Step 1 of 6")
    expect(wizard.root).to_have_css("background-color", "rgb(17, 17, 17)")

    def fits():
        return wizard.root.evaluate("box => box.scrollWidth <= box.parentElement.clientWidth")

    wizard.button("An example").press("Space")
    wizard.control("Example").press("a")  # a notebook's key for a new cell
    wizard.says("2,000 rows")
    wizard.button("Next").press("Enter")
    expect(wizard.root.get_by_text("Step 2 of 6")).to_be_focused()
    expect(wizard.control("Outcome")).to_be_visible()
    page.keyboard.press("Tab")
    expect(wizard.control("Outcome")).to_be_focused()
    wizard.control("x4").press("Space")
    wizard.says("3 columns ticked")
    assert fits()
    wizard.button("Subgroups").press("Enter")
    expect(wizard.bars).to_have_count(8)
    wizard.control("Divide by").press("x")  # a notebook's key to cut the cell
    expect(wizard.control("Groups")).to_be_visible()
    assert fits()
    expect(cells(page)).to_have_count(1)

    wizard.button("Learners").press("Enter")
    wizard.button("▸ Advanced").press("Enter")
    wizard.type("Repeats", "1")
    wizard.button("Run analysis").press("Enter")
    expect(wizard.points).to_have_count(12)
    assert fits()

    # Where no extension hears the request for a cell, the code is shown to copy.
    page.evaluate("addEventListener('groupwise-nb:insert', e => e.stopPropagation(), true)")
    wizard.button("Insert code").press("Enter")
    wizard.says(re.compile(r"Copy this into a new cell.*gw\.simulate\(2000", re.S))
    expect(cells(page)).to_have_count(1)
