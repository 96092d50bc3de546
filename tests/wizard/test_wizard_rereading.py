"""A missing code gives the table that `read_table` gives, and seldom reads the file again."""

import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import groupwise_nb as gw
from groupwise_nb.wizard.editing import rereading
from groupwise_nb.wizard.editing.edits import Edit
from groupwise_nb.wizard.editing.preparation import Preparation, prepared
from groupwise_nb.wizard.editing.sources import from_file

TABLE = pd.DataFrame(
    {
        "age": [34, -9, 61, 999, 47, 52],
        "dose": [0.5, 99.9, 1.25, 2.0, 99.9, 3.5],
        "visits": ["2", "Refused", "5", "0.5", "Refused", "1"],
        "seen": ["2024-03-01", "never", "2024-05-01", "never", "never", "2023-12-31"],
        "smoker": ["Yes", "No", "No, but used to", "No", "Refused", "Yes"],
        "vote": [1, 2, 9, 1, 2, 1],
        "rooms": [1, 2, 9, 1, 2, 2],
        "stage": [1, 2, 3, 1, 2, 3],
    }
)
LABELS = {
    "age": {-9: "Refused"},
    "vote": {1: "Yes", 2: "No", 9: "Refused"},
    "rooms": {1: "One", 2: "Two"},
    "stage": {1: "Early"},
}
EDITS = [
    Edit("age", "-9"),
    Edit("dose", "99.9"),
    Edit("visits", "refused"),
    Edit("seen", "never"),
    Edit("smoker", '"No, but used to", Refused'),
    Edit("vote", "9"),
    Edit("rooms", "9"),
    Edit("stage", "3", "category"),
]


def write(path):
    labelled = TABLE.copy()
    labelled.attrs["value_labels"] = LABELS
    titles = {"age": "Age (years)"}
    writers = {
        "csv": lambda: TABLE.to_csv(path, index=False),
        "xlsx": lambda: TABLE.to_excel(path, index=False),
        "parquet": lambda: labelled.to_parquet(path),
        "dta": lambda: pyreadstat.write_dta(TABLE, path, "", titles, variable_value_labels=LABELS),
        "sav": lambda: pyreadstat.write_sav(TABLE, path, "", titles, variable_value_labels=LABELS),
    }
    writers[path.rpartition(".")[2]]()


def assert_is_what_the_reader_gives(read):
    with warnings.catch_warnings(record=True, action="always") as noted:
        expected = eval(read.code, {"gw": gw})
    pd.testing.assert_frame_equal(read.table, expected, check_exact=True)
    assert read.table.attrs == expected.attrs
    said = " ".join(str(warning.message) for warning in noted)
    assert all(note in said for note in read.notes) and bool(said) == bool(read.notes)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "dta", "sav"])
def test_each_code_in_turn_needs_only_its_own_column(tmp_path, monkeypatch, suffix):
    write(path := str(tmp_path / f"survey.{suffix}"))
    source = from_file(path)
    monkeypatch.delattr(rereading, "from_file")
    for count in range(1, len(EDITS) + 1):
        made = prepared(source, Preparation(tuple(EDITS[:count])))
        assert_is_what_the_reader_gives(made.read)
    assert made.table.isna().sum().tolist() == [1, 2, 2, 3, 2, 1, 1, 2]


@pytest.mark.parametrize(
    ("contents", "code", "expected"),
    [
        ("x;y\n1,200;0,5\nRefused;1,5\n2,500;2,5\n", "Refused", [1.2, np.nan, 2.5]),
        ("x;y\n1.200;0,5\nRefused;1,5\n2.500;2,5\n", "Refused", [1200, np.nan, 2500]),
        (
            "x,y\n01/02/2024,25/12/2024\nnever,26/12/2024\n",
            "never",
            [pd.Timestamp(2024, 2, 1), pd.NaT],
        ),
    ],
)
def test_cells_that_other_columns_explain_are_read_with_them(tmp_path, contents, code, expected):
    (path := tmp_path / "survey.csv").write_text(contents)
    made = prepared(from_file(str(path)), Preparation((Edit("x", code),)))
    pd.testing.assert_series_equal(
        made.table["x"], pd.Series(expected, name="x"), check_dtype=False
    )
    assert_is_what_the_reader_gives(made.read)


def test_a_label_that_two_codes_share(tmp_path):
    labels = {"vote": {1: "Yes", 2: "Unknown", 9: "Unknown"}}
    pyreadstat.write_dta(
        TABLE[["vote"]], path := str(tmp_path / "a.dta"), variable_value_labels=labels
    )
    made = prepared(from_file(path), Preparation((Edit("vote", "Unknown (9)"),)))
    assert made.table["vote"].isna().tolist() == (TABLE["vote"] == 9).tolist()
    assert_is_what_the_reader_gives(made.read)
