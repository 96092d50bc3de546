import importlib
import json
import re
import sys
from pathlib import Path

import pytest

import groupwise_nb as gw

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture
def prepare(monkeypatch, tmp_path):
    """The site's first step, working on an empty project."""
    monkeypatch.syspath_prepend(DOCS)
    module = importlib.import_module("prepare")
    for name, folder in {"ROOT": "", "STAGE": "stage", "CACHE": "cache"}.items():
        monkeypatch.setattr(module, name, tmp_path / folder)
    monkeypatch.setattr(module.metadata, "distributions", list)
    monkeypatch.setattr(importlib.import_module("execute"), "PRELOAD", ["execnb.shell"])
    monkeypatch.setattr(sys, "argv", ["prepare.py"])
    for folder in ("docs", "nbs/course", "groupwise_nb"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "docs/index.md").write_text("# Home\n")
    return module


def write_chapter(root, code):
    cell = {"cell_type": "code", "source": [code], "metadata": {}, "outputs": []}
    (root / "nbs/course/one.ipynb").write_text(json.dumps({"cells": [cell], "metadata": {}}))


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


def test_a_failing_notebook_stops_the_build(prepare, tmp_path):
    write_chapter(tmp_path, "assert 1 == 2")
    with pytest.raises(SystemExit, match=r"failed: one\.ipynb"):
        prepare.main()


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
