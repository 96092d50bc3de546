"""Random sequences of edits, slips, saves and restarts, against a plain account of what was asked.

The account knows nothing of documents or revisions. It is what the user would say that they did.
"""

import os
import random
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import groupwise_nb as gw
from groupwise_nb.wizard.editing.edits import Edit
from groupwise_nb.wizard.editing.filters import Filter
from groupwise_nb.wizard.editing.levels import Level
from groupwise_nb.wizard.editing.preparation import Preparation
from groupwise_nb.wizard.editing.sources import Origin
from groupwise_nb.wizard.persistence.cells import Cell
from groupwise_nb.wizard.persistence.memory import Memory
from groupwise_nb.wizard.persistence.saved_results import ResultStore
from groupwise_nb.wizard.results.scripts import script
from groupwise_nb.wizard.state import actions, navigation, undo
from groupwise_nb.wizard.state.choices import choice
from groupwise_nb.wizard.state.panel_settings import PanelSettings
from groupwise_nb.wizard.state.state import State

ROWS = np.arange(48)
FIRST = pd.DataFrame(
    {
        "score": ROWS * 7 % 11 + 0.5,
        "arm": ROWS // 2 % 2,
        "age": 20 + ROWS * 5 % 47,
        "edu": np.array([1, 2, 3, 9, 2])[ROWS % 5],
        "site": np.array(["East", "North", "West"])[ROWS % 3],
    }
)
VERSIONS = {
    "first": FIRST,
    "corrected": FIRST.assign(score=FIRST["score"] + (ROWS == 20)),
    "respelled": FIRST.replace({"site": {"West": "Wst"}}),
    "no site": FIRST.drop(columns="site"),
    "years of school": FIRST.assign(edu=6 + ROWS % 7),
    "moved away": None,
}
STUDIES, UNRELATED = ["study.csv", "study-2.csv"], "prices.csv"
COAST = (Level("Coast", ("East", "West")),)
QUICK = {"approach": "choose", "outcome_learners": ("linear",), "folds": 2, "repeats": 1}


@dataclass(frozen=True)
class Asked:
    """What the user asked for in one table."""

    seed: int = 0
    merged: bool = False
    least_age: int | None = None
    nine_missing_in: tuple[str, frozenset] | None = None
    """The file, and the values of `edu` in it, when the user said that 9 is missing."""


