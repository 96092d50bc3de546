import importlib
import json
import re
import sys
from pathlib import Path

import pytest

import groupwise_nb as gw

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(DOCS)
    return importlib.import_module


@pytest.fixture
def prepare(script, monkeypatch, tmp_path):
    """The site's first step, working on an empty project."""
    execute, module = script("execute"), script("prepare")
    for each in (execute, module, script("outputs")):
        monkeypatch.setattr(each, "ROOT", tmp_path)
    monkeypatch.setattr(module, "STAGE", tmp_path / "stage")
    monkeypatch.setattr(execute, "CACHE", tmp_path / "cache")
    monkeypatch.setattr(execute.metadata, "distributions", list)
    monkeypatch.setattr(
        execute, "PRELOAD", ["execute", "execnb.shell", "groupwise_nb.views.render.bundle"]
    )
    monkeypatch.setattr(sys, "argv", ["prepare.py"])
    for folder in ("docs", "nbs/course", "nbs/core", "groupwise_nb"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "docs/index.md").write_text("# Home\n")
    return module


def write_chapter(root, code, name="course/one", outputs=()):
    cell = {"cell_type": "code", "source": [code], "metadata": {}, "outputs": list(outputs)}
    (path := root / f"nbs/{name}.ipynb").write_text(json.dumps({"cells": [cell], "metadata": {}}))
    return path


def test_a_notebook_runs_again_only_when_it_or_the_library_changes(prepare, tmp_path):
    runs = tmp_path / "nbs/course/runs"
    write_chapter(tmp_path, "#| export\nwith open('runs', 'a') as f: f.write('x')\n6 * 7")
    prepare.main()
    (tmp_path / "docs/new-page.md").write_text("# New\n[it](../nbs/course/one.ipynb)")
    prepare.main()
    assert runs.read_text() == "x"
    (cell,) = json.loads((tmp_path / "stage/nbs/course/one.ipynb").read_text())["cells"]
    assert cell["outputs"][0]["data"]["text/plain"] == ["42"] and "#|" not in cell["source"]
    assert "\nnew-page\n" in (tmp_path / "stage/index.md").read_text()
    assert "(nbs/course/one.ipynb)" in (tmp_path / "stage/new-page.md").read_text()
    (tmp_path / "groupwise_nb/module.py").write_text("changed = True")
    prepare.main()
    assert runs.read_text() == "xx"


def test_only_the_notebooks_that_fail_are_reported(prepare, script, tmp_path):
    for number in range(6):
        write_chapter(tmp_path, "1", f"core/good{number}")
    write_chapter(tmp_path, "assert 1 == 2")
    write_chapter(tmp_path, "import os; os._exit(3)", "core/crash")
    with pytest.raises(SystemExit) as stopped:
        prepare.main()
    assert sorted(re.findall(r"\w+\.ipynb", str(stopped.value))) == ["crash.ipynb", "one.ipynb"]


def test_a_failure_tells_its_notebook_cell_and_error(prepare, tmp_path):
    write_chapter(tmp_path, "total = 1 / 0")
    with pytest.raises(SystemExit, match=r"(?s)one\.ipynb, cell 1.*total = .*ZeroDivisionError"):
        prepare.main()


CHART = """import altair as alt
height = float(open("height").read())
print(round(height, 3))
points = [{"x": 0, "y": 0}, {"x": 1, "y": height}, {"x": 2, "y": 1}]
alt.Chart({"values": points}, description="A rising line").mark_line().encode(x="x:Q", y="y:Q")"""


def test_stored_outputs_are_light_and_go_stale_only_with_a_real_change(prepare, script, tmp_path):
    outputs, height = script("outputs"), tmp_path / "nbs/course/height"
    paths = [write_chapter(tmp_path, CHART)]
    height.write_text("0.2004999")
    outputs.store(paths)
    stored = paths[0].read_text()
    (cell,) = json.loads(stored)["cells"]
    assert set(cell["outputs"][1]["data"]) == {"image/png", "text/plain"} and len(stored) < 30_000
    assert "A rising line" in cell["outputs"][1]["data"]["text/plain"]
    height.write_text("0.2005001")
    outputs.clear(paths)
    outputs.store(paths)
    assert paths[0].read_text() == stored
    write_chapter(tmp_path, CHART.replace('"y": height', '"y": 0.25'), outputs=cell["outputs"])
    with pytest.raises(SystemExit, match=r"one\.ipynb is stale from cell 1"):
        outputs.check(paths)


