import json
import re
from pathlib import Path

import pytest

from groupwise_nb.cli import main

CHAPTERS = sorted((Path(__file__).parents[1] / "nbs" / "course").glob("*.ipynb"))


def cells(path):
    found = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [("".join(cell["source"]), cell["metadata"], cell["cell_type"]) for cell in found]


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_each_exercise_has_a_folded_solution_that_checks_itself(path):
    every = cells(path)
    start = next(i for i, (text, *_) in enumerate(every) if "## Exercises" in text)
    exercises, solutions = every[start::2], every[start + 1 :: 2]
    assert len(exercises) == len(solutions) >= 3
    for text, metadata, _ in solutions:
        assert metadata == {"jupyter": {"source_hidden": True}, "tags": ["solution"]}
        # JupyterLab shows the first line of a folded cell.
        assert text.startswith("# Solution\n") and "\nassert " in text


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_chapters_use_only_public_names(path):
    code = "\n".join(text for text, _, kind in cells(path) if kind == "code")
    assert re.findall(r".*groupwise_nb.*", code) == ["import groupwise_nb as gw"]
    assert not re.search(r"\._[a-z]", code)


def test_the_command_copies_the_chapters_and_overwrites_nothing(tmp_path, capsys):
    folder = tmp_path / "my class" / "week 1"
    assert main(["course", str(folder)]) == 0
    copies = sorted(folder.iterdir())
    assert len(copies) == len(CHAPTERS) >= 8
    assert [path.read_bytes() for path in copies] == [path.read_bytes() for path in CHAPTERS]
    copies[0].write_text("my answers")
    copies[1].unlink()
    capsys.readouterr()
    assert main(["course", str(folder)]) == 0
    said = capsys.readouterr().out
    assert said.count("Kept your") == len(CHAPTERS) - 1 and f"Copied {copies[1].name}" in said
    assert copies[0].read_text() == "my answers" and copies[1].exists()


def test_the_command_refuses_a_file_as_its_folder(tmp_path, capsys):
    (file := tmp_path / "notes").write_text("mine")
    assert main(["course", str(file)]) == 2
    assert "is a file" in capsys.readouterr().err and file.read_text() == "mine"
