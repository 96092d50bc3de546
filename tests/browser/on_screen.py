"""Work a wizard and its notebook by what a user sees. Every wait is for a condition."""

import json
import os
from pathlib import Path

# The buttons whose label is empty, tiny, of its background's colour, or not inside the button.
UNREADABLE = """root => [...root.querySelectorAll("button")].filter(button => {
  if (!button.checkVisibility()) return false;
  const range = document.createRange(), style = getComputedStyle(button);
  range.selectNodeContents(button);
  const text = range.getClientRects()[0] ?? {}, box = button.getBoundingClientRect();
  const inside = text.top >= box.top - 1 && text.bottom <= box.bottom + 1
    && text.left >= box.left - 1 && text.right <= box.right + 1;
  return !button.innerText.trim() || parseFloat(style.fontSize) < 11 || text.width < 8 || !inside
    || style.color === style.backgroundColor;
}).map(button => button.outerHTML)"""
# The labels of controls that end in an ellipsis.
CUT = """root => [...root.querySelectorAll(":not(.gw-unlabelled) > .widget-label")].filter(
  label => label.scrollWidth > label.clientWidth + 1).map(label => label.innerText)"""
# The texts of a chart that are under 10 pixels high, or that need scrolling to be seen whole.
OUT_OF_SIGHT = """chart => [...chart.querySelectorAll("text")].filter(text => {
  const box = text.getBoundingClientRect(), frame = chart.getBoundingClientRect();
  const turned = text.getAttribute("transform").includes("rotate");
  return text.textContent.trim()
    && ((turned ? box.width : box.height) < 10 || box.right > frame.right + 1);
}).map(text => text.textContent)"""


def expect(locator):
    from playwright import sync_api

    return sync_api.expect(locator)


class Wizard:
    def __init__(self, page):
        self.page = page
        self.root = page.locator(".gw-wizard")
        self.static = page.locator(".gw-static")
        self.chart = self.root.locator(".gw-chart:visible")
        self.points = self.chart.locator(".mark-symbol.role-mark path")
        self.bars = self.chart.locator(".mark-rect.role-mark path")

    def button(self, name):
        return self.root.get_by_role("button", name=name, exact=True).last

    def control(self, label):
        return self.root.get_by_label(label, exact=True).last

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

    def download(self, kind, label):
        with self.page.expect_download() as download:
            self.root.locator(f".gw-{kind}").get_by_role("button", name=label).click()
        if folder := os.environ.get("GROUPWISE_SCREENSHOTS"):
            download.value.save_as(Path(folder, download.value.suggested_filename))
        return download.value

    def check(self, name):
        """Every label can be read, and nothing sticks out. A picture is kept if asked for."""
        expect(self.root.locator(".gw-working")).to_have_count(0)
        self.page.mouse.move(0, 0)
        keep_picture(self.root, name)
        assert self.root.evaluate(UNREADABLE) == []
        assert self.root.evaluate(CUT) == []
        assert self.root.evaluate("box => box.scrollWidth <= box.parentElement.clientWidth")

    def out_of_sight(self):
        return self.chart.evaluate(OUT_OF_SIGHT)


def keep_picture(part, name):
    if folder := os.environ.get("GROUPWISE_SCREENSHOTS"):
        part.screenshot(path=Path(folder, f"{name}.png"))


def cells(page):
    return page.locator(".jp-CodeCell")


def finish(page, promise):
    """Wait for a promise of the page. `evaluate` alone would wait for ever behind a dialog."""
    page.evaluate(f"() => {{ window.done = false; ({promise}).then(() => window.done = true); }}")
    page.wait_for_function("() => window.done")


def command(page, name, arguments=None):
    finish(page, f"jupyterapp.commands.execute('{name}', {json.dumps(arguments or {})})")


def run_cell(page, at):
    page.evaluate("at => { jupyterapp.shell.currentWidget.content.activeCellIndex = at; }", at)
    command(page, "notebook:run-cell")
    page.evaluate("at => jupyterapp.shell.currentWidget.content.scrollToItem(at, 'start')", at)


def run_new_cell(page, code):
    at = page.evaluate(
        """code => {
          const notebook = jupyterapp.shell.currentWidget.content, at = notebook.widgets.length;
          notebook.model.sharedModel.insertCell(at, {cell_type: "code", source: code});
          return at;
        }""",
        code,
    )
    run_cell(page, at)
