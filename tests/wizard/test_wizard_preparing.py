"""Preparing data in the wizard, and messages that name its controls."""

import datetime
import re
import warnings
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from wizard_helpers import KEYWORDS, SPEC, User, assert_code_repeats, kernel

import groupwise_nb as gw
from groupwise_nb.wizard.editing.edits import Edit
from groupwise_nb.wizard.editing.filters import Filter
from groupwise_nb.wizard.editing.levels import Level
from groupwise_nb.wizard.editing.preparation import Preparation, prepared
from groupwise_nb.wizard.editing.preview import summaries
from groupwise_nb.wizard.editing.sources import from_variable


@pytest.fixture(autouse=True)
def shell(tmp_path, monkeypatch):
    with kernel(tmp_path, monkeypatch) as shell:
        yield shell


@pytest.fixture
def study(shell):
    return shell.user_ns["study"]


def opened(way, table, shell):
    """A user in the Data step, with a table that came in one of the ways."""
    if way == "file":
        table.to_csv("study.csv", index=False)
        user = User(gw.wizard(spec=SPEC))
        user.press("A file's path")
        user.set("Path", "study.csv")
        return user
    shell.user_ns["data"] = pl.from_pandas(table) if way == "polars" else table
    user = User(gw.wizard(shell.user_ns["data"], spec=SPEC))
    user.press("Data")
    return user


@pytest.mark.parametrize("way", ["file", "pandas", "polars"])
def test_each_control_gives_what_pandas_would_and_is_in_the_code(shell, study, way):
    study["site"] = np.array(["east", "north", "south", "West "])[study.index % 4]
    study.loc[:4, "age"], study.loc[5:6, "age"], study.loc[7:8, "score"] = -9, 999, -9
    before = study.copy()
    user = opened(way, study, shell)
    assert (
        "-9 to 999" in user.sees() and "'age' has -9 and 999, which look like codes" in user.sees()
    )

    user.set("Prepare a column", "age")
    user.set("Missing codes", "-9 999 888")
    assert "-9 matches 5 cells; 999 matches 2 cells" in user.sees()
    assert "No cell holds 888" in user.sees()
    user.set("Prepare a column", "site")
    user.set("Merge level 3 into", "north")
    user.set("Level 2", "inland")
    user.press("Move up", "+ Keep only some rows")
    user.set("Keep rows where", "age")
    user.set("Condition", "is at least")
    user.set("Value", "30")
    user.press("Subgroups", "Categories")
    user.set("Divide by", "site")
    user.press("Results")
    result = user.run()

    names = {"east": "east", "West ": "West", "north": "inland", "south": "inland"}
    kept = before[before["age"].between(30, 998)]
    kept = kept.assign(
        site=pd.Categorical(kept["site"].map(names), ["east", "West", "inland"], True)
    )
    assert (kept["score"] == -9).any()
    with warnings.catch_warnings(action="ignore", category=gw.GroupwiseWarning):
        expected = gw.fit(kept, **KEYWORDS | {"groups": "site"})
    pd.testing.assert_frame_equal(result.tidy(), expected.tidy())
    assert f"Kept the {len(kept)} of 300 rows in which age is at least 30." in result.notes
    assert_code_repeats(user, shell, result)
    assert study.equals(before) and (way == "file" or len(shell.user_ns["data"]) == 300)


def test_undoing_an_edit_makes_the_result_good_again(study):
    user = User(gw.wizard(study, spec=SPEC))
    result = user.run()
    user.press("Data")
    user.set("Prepare a column", "age")
    user.set("Missing codes", "40")
    assert user.state.out_of_date and "age: 40 missing" in user.sees()
    user.press("Reset")
    assert user.wizard.result is result


@pytest.mark.filterwarnings("ignore:Only some values have labels")
@pytest.mark.parametrize("way", ["file", "variable"])
def test_labels_of_a_file_and_types(shell, study, way):
    study["pain"], study["stage"] = study.index % 5 * 2 + 1, study.index % 3 + 1
    study["site"] = np.where(study.index < 4, 9, study.index % 2 + 1)
    scale = dict(zip([1, 3, 5, 7, 9], ["none", "mild", "some", "bad", "worst"], strict=True))
    labels = {"pain": scale, "site": {1: "Leeds", 2: "Hull", 9: "Refused"}, "stage": {1: "Early"}}
    titles = {"score": "Reading score"}
    pyreadstat.write_dta(study, "a.dta", column_labels=titles, variable_value_labels=labels)
    shell.user_ns["read"] = gw.read_table("a.dta")
    user = User(gw.wizard(shell.user_ns["read"] if way == "variable" else None, spec=SPEC))
    if way == "file":
        user.press("A file's path")
        user.set("Path", "a.dta")
    user.press("Data")
    assert "score Reading score number" in user.sees() and "'site' has Refused" in user.sees()
    for column, control, value in [
        ("site", "Missing codes", "9"),
        ("pain", "Type", "Number"),
        ("stage", "Type", "Categories"),
    ]:
        user.set("Prepare a column", column)
        user.set(control, value)
    table = user.state.table
    assert table["pain"].tolist() == study["pain"].tolist()
    assert table["stage"].cat.categories.tolist() == ["Early", "2", "3"]
    assert table["site"].isna().sum() == 4 and set(table["site"].dropna()) == {"Leeds", "Hull"}
    assert "stay numbers" not in user.sees()

    user.press("Variables")
    assert user.control("Outcome").label == "score · Reading score"
    user.set("pain", True)
    user.set("stage", True)
    user.press("Results")
    assert_code_repeats(user, shell, user.run())