def test_under_other_arithmetic_only_the_words_must_match(prepare, script, tmp_path, monkeypatch):
    outputs, said = script("outputs"), tmp_path / "nbs/course/said"
    paths = [write_chapter(tmp_path, "print(open('said').read())")]
    said.write_text("A gain of 8.1, p <0.001")
    outputs.store(paths)
    said.write_text("A gain of 7.9, p 0.002")
    with pytest.raises(SystemExit, match="stale"):
        outputs.check(paths)
    monkeypatch.setattr(outputs, "arithmetic", lambda: "another processor")
    outputs.check(paths)
    said.write_text("A loss of 8.1, p <0.001")
    with pytest.raises(SystemExit, match="stale"):
        outputs.check(paths)


def test_the_librarys_notebooks_must_be_clean(prepare, script, tmp_path):
    printed = {"output_type": "stream", "name": "stdout", "text": "1"}
    paths = [write_chapter(tmp_path, "print(1)", "core/arrays", [printed])]
    with pytest.raises(SystemExit, match="has outputs"):
        script("outputs").check(paths)
    script("outputs").clear(paths)
    script("outputs").check(paths)


@pytest.mark.parametrize(
    ("stored", "fresh", "same"),
    [
        ("a  0.123 b", "a 0.124 b", True),
        ("0.123", "0.125", False),
        ("0.2", "0.199", True),
        ("0.2", "0.25", False),
        ("-0.000", "0.000", True),
        ("−1.5", "1.5", False),
        ("1.2e-05", "1.3e-05", True),
        ("1.2e-05", "1.2e-04", False),
        ("3.1e-16", "-8.9e-17", True),
        ("0.30000000000000004", "0.3", True),
        ("12 rows", "13 rows", False),
        ("1,234.5 gain", "1,234.5 loss", False),
        ("1 2", "1 2 3", False),
        ("", "new", False),
    ],
)
def test_only_last_digits_may_differ(script, stored, fresh, same):
    assert (script("outputs").difference(stored, fresh) is None) == same


def test_the_source_is_one_entry_in_reading_order_with_room_for_new_folders(script):
    contents = script("contents")
    names = ["views/a", "new/deep/a", "core/a", "06_result", "inference/a", "course/a", "guides/a"]
    pages = {"index", "api", "wizard", *(f"nbs/{name}" for name in names)}
    listed = re.findall(r"(?m)^[a-z]\S*$", contents.sidebar(pages))
    assert listed == ["wizard", "nbs/guides/a", "nbs/course/a", "api", "source"]
    made = contents.folder_pages(pages)
    order = re.findall(r"(?m)^nbs/(\w*)/?index$", made["source"])
    assert order == ["core", "inference", "views", "", "new"]
    assert "/nbs/new/deep/index" in made["nbs/new/index"]


@pytest.mark.parametrize(
    ("html", "outside"),
    [
        ('<script defer src="https://example.org/vega.js"></script>', True),
        ('<link rel="stylesheet" href="//example.org/font.css">', True),
        ('<script>\nload("https://example.org/vega.js")</script>', True),
        ('<script src="_static/a.js"></script><a href="https://example.org">a link</a>', False),
    ],
)
def test_the_build_notices_outside_requests(monkeypatch, html, outside):
    pytest.importorskip("sphinx")
    monkeypatch.syspath_prepend(DOCS)
    assert bool(importlib.import_module("conf").OUTSIDE.search(html)) == outside


def test_the_reference_lists_the_public_names_and_no_others():
    text = (DOCS / "api.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\.\. (?:auto\w+|data):: (?:groupwise_nb\.)?(\w+)", text, re.MULTILINE)
    assert sorted(listed) == sorted(gw.__all__)