class Wizard:
    """A wizard's model, with no widgets, beside the account of what its user asked for."""

    def __init__(self, seed):
        self.pick = random.Random(seed).choice
        self.files, self.writes = {}, 0
        self.write(UNRELATED, pd.DataFrame({"cost": [3, 5, 9]}))
        for name in STUDIES:
            self.write(name, FIRST)
        self.open, self.asked = STUDIES[0], {STUDIES[0]: Asked()}
        self.results, self.fitted, self.checked = {}, {}, None
        self.on_page = self.on_disk = None  # the cell's document in the browser, and as saved
        self.run_cell()
        self.act(actions.choose_table, Origin("file", self.open))
        self.act(State.choose, outcome="score", treatment="arm", ticked=("age",), **QUICK)
        self.save()
        # Every sequence starts with something to lose, and something to misapply.
        self.declare_nine_missing_or_answer_the_question(True)
        self.run_and_insert_the_code()

    def write(self, name, table):
        self.files[name], self.writes = table, self.writes + 1
        if table is None:
            Path(name).unlink(missing_ok=True)
        else:
            table.to_csv(name, index=False)
            os.utime(name, (self.writes, self.writes))  # however coarse the disk's clock is

    def run_cell(self):
        self.state = State({})
        self.memory = Memory(Cell("0a1b2c3d", 0, self.on_page, "a.ipynb"), ResultStore(Path()))
        self.memory.open(self.state)
        self.act(lambda state: None)

    def act(self, change, *arguments, **keywords):
        change(self.state, *arguments, **keywords)
        undo.checkpoint(self.state)
        self.memory.update(self.state)
        self.on_page = self.memory.text

    def ask(self, **changes):
        self.asked[self.open] = replace(self.asked[self.open], **changes)

    def coding(self):
        return self.open, frozenset(self.files[self.open]["edu"])

    def has(self, column):
        return self.files[self.open] is not None and column in self.files[self.open]

    def in_question(self):
        return self.asked[self.open].nine_missing_in not in (None, self.coding())

    def expected_table(self):
        table, asked = self.files[self.open], self.asked[self.open]
        if asked.nine_missing_in == self.coding():
            table = table.assign(edu=table["edu"].mask(table["edu"] == 9))
        if asked.merged and "site" in table:
            table = table.replace({"site": {"East": "Coast", "West": "Coast"}})
        return table[table["age"] >= (asked.least_age or 0)]

    def what_would_be_fitted(self):
        return self.expected_table().to_csv(), self.asked[self.open].seed

    def set_the_seed(self, number):
        self.act(State.choose, seed=number)
        self.ask(seed=number)

    def declare_nine_missing_or_answer_the_question(self, missing):
        self.act(actions.edit_columns, Edit("edu", "9" if missing else ""))
        self.ask(nine_missing_in=self.coding() if missing else None)

    def merge_and_try_another_type(self, merged):
        self.act(actions.edit_columns, Edit("site", levels=COAST if merged else ()))
        for kind in ("number", "as read"):
            edit = replace(self.state.preparation.edit_of("site"), kind=kind)
            self.act(actions.edit_columns, edit)
        self.ask(merged=merged)

    def filter_rows(self, age):
        filters = (Filter("age", ">=", str(age)),) if age else ()
        self.act(actions.prepare, replace(self.state.preparation, filters=filters))
        self.ask(least_age=age)

    def remove_and_undo(self, how):
        before = self.state.work
        if how == "preparation":
            self.act(actions.prepare, Preparation())
        elif how == "covariates":
            self.act(State.choose, ticked=())
        else:
            self.act(undo.start_over)
        if self.state.work != before:
            self.act(undo.undo)

    def switch_file(self, name):
        self.act(actions.choose_table, Origin("file", name))
        if self.files[name] is None:
            self.act(actions.withdraw_request)  # as a click on another tab does
            return
        self.asked.setdefault(name, Asked() if name == UNRELATED else self.asked[STUDIES[0]])
        self.open = name

    def change_file(self, name, version):
        self.write(name, VERSIONS[version])
        self.act(actions.catch_up)

    def save(self):
        self.on_disk = self.on_page

    def reload(self):
        self.on_page = self.on_disk  # At worst, the page hears nothing from the kernel.

    def restart(self):
        self.run_cell()

    def work_elsewhere_and_return(self):
        """The cell gets a change that this folder never saw."""
        self.set_the_seed(1)
        copy = Path(".groupwise", f"{self.memory.cell.name}.json")
        left_behind = copy.read_text()
        self.set_the_seed(2)
        self.save()
        copy.write_text(left_behind)
        self.run_cell()

    def run_and_insert_the_code(self):
        self.act(navigation.start)
        assert self.state.held_back == self.in_question()
        if self.state.held_back:
            return
        if self.state.run.thread:
            self.state.run.thread.join()
        self.act(lambda state: None)
        state, fresh_kernel = self.state, {}
        with warnings.catch_warnings(action="ignore", category=gw.GroupwiseWarning):
            code = script(state.result, state.finished.data, {}, PanelSettings("overall"))
            exec(code, fresh_kernel)
        pd.testing.assert_frame_equal(fresh_kernel["result"].tidy(), state.result.tidy())
        estimates = state.result.tidy()["estimate"].tolist()
        self.results[self.open] = self.asked[self.open], self.files[self.open], estimates
        self.fitted[self.open] = self.what_would_be_fitted()

    def no_choice_is_lost_and_the_newest_wins(self):
        works = {work.origin.name: work for work in (self.state.work, *self.state.put_aside)}
        assert self.state.origin.name == self.open
        for name, asked in self.asked.items():
            if name == UNRELATED and asked == Asked():
                continue
            preparation, choices = works[name].preparation, works[name].choices
            assert choice(choices, "seed") == asked.seed
            assert choices.ticked == (() if name == UNRELATED else ("age",))
            assert preparation.edit_of("site").levels == (COAST if asked.merged else ())
            assert preparation.edit_of("edu").codes == ("9" if asked.nine_missing_in else "")
            ages = [int(one.value) for one in preparation.filters]
            assert ages == ([asked.least_age] if asked.least_age else [])

    def the_screen_and_the_code_have_the_table_that_was_asked_for(self):
        assert self.state.table_is_gone == (self.files[self.open] is None)
        if not self.has("age"):
            return
        data, asked = self.state.data, self.asked[self.open]
        assert data.table.to_csv() == self.expected_table().to_csv()
        exec(data.code("data"), names := {"gw": gw, "pd": pd})
        pd.testing.assert_frame_equal(names["data"], data.table)
        assert bool(data.unconfirmed) == self.in_question()
        assert bool(data.absent) == (asked.merged and not self.has("site"))
        respelled = self.files[self.open] is VERSIONS["respelled"]
        assert any(note.serious for note in data.notes) == (asked.merged and respelled)

    def a_result_is_kept_and_is_current_only_for_its_own_data(self):
        is_current = self.state.result is not None and not self.state.out_of_date
        if self.open not in self.results or not self.has("age"):
            assert not is_current
            return
        asked, table, estimates = self.results[self.open]
        if asked == self.asked[self.open] and table is self.files[self.open]:
            assert is_current
        if is_current:
            assert self.fitted[self.open] == self.what_would_be_fitted()
            if self.state.result is not self.checked:
                self.checked = self.state.result
                assert self.checked.tidy()["estimate"].tolist() == estimates


STEPS = {  # each with the column that it needs, and the values that its arguments can take
    Wizard.set_the_seed: (None, [0, 1, 2]),
    Wizard.declare_nine_missing_or_answer_the_question: ("edu", [True, True, False]),
    Wizard.merge_and_try_another_type: ("site", [True, True, False]),
    Wizard.filter_rows: ("age", [None, 25, 30]),
    Wizard.remove_and_undo: ("age", ["preparation", "covariates", "everything"]),
    Wizard.switch_file: (None, [*STUDIES, *STUDIES, UNRELATED]),
    Wizard.change_file: (None, STUDIES, list(VERSIONS)),
    Wizard.run_and_insert_the_code: ("age",),
    Wizard.save: (None,),
    Wizard.reload: (None,),
    Wizard.restart: (None,),
    Wizard.work_elsewhere_and_return: (None,),
}


@pytest.mark.parametrize("seed", range(int(os.environ.get("GROUPWISE_WIZARD_SEEDS", "6"))))
def test_any_sequence(tmp_path, monkeypatch, seed):
    monkeypatch.chdir(tmp_path)
    wizard = Wizard(seed)
    for _ in range(50):
        step = wizard.pick([*STEPS, Wizard.switch_file, Wizard.change_file, Wizard.restart])
        column, *values = STEPS[step]
        if column is None or wizard.has(column):
            arguments = [wizard.pick(possible) for possible in values]
            print(step.__name__, *arguments)  # shown if the test fails
            step(wizard, *arguments)
            wizard.no_choice_is_lost_and_the_newest_wins()
            wizard.the_screen_and_the_code_have_the_table_that_was_asked_for()
            wizard.a_result_is_kept_and_is_current_only_for_its_own_data()
