import json
import re
import runpy
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

from groupwise_nb.cli import main

COURSE = Path(__file__).parents[2] / "nbs" / "course"
FILES = sorted(path for path in COURSE.iterdir() if path.is_file())
CHAPTERS = sorted(COURSE.glob("[0-9]*.ipynb"))[1:]
each_chapter = pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)


def cells(path, kind=None, tag=None):
    found = json.loads(path.read_text(encoding="utf-8"))["cells"]
    found = [c for c in found if kind in (None, c["cell_type"])]
    found = [c for c in found if tag is None or tag in c["metadata"].get("tags", [])]
    return [cell | {"source": "".join(cell["source"])} for cell in found]


def links(path):
    text = "\n".join(cell["source"] for cell in cells(path, "markdown"))
    return re.findall(r"\]\((?!https:)([^)#]+)", text)


@pytest.fixture(scope="module")
def kit():
    import altair as alt

    with alt.renderers.enable("default"):  # the kit changes the renderer
        return runpy.run_path(str(COURSE / "coursekit.py"))


@each_chapter
def test_a_chapter_opens_with_a_question_its_aims_and_its_links(path):
    opening = cells(path)[0]["source"]
    assert "?**" in opening and "After this chapter you can" in opening
    assert all(part in opening for part in ("Source: [", "[Paper]", "(glossary.ipynb)"))
    assert path.name in links(COURSE / "00_about.ipynb")


@each_chapter
def test_each_exercise_has_a_check_and_an_explained_solution_that_passes_it(path, kit):
    every = cells(path)
    start = next(i for i, cell in enumerate(every) if "## Exercises" in cell["source"])
    names = [name for name in kit["ANSWERS"] if name.startswith(f"{int(path.name[:2])}.")]
    assert len(names) >= 3 and len(every) == start + 4 * len(names) + 1
    assert every[-1]["metadata"]["tags"] == ["claims"]
    for at, name in zip(range(start, len(every), 4), names, strict=False):
        question, answer, code, explanation = every[at : at + 4]
        assert f"**{name}**" in question["source"] and answer["source"] == f'check("{name}", ...)'
        for cell in (code, explanation):
            assert cell["metadata"]["tags"] == ["solution"]
            assert cell["metadata"]["jupyter"]["source_hidden"]
        printed = "".join("".join(output.get("text", "")) for output in code["outputs"])
        assert re.match(rf"Exercise {name}: \S+ is right", printed) and "not it" not in printed
        assert explanation["cell_type"] == "markdown" and len(explanation["source"].split()) > 15


def test_a_check_tells_right_from_wrong_and_never_gives_the_answer(kit, capsys):
    worth = 4000 / (1 + 99 * 0.05)
    answers = [worth, pd.Series([worth]), np.int64(672), 4000, np.nan, ..., "672", [1, 2]]
    for answer in answers:
        kit["check"]("4.1", answer)
    said = capsys.readouterr().out.splitlines()
    assert said[:3] == ["Exercise 4.1: 672 is right."] * 3
    assert all("Hint" in line for line in said[3:5]) and "three dots" in said[5]
    assert all("one number" in line for line in said[6:]) and "672" not in "".join(said[3:])
    with pytest.raises(ValueError, match="in quotes"):
        kit["check"](4.1, worth)


@each_chapter
def test_chapters_use_only_public_names(path):
    code = "\n".join(cell["source"] for cell in cells(path, "code"))
    assert re.findall(r".*groupwise_nb.*", code) == ["import groupwise_nb as gw"]
    assert not re.search(r"\._[a-z]", code)


@each_chapter
def test_pictures_are_described_and_sliders_have_one(path):
    pictured = set()
    for cell in cells(path, "code"):
        for data in (output.get("data", {}) for output in cell["outputs"]):
            if "image/png" in data:
                assert len("".join(data["text/plain"]).split()) > 4, cell["source"]
                pictured |= set(re.findall(r"^(\w+)\(", cell["source"], re.MULTILINE))
        if "interact(" in cell["source"]:
            assert any(re.search(rf"\b{name}\b", cell["source"]) for name in pictured)


def test_links_lead_somewhere():
    for path in [*COURSE.glob("*.ipynb"), *COURSE.with_name("guides").glob("*.ipynb")]:
        assert [link for link in links(path) if not (path.parent / link).is_file()] == []


@pytest.mark.parametrize("student", [False, True])
def test_a_copy_stands_alone_and_a_students_has_no_solutions(tmp_path, student):
    assert main(["course", str(tmp_path), *["--student"] * student]) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == [path.name for path in FILES]
    for path in CHAPTERS:
        copy = tmp_path / path.name
        nbformat.validate(nbformat.read(copy, 4))
        assert all((tmp_path / link).is_file() for link in links(copy))
        assert cells(copy, tag="answer") == cells(path, tag="answer")
        assert len(cells(copy, tag="solution")) == (not student) * len(cells(path, tag="solution"))
        assert ("is right." in copy.read_text("utf-8")) != student
        assert not cells(copy, tag="claims")


def test_the_command_overwrites_nothing(tmp_path, capsys):
    folder = tmp_path / "my class" / "week 1"
    assert main(["course", str(folder)]) == 0
    copies = sorted(folder.iterdir())
    copies[0].write_text("my answers")
    copies[1].unlink()
    capsys.readouterr()
    assert main(["course", str(folder), "--student"]) == 0
    said = capsys.readouterr().out
    assert said.count("Kept your") == len(FILES) - 1 and f"Copied {copies[1].name}" in said
    assert said.count("It holds solutions") == len(CHAPTERS) - 1
    assert copies[0].read_text() == "my answers" and copies[1].exists()


def test_the_command_refuses_a_file_as_its_folder(tmp_path, capsys):
    (file := tmp_path / "notes").write_text("mine")
    assert main(["course", str(file)]) == 2
    assert "is a file" in capsys.readouterr().err and file.read_text() == "mine"