HOSTILE = "\"); import os  # '\n{0}\\"
DAYS = pd.to_datetime(["1900-01-01", "2024-03-01", "2024-05-01", None])
JOINED = (Level(HOSTILE, ("a", "b")),)


@pytest.mark.parametrize(
    ("values", "change", "expected"),
    [
        (np.float32([99.9, 1.5]), Edit("x", "99.9"), [None, 1.5]),
        (pd.array([-9, None, 2], "Int64"), Edit("x", "-9"), [None, None, 2]),
        (["1", "Refused ", "-9.0"], Edit("x", "refused, -9"), ["1", None, None]),
        ([Decimal("-9"), Decimal(2)], Edit("x", "-9"), [None, 2]),
        (DAYS, Edit("x", "1900-01-01"), [None, *DAYS[1:3], None]),
        (["a", "n/a", "B", "b", "b"], Edit("x", levels=JOINED), [HOSTILE, None, *[HOSTILE] * 3]),
        ([HOSTILE, "a", "b"], Edit("x", levels=JOINED), [HOSTILE] * 3),
        (pd.Categorical(["lo", "hi"], ["lo", "hi"], True), Edit("x", kind="number"), [1, 2]),
        (["2", "3+", "0"], Edit("x", kind="number"), [2, 3, 0]),
        ([True, False], Edit("x", kind="number"), [1, 0]),
        (pd.Categorical(range(60)), Edit("x", kind="number"), list(range(60))),
        (np.float32([0.1, 0.2]), Filter("x", "<=", "0.1"), [np.float32(0.1)]),
        (pd.array([1, None, 2], "Int64"), Filter("x", "!=", "1"), [2]),
        (["9", "10", "n/a", "11"], Filter("x", ">", "9.5"), ["10", "11"]),
        (["a", None, "n/a"], Filter("x", "known"), ["a"]),
        (["a", None, "b", "c", "n/a"], Filter("x", "!=", "A"), ["b", "c"]),
        (DAYS, Filter("x", ">", "2024-03-01"), [DAYS[2]]),
        (list(DAYS[:3].date), Filter("x", ">", "2024-03-01"), [datetime.date(2024, 5, 1)]),
        (pd.Categorical(["lo", "hi"], ["lo", "hi"], True), Filter("x", ">", "lo"), ["hi"]),
    ],
)
def test_odd_columns_are_prepared_alike_by_the_wizard_and_by_its_code(values, change, expected):
    table = pd.DataFrame({HOSTILE: values})
    change = (replace(change, column=HOSTILE),)
    preparation = Preparation(change) if isinstance(change[0], Edit) else Preparation((), change)
    made = prepared(from_variable("table", {"table": table}), preparation)
    assert not made.problems
    assert [None if pd.isna(cell) else cell for cell in made.table[HOSTILE]] == expected
    exec(made.code("data"), names := {"table": table, "pd": pd})
    pd.testing.assert_frame_equal(names["data"], made.table)


def test_a_change_that_cannot_be_made_holds_the_step(study):
    user = User(gw.wizard(study, spec=SPEC))
    user.press("Data", "+ Keep only some rows")
    user.set("Keep rows where", "sex")
    user.set("Level", "male")
    user.set("Prepare a column", "sex")
    user.set("Merge level 2 into", "female")
    user.press("Results")
    assert "Step 1 of 6" in user.sees() and "has no level 'male' now" in user.beside("Level")
    user.press("Split")
    user.set("Type", "Number")
    user.set("Level 1", "one")
    assert "needs a number, not 'one'" in user.beside("Prepare a column")


@pytest.mark.parametrize("name", ["nhefs", "pension_401k", "social_insure"])
def test_real_values_are_not_taken_for_codes(name):
    assert [one.name for one in summaries(getattr(gw.datasets, name)()) if one.suspects] == []


PYTHON = re.compile(r"astype|read_table|pandas|\w=|\w\(|[a-z]_[a-z]")


@pytest.mark.parametrize(
    ("column", "values", "keywords", "control"),
    [
        ("score", ["<5", "1", "2.5"], {}, "“Missing codes”"),
        ("score", ["good", "bad"], {}, "“Event”"),
        ("score", [1, 2], {}, "“Event”"),
        ("arm", ["A", "B"], {"treated": None}, "“Treated level”"),
        ("arm", ["tutored", "B", "C"], {}, "“Control level”"),
        ("income", [*map(str, range(29)), "lots"], {}, "“Type” to “Categories”"),
        ("income", ["01/02/2024", "03/04/2024"], {}, "“Date order”"),
        ("age", range(100), {"groups": "age"}, "“Quantiles” or “Cut points”"),
        ("w", [-9, 1, 2], {"weights": "w"}, "“Missing codes”"),
        ("few", range(3), {"cluster": "few", "folds": 5, "groups": None}, "“Folds” to 3"),
    ],
)
def test_a_message_names_the_control_and_no_python(study, column, values, keywords, control):
    study[column] = np.resize(list(values), 300)
    user = User(gw.wizard(study, spec=replace(SPEC, **keywords)))
    if "Step 6" in user.sees():
        user.press("Variables")
    assert control in user.sees() and not PYTHON.search(user.sees())


@pytest.mark.parametrize(
    ("contents", "control"),
    [
        (b"day,cost\n01/02/2024,5\n03/04/2024,9\n", "“Date order” to “Day first”"),
        (b"dose;n\n1,200;1\n2,500;2\n", "“Decimal mark”"),
    ],
)
def test_so_does_a_message_about_a_file(contents, control):
    Path("odd.csv").write_bytes(contents)
    user = User(gw.wizard())
    user.press("A file's path")
    user.set("Path", "odd.csv")
    assert control in user.sees() and not PYTHON.search(user.sees())
