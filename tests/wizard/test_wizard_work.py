"""Ordinary slips lose no work, and apply none to the wrong data."""

import json
import shutil
import threading
from dataclasses import replace
from pathlib import Path

import ipywidgets as widgets
import numpy as np
import pandas as pd
import pytest
from wizard_helpers import SPEC, tutoring, wizard_in_new_kernel

from groupwise_nb.core.parallel import announce_compiling
from groupwise_nb.wizard.state import runs

pytestmark = pytest.mark.filterwarnings("ignore::groupwise_nb.GroupwiseWarning")
ROWS = np.arange(120)
STUDY = tutoring(120).assign(
    site=np.array(["East", "North", "West"])[ROWS % 3],
    edu=np.array([1, 2, 3, 9])[ROWS % 4],
    smoker=np.array(["Yes", "No", "No, but used to"])[ROWS // 2 % 3],
    seen=pd.Timestamp("2020-01-01") + pd.to_timedelta(ROWS, "D"),
)


@pytest.fixture
def session(tmp_path, monkeypatch):
    STUDY.to_csv(tmp_path / "study.csv", index=False)

    def started(code="w = gw.wizard(spec=SPEC)", **more):
        return wizard_in_new_kernel(tmp_path, monkeypatch, code, **more)

    return started


@pytest.fixture
def user(session):
    """A user in the Data step, with the study's file open and every choice made."""
    with session() as user:
        user.open_file("study.csv")
        yield user


def run(user):
    user.press("Results")
    return user.run()


def merge_east_and_west(user):
    user.set("Prepare a column", "site")
    user.set("Merge level 3 into", "East")


def keep_rows(user, column, condition, control, value):
    user.press("+ Keep only some rows")
    user.set("Keep rows where", column)
    user.set("Condition", condition)
    user.set(control, value)


@pytest.fixture
def held_fit(monkeypatch):
    """An event that each fit waits for."""
    released, analyse = threading.Event(), runs.analyse
    monkeypatch.setattr(runs, "analyse", lambda *a, **k: released.wait() and analyse(*a, **k))
    yield released
    released.set()


def test_a_stale_cell_loses_to_the_folder_and_undo_leads_to_it(session):
    with session() as user:
        user.open_file("study.csv")
        saved = user.document()
        merge_east_and_west(user)
        result = run(user)
    with session(sent=saved) as user:
        assert user.wizard.result.tidy().equals(result.tidy()) and "Step 6" in user.sees()
        assert "changes that were not saved" in user.sees()
        assert json.loads(user.document())["revision"] > json.loads(saved)["revision"]
        user.press("Undo")
        assert user.state.table["site"].nunique() == 3


def test_a_fit_goes_to_its_own_table_when_another_is_chosen_meanwhile(session, held_fit):
    with session() as user:
        user.open_file("study.csv")
        user.press("Results", "Run analysis", "Data", "In this notebook")
        user.set("Table", "study")
        held_fit.set()
        user.state.run.thread.join()
        assert user.wizard.result is None
    with session() as user:
        user.open_file("study.csv")
        assert user.wizard.result.tidy("recommended")["n"].sum() == 120


def test_running_the_cell_again_takes_over_the_fit(user, held_fit):
    user.press("Results", "Run analysis")
    user.shell.run_cell("w = gw.wizard(spec=SPEC)", store_history=True, cell_id="0a1b2c3d")
    again = type(user)(user.shell.user_ns["w"])
    assert "Running" in again.sees()
    held_fit.set()
    again.state.run.thread.join()
    assert "Overall, the effect" in again.sees()


def test_a_wrong_file_and_a_restart_lose_nothing(session):
    with session("w = gw.wizard()") as user:
        STUDY.to_csv("study.csv", index=False, sep="|")
        pd.DataFrame({"cost": [1, 2]}).to_csv("prices.csv", index=False)
        user.open_file("study.csv")
        user.press("▸ How the file is read")
        user.set("Separator", "Bar")
        user.state.choose(outcome="score", treatment="arm", treated="tutored", folds=2, repeats=1)
        result = run(user)
        user.open_file("prices.csv")
        assert "come back when you choose that table again" in user.sees()
    with session("w = gw.wizard()") as user:
        user.open_file("study.csv")
        assert user.wizard.result.tidy().equals(result.tidy())
        assert user.state.origin.typed == {"separator": "|"}


def test_a_corrected_file_keeps_what_applies_and_names_the_rest(session):
    with session("w = gw.wizard()") as user:
        user.open_file("study.csv")
        merge_east_and_west(user)
        keep_rows(user, "age", "is at least", "Value", "35")
        user.press("Upload a file")
        user.upload("study.csv", STUDY.head(100).to_csv(index=False).encode())
        assert set(user.state.table["site"]) == {"East + West", "North"}
        assert len(user.state.table) == (STUDY["age"].head(100) >= 35).sum()

        renamed = STUDY.rename(columns={"site": "centre"})
        user.upload("study.csv", renamed.to_csv(index=False).encode())
        assert "no column 'site', so its preparation is kept" in user.sees()
        user.set("New name of site", "centre")
        assert set(user.state.table["centre"]) == {"East + West", "North"}

        user.upload("study.csv", renamed.drop(columns="age").to_csv(index=False).encode())
        user.press("Next")
        assert "Step 1" in user.sees() and "no column 'age'" in user.beside("Keep rows where")


def test_a_table_can_take_the_choices_of_another_in_place_of_its_own(user):
    shutil.copy("study.csv", "other.csv")
    user.press("▸ How the file is read")
    user.set("Columns to read as text", "edu")
    user.open_file("other.csv")
    assert "“How the file is read” are not copied" in user.sees()
    user.state.choose(seed=5)
    user.open_file("study.csv")
    assert user.wizard.spec == SPEC
    user.press("Use the choices made for 'other.csv' instead")
    assert user.wizard.spec.seed == 5


def test_a_missing_file_and_another_tab_lose_nothing(session):
    with session() as user:
        user.open_file("study.csv")
        result = run(user)
    Path("study.csv").rename("away.csv")
    with session() as user:
        for tab in ("Upload a file", "An example"):
            user.press(tab)
            assert user.sees().count("There is no file") == 1
    Path("away.csv").rename("study.csv")
    with session() as user:
        assert "Step 6" in user.sees() and user.wizard.result.tidy().equals(result.tidy())


def test_another_type_and_back_keeps_both_names_and_numbers(user):
    merge_east_and_west(user)
    user.set("Type", "Number")
    user.set("Level 2", "10")
    for kind in ("Categories", "As it was read"):
        user.set("Type", kind)
        assert set(user.state.table["site"]) == {"East + West", "North"}
    user.set("Type", "Number")
    assert set(user.state.table["site"]) == {1, 10, 3}


@pytest.mark.parametrize("way", ["file", "sheet", "same file"])
def test_a_code_is_not_applied_to_other_data_unasked(user, way):
    years = STUDY.assign(edu=6 + ROWS % 8)
    with pd.ExcelWriter("book.xlsx") as book:
        STUDY.to_excel(book, sheet_name="Degrees", index=False)
        years.to_excel(book, sheet_name="Years", index=False)
    if way == "sheet":
        user.open_file("book.xlsx")
        user.set("Sheet", "Degrees")
    user.set("Prepare a column", "edu")
    user.set("Missing codes", "9")
    if way == "sheet":
        user.set("Sheet", "Years")
    else:
        years.to_csv(name := "years.csv" if way == "file" else "study.csv", index=False)
        user.open_file(name)
    user.press("Results")
    assert "Step 1" in user.sees() and "That would make 15 cells missing" in user.sees()
    assert user.state.table["edu"].notna().all()
    user.press("Apply")
    assert user.state.table["edu"].isna().sum() == 15
    user.press("Undo", "Leave out", "Results")
    assert "Step 6" in user.sees() and user.state.table["edu"].notna().all()


def test_a_respelled_level_is_warned_of_until_it_is_dealt_with(user):
    merge_east_and_west(user)
    STUDY.replace({"site": {"West": "Wst"}}).to_csv("study.csv", index=False)
    (note,) = [note for note in run(user).notes if note.kind == "changed_levels"]
    assert note.serious and "No row has 'West'" in user.sees()
    user.press("Data")
    user.set("Merge level 3 into", "East + West")
    user.press("Forget 'West'")
    assert "No row has" not in user.sees() and user.state.table["site"].nunique() == 2


def test_a_moved_file_outdates_the_result_and_is_not_analysed(user):
    result = run(user)
    Path("study.csv").rename("away.csv")
    user.press("Table 1")
    assert "Out of date. 'study.csv' has gone" in user.sees()
    assert '# wizard_data = gw.read_table("study.csv")' in user.code()
    user.press("Run analysis")
    assert "Step 1" in user.sees() and "There is no file" in user.beside("Path")
    shutil.copy("away.csv", "study.csv")
    user.press("Results")
    assert "Out of date" not in user.sees() and user.wizard.result is result


@pytest.mark.parametrize("control", ["Missing codes", "Or pick one"])
def test_a_level_with_a_comma_is_one_code(user, control):
    user.set("Prepare a column", "smoker")
    user.set(control, "No, but used to")
    assert user.state.table["smoker"].isna().equals(STUDY["smoker"] == "No, but used to")


def test_treat_as_missing_changes_only_what_it_points_at(session):
    table = pd.DataFrame({f"q{number}": [20, 30, 41, -9] for number in range(8)})
    with session("w = gw.wizard(table)", table=table) as user:

        def first_line():
            return next(b for b in user.all(widgets.Button) if "gw-steady" in b._dom_classes)

        first_line().click()
        first_line().click()
        assert user.state.table.isna().sum().tolist() == [1, 0, 0, 0, 0, 0, 0, 0]
        user.press("Treat them as missing in the 5 columns above")
        assert user.state.table.isna().sum().tolist() == [1, 1, 1, 1, 1, 1, 0, 0]
        assert "'q6' has -9" not in user.sees()
        user.press("Show 2 more columns")
        assert "'q7' has -9" in user.sees()


def test_filters_and_choices_follow_a_renamed_level(user):
    keep_rows(user, "site", "is", "Level", "East")
    user.set("Prepare a column", "site")
    user.set("Level 1", "Eastern")
    user.set("Prepare a column", "arm")
    user.set("Level 1", "Tutoring")
    assert len(user.state.table) == 40 and "Problem" not in user.sees()
    assert user.wizard.spec == replace(SPEC, treated="Tutoring")


def test_a_level_that_takes_anothers_name_is_listed_with_it(user):
    user.set("Prepare a column", "site")
    user.set("Level 3", "east")
    assert "East, West: 80 rows" in user.sees() and not user.all(widgets.Text, "Level 3")


def test_a_date_in_a_filter(user):
    keep_rows(user, "seen", "is below", "Value", "11/01/2020")
    assert "type one such as 2020-01-31" in user.beside("Value") and "quotes" not in user.sees()
    for typed in ("2020-01-11", "'2020-01-11'"):
        user.set("Value", typed)
        assert len(user.state.table) == 10


def test_a_copy_of_a_blank_notebook_stays_blank_and_a_renamed_one_does_not(session):
    with session(notebook="first.ipynb") as user:
        Path("first.ipynb").write_text('{"cells": [{"id": "0a1b2c3d"}]}')
        user.open_file("study.csv")
    with session(notebook="copy.ipynb") as user:
        assert user.state.source is None
    Path("first.ipynb").rename("renamed.ipynb")
    with session(notebook="renamed.ipynb") as user:
        assert len(user.state.table) == 120


def test_whatever_removes_anything_can_be_undone(user):
    keep_rows(user, "age", "is at least", "Value", "30")
    result = run(user)
    for presses in (
        ["Data", "Remove"],
        ["Variables", "Untick"],
        ["Start over", "Yes, forget my choices"],
    ):
        user.press(*presses)
        assert user.state.result is None or user.state.out_of_date
        user.press("Undo")
        assert user.wizard.result is result and not user.state.out_of_date
    user.press("Redo")
    assert user.state.source is None


@pytest.mark.parametrize(
    ("keywords", "advice"),
    [
        ({"outcome": "gone"}, "Choose another column above"),
        ({"covariates": ["gone"]}, "untick it above"),
        ({"groups": "id"}, "choose another column under “Divide by”"),
        ({"treatment": "id"}, "Under “Treatment”, choose the column"),
    ],
)
def test_a_common_slip_says_what_to_click(session, keywords, advice):
    given = {"SPEC": replace(SPEC, **keywords), "table": STUDY.assign(id=ROWS + 0.5)}
    with session("w = gw.wizard(table, spec=SPEC)", **given) as user:
        assert advice in user.sees()


def test_a_report_words_its_advice_as_the_wizard_does(session):
    table = STUDY.assign(ward=np.array(["1.1", "1.10", "2"])[ROWS % 3])
    spec = replace(SPEC, covariates=["age", "ward"])
    with session("w = gw.wizard(table, spec=SPEC)", table=table, SPEC=spec) as user:
        assert any("astype" in note for note in user.run().notes)
    with session("w = gw.wizard(table, spec=SPEC)", table=table, SPEC=spec) as user:
        for text in (user.sees(), user.download("report", "HTML")[1].decode()):
            assert "“Prepare a column”" in text
            assert "astype" not in text and "robust=True" not in text


def test_so_does_having_no_learner(user):
    user.press("Learners")
    user.all(widgets.Checkbox, "Linear or logistic")[0].value = False
    assert "Tick at least one learner, or press “Automatic”" in user.sees()


def name_for_display(user, variable, level, name):
    user.press("▸ Names for display")
    user.set("Rename", variable)
    user.set(level, name)


@pytest.mark.parametrize(
    ("edu", "copied"), [([1, 2, 3, 9], True), ([6, 9, 12, 16], False)], ids=["codes", "years"]
)
def test_a_name_for_a_code_goes_only_to_a_table_that_is_coded_alike(user, edu, copied):
    user.press("Subgroups")
    user.set("Divide by", "edu")
    user.press("Categories")
    run(user)
    name_for_display(user, "edu", "9", "Refused")
    user.set("Rename", "arm")
    user.set("usual", "No tutor")
    STUDY.assign(edu=np.array(edu)[ROWS % 4]).to_csv("other.csv", index=False)
    user.open_file("other.csv")
    assert ("'Refused' for 9 in 'edu'" not in user.sees()) == copied
    labels = dict(run(user).spec.labels)
    assert ("edu: 9" in labels) == copied and labels["arm: usual"] == "No tutor"
    user.open_file("study.csv")
    assert dict(user.wizard.result.spec.labels)["edu: 9"] == "Refused"


def test_two_arms_under_one_name_are_pointed_out(user):
    run(user)
    name_for_display(user, "arm", "tutored", "usual")
    assert "Several levels of 'arm' are shown as 'usual'" in user.sees()
    user.set("usual", "control")
    assert "Several levels" not in user.sees()


def test_undo_after_a_mistyped_path_takes_back_nothing_else(user):
    merge_east_and_west(user)
    user.set("Path", "studdy.csv")
    user.press("Undo")
    assert user.control("Path").value == "study.csv" and "There is no file" not in user.sees()
    assert user.state.table["site"].nunique() == 2
    user.press("Undo")
    assert user.state.table["site"].nunique() == 3


def test_a_figure_with_letters_that_have_no_font_says_so(user):
    run(user)
    name_for_display(user, "arm", "usual", "\u0379\u0380")  # no letters, so no machine has a font
    user.download("figure", "PNG")
    assert "empty boxes in '\u0379\u0380" in user.sees()
    user.download("figure", "SVG")
    assert "empty boxes" not in user.sees()


def test_the_progress_does_not_go_back_to_compiling(user, monkeypatch):
    analyse, said = runs.analyse, []

    def compiling_before_each_fit(*arguments, progress, **options):
        for done in range(3):
            progress(done, 3)
            announce_compiling()
            with user.state.lock:  # The click that started the run has been drawn.
                said.append("Compiling" in user.sees())
        return analyse(*arguments, **options)

    monkeypatch.setattr(runs, "analyse", compiling_before_each_fit)
    run(user)
    assert said == [True, False, False]


def test_a_name_for_display_follows_a_renamed_level(user):
    run(user)
    name_for_display(user, "arm", "usual", "No tutor")
    user.press("Data")
    user.set("Prepare a column", "arm")
    user.set("Level 2", "control")
    assert run(user).spec.labels == (("arm: control", "No tutor"),)


def test_undoing_a_change_of_table_says_that_its_work_is_kept(user):
    STUDY.to_csv("other.csv", index=False)
    user.set("Path", "other.csv")
    result = run(user)
    user.press("Undo")
    assert "The work on 'other.csv' comes back" in user.sees()
    user.set("Path", "other.csv")
    assert user.wizard.result.tidy().equals(result.tidy())
