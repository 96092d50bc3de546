"""Errors and notes hold what they concern and their advice as data, which each interface words."""

import io
import pickle
import re
import shlex

import numpy as np
import pytest
from input_helpers import QUICK, ROLES, cycled, fit, study, with_cells

import groupwise_nb as gw
from groupwise_nb.cli import main
from groupwise_nb.cli.wording import in_flags
from groupwise_nb.core.advice import (
    DeclareMissing,
    GroupBy,
    MakeCategories,
    OptionName,
    SetOption,
    Setting,
)
from groupwise_nb.wizard.state.wording import in_controls

PYTHON = re.compile(r"astype|read_table|pandas|\w=|\w\(|[a-z]_[a-z]")


def refused(function, *arguments, **options):
    with pytest.raises(gw.InputError) as caught:
        function(*arguments, **options)
    return caught.value


def assert_worded_for_each_interface(message):
    assert not PYTHON.search(in_controls(message)) and "--" not in in_controls(message)
    assert not PYTHON.search(in_flags(message)) and "“" not in in_flags(message)


@pytest.mark.parametrize(
    ("data", "options", "kind", "columns", "counts", "advice"),
    [
        (
            study(trained=["A", "B"] * 60),
            {},
            "arms_not_named",
            ("trained",),
            {"levels": 2},
            (Setting("treated", "A"), Setting("treated", "B")),
        ),
        (
            with_cells(study(), "age", {3: "<5", 8: "old"}),
            {},
            "unreadable_cells",
            ("age",),
            {"cells": 2},
            (DeclareMissing("age"), MakeCategories("age")),
        ),
        (
            study(id=np.arange(120) // 4),
            {"groups": "id"},
            "too_many_levels",
            ("id",),
            {"levels": 30},
            (GroupBy("quantiles", "id", 4), GroupBy("cut", "id", [15]), MakeCategories("id")),
        ),
        (
            study(w=cycled(1, 2, -9)),
            {"weights": "w"},
            "negative_weights",
            ("w",),
            {"rows": 40},
            (DeclareMissing("w"),),
        ),
        (
            study(),
            {"known_propensity": {0: 0.2, 1: 0.2}},
            "propensity_sum",
            (),
            {},
            (Setting("known_propensity", {"0": 0.5, "1": 0.5}),),
        ),
        (study(), {"weights": "wt"}, "no_column", ("wt",), {}, (OptionName("weights"),)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_holds_its_data(data, options, kind, columns, counts, advice):
    error = refused(gw.fit, data, **ROLES | QUICK | options)
    for one in (error, pickle.loads(pickle.dumps(error))):
        assert (one.kind, one.columns, one.counts, one.advice) == (kind, columns, counts, advice)
    assert_worded_for_each_interface(str(error))


@pytest.mark.parametrize(
    ("contents", "kind", "advice"),
    [
        (
            "day,n\n01/02/2024,5\n03/04/2024,9\n",
            "ambiguous_dates",
            (SetOption("date_order", "DMY"), SetOption("date_order", "MDY")),
        ),
        (
            "dose;n\n1,200;1\n2,500;2\n",
            "ambiguous_decimal",
            (SetOption("decimal", "."), SetOption("decimal", ",")),
        ),
        (
            "1.5,2.5\n3.5,4.5\n5.5,6.5\n",
            "no_header",
            (SetOption("header_row", 0), SetOption("header_row", 1)),
        ),
    ],
    ids=["dates", "decimal", "header"],
)
def test_the_advice_on_a_file_can_be_followed(contents, kind, advice):
    error = refused(gw.read_table, io.StringIO(contents))
    assert (error.kind, error.advice) == (kind, advice)
    assert_worded_for_each_interface(str(error))
    for one in advice:
        assert len(gw.read_table(io.StringIO(contents), **{one.option: one.value})) >= 2


def test_a_note_holds_its_data():
    result = fit(study(trained=np.arange(120) // 4 % 2))
    (note,) = [note for note in result.notes if note.kind == "undeclared_cluster"]
    for one in (note, pickle.loads(pickle.dumps(note))):
        assert (one.columns, one.counts, one.serious) == (("school",), {"levels": 30}, True)
        assert one.endswith("Set cluster='school'.")
        assert in_flags(one).endswith("Pass --cluster school.")
        assert in_controls(one).endswith("Set “Cluster column” to 'school'.")


def test_a_name_that_looks_like_advice_is_left_alone():
    name = "folds=4 {0} astype('category')"
    error = refused(gw.fit, study(**{name: cycled(1, -9)}), **ROLES, weights=name)
    assert in_controls(str(error)).startswith(f"The weights in {name!r} are negative")
    flag = in_flags(str(error)).partition("missing with ")[2].rstrip(".")
    assert shlex.split(flag) == ["--na-value-in", name, "CODE"]


def test_the_flag_that_the_command_suggests_can_be_pasted(tmp_path, capsys):
    study(trained=["no class", "Ann's class"] * 60).to_csv(tmp_path / "study.csv", index=False)
    words = ["fit", str(tmp_path / "study.csv"), "--outcome", "wage", "--treatment", "trained"]
    words += ["--covariates", "--learner", "linear", "--repeats", "1", "--n-jobs", "1"]
    assert main(words) == 2
    suggested = re.search("one: (.*) or --treated", capsys.readouterr().err)[1]
    assert shlex.split(suggested) == ["--treated", "Ann's class"]
    assert main([*words, *shlex.split(suggested)]) == 0
