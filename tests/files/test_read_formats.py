"""Workbooks, statistical files and Parquet, written by other libraries than those that read them.

The exception is SPSS and SAS transport files, which only ReadStat can write.
"""

import datetime as dt
import gzip
import io
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlwt

import groupwise_nb as gw
from groupwise_nb.files.read import sheet_names

pytestmark = pytest.mark.filterwarnings("error::groupwise_nb.GroupwiseWarning")

DAY = pd.Timestamp(2024, 2, 1)
TABLE = {"zip": ["01067", "80331", None], "pay": [1.234, None, 7.0], "seen": [DAY, DAY, None]}
ROWS = [list(TABLE), *map(list, zip(*TABLE.values(), strict=True))]


def read(source, **options):
    table = gw.read_table(source, **options)
    return {name: [None if pd.isna(x) else x for x in table[name]] for name in table}


def workbook(change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(saved := io.BytesIO())
    saved.name = "upload.xlsx"
    return saved


def old_workbook(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    date = xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for top, row in enumerate(ROWS):
        for left, cell in enumerate(row):
            sheet.write(top, left, cell, *([date] if cell is DAY else []))
    book.save(path)


def frame():
    return pd.DataFrame(TABLE).fillna({"zip": ""}).astype({"zip": object, "seen": "M8[ns]"})


WRITERS = {
    "xlsx": lambda path: path.write_bytes(workbook(Data=ROWS).getvalue()),
    "xls": old_workbook,
    "dta 114": lambda path: frame().to_stata(path, write_index=False),
    "dta 118": lambda path: frame().to_stata(path, write_index=False, version=118),
    "sav": lambda path: pyreadstat.write_sav(frame(), str(path)),
    "zsav": lambda path: pyreadstat.write_sav(frame(), str(path), compress=True),
    "por": lambda path: pyreadstat.write_por(frame(), str(path)),
    "xpt 5": lambda path: pyreadstat.write_xport(frame(), str(path), file_format_version=5),
    "xpt 8": lambda path: pyreadstat.write_xport(frame(), str(path)),
    "parquet": lambda path: pd.DataFrame(TABLE).to_parquet(path),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_from_a_path_an_open_file_and_gzip(kind, tmp_path):
    WRITERS[kind](path := tmp_path / "étude")
    saved = path.read_bytes()
    for source in (path, io.BytesIO(saved), io.BytesIO(gzip.compress(saved))):
        assert {name.lower(): values for name, values in read(source).items()} == TABLE


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_cut_short_is_refused(kind, tmp_path):
    WRITERS[kind](path := tmp_path / "study")
    saved = path.read_bytes()
    with pytest.raises(gw.InputError, match="cut short"):
        gw.read_table(io.BytesIO(saved[: len(saved) // 2]))


def test_the_only_table_in_a_workbook_is_found():
    saved = workbook(Cover=[["Our study"], ["2024"]], Data=ROWS, Empty=[])
    assert sheet_names(saved) == ["Cover", "Data", "Empty"]
    assert read(saved) == TABLE
    hidden = workbook(lambda book: setattr(book["Old"], "sheet_state", "hidden"), A=ROWS, Old=ROWS)
    assert sheet_names(hidden) == ["A"]
    assert read(hidden) == read(hidden, sheet="Old") == TABLE


def test_several_tables_need_a_choice():
    saved = workbook(Codebook=[["name", "meaning"], ["zip", "postcode"]], Data=ROWS)
    with pytest.raises(gw.InputError, match=r"'Codebook'.*sheet='Data'") as caught:
        gw.read_table(saved)
    assert caught.value.option == "sheet"
    with pytest.raises(gw.InputError, match="Did you mean 'Data'"):
        gw.read_table(saved, sheet="Dat")
    assert read(saved, sheet="Data") == read(saved, sheet="data ") == TABLE


def test_a_title_an_offset_and_a_total():
    rows = [[], [None, "Wages"], [], *([None, *row] for row in ROWS), [None, "Total", 8.234]]
    with pytest.warns(gw.GroupwiseWarning, match="row 8"):
        assert read(workbook(Data=rows)) == TABLE
    assert read(workbook(Data=rows), header_row=4, data_rows=(5, 7)) == TABLE


def test_stored_numbers_are_never_reinterpreted():
    rows = [["a", "b", "c", "d"], [1.234, 0.12, 1e-7, True], ["2,5", "13%", 1 / 3, False]]
    assert read(workbook(Data=rows)) == {
        "a": [1.234, 2.5],
        "b": ["0.12", "13%"],
        "c": [1e-7, 1 / 3],
        "d": [True, False],
    }


def test_codes_errors_and_typed_dates_in_a_sheet():
    rows = [["age", "seen"], [-9, DAY], ["#DIV/0!", "25/03/2024"], [" 30 ", dt.date(2024, 2, 1)]]
    assert read(workbook(Data=rows), na_values=-9) == {
        "age": [None, None, 30],
        "seen": [DAY, pd.Timestamp(2024, 3, 25), DAY],
    }


def test_a_merged_label_belongs_to_each_of_its_rows():
    rows = [["site", "age"], ["A", 1], [None, 2], [None, 3]]
    saved = workbook(lambda book: book["Data"].merge_cells("A2:A3"), Data=rows)
    assert read(saved)["site"] == ["A", "A", None]


def test_names_merged_over_two_header_rows():
    def merge(book):
        book["Data"].merge_cells("A1:A2")
        book["Data"].merge_cells("B1:C1")

    rows = [["id", "Score"], [None, "before", "after"], [1, 2, 3], [4, 5, 6]]
    assert read(workbook(merge, Data=rows)) == {"id": [1, 4], "before": [2, 5], "after": [3, 6]}


def test_formulas_without_results_are_noted():
    with pytest.warns(gw.GroupwiseWarning, match="formulas"):
        assert read(workbook(Data=[["a", "b"], [1, "=A2+1"]]))["b"] == [None]


SURVEY = pd.DataFrame({"school": [3, 1, 9, 2], "age": [34.0, -9, 90, 51]})
LABELS = {
    "school": {9: "Refused", 1: "Primary", 2: "Secondary", 3: "College", 4: "Doctorate"},
    "age": {-9: "Not asked", 90: "90 or older"},
}


@pytest.fixture(params=["dta", "sav"])
def survey(request, tmp_path):
    path = tmp_path / "survey"
    if request.param == "dta":
        SURVEY.to_stata(path, write_index=False, value_labels=LABELS)
    else:
        pyreadstat.write_sav(SURVEY, str(path), variable_value_labels=LABELS)
    return path


def test_labels_keep_their_order_and_partly_labelled_numbers_stay_numbers(survey):
    with pytest.warns(gw.GroupwiseWarning, match=r"'age' \(-9 is 'Not asked', 90 is '90 or older'"):
        table = gw.read_table(survey)
    assert table.school.tolist() == ["College", "Primary", "Refused", "Secondary"]
    assert table.school.cat.ordered
    assert list(table.school.cat.categories) == [LABELS["school"][i] for i in (1, 2, 3, 4, 9)]
    assert table.age.tolist() == [34, -9, 90, 51]


@pytest.mark.parametrize("codes", [[9, -9], ["Refused", "Not asked"], {"school": 9, "age": -9}])
def test_survey_codes_match_values_or_labels(survey, codes):
    table = gw.read_table(survey, na_values=codes, types={"age": "number"})
    assert table.isna().to_numpy().nonzero()[0].tolist() == [1, 2]
    assert "Refused" not in table.school.cat.categories


def test_types_choose_between_codes_and_labels(survey):
    assert read(survey, types={"school": "number", "age": "category"}) == {
        "school": [3, 1, 9, 2],
        "age": ["34", "Not asked", "90 or older", "51"],
    }


def test_missing_values_that_spss_declares(tmp_path):
    data = SURVEY.assign(job=["a", "x", "b", "a"])
    pyreadstat.write_sav(
        data,
        str(path := tmp_path / "survey.sav"),
        variable_value_labels={"school": LABELS["school"], "job": {"a": "Cook", "x": "No answer"}},
        missing_ranges={"school": [9], "age": [{"lo": -9, "hi": -1}], "job": ["x"]},
    )
    assert read(path) == {
        "school": ["College", "Primary", None, "Secondary"],
        "age": [34, None, 90, 51],
        "job": ["Cook", None, "b", "Cook"],
    }
    assert "Refused" not in gw.read_table(path).school.cat.categories


def test_missing_values_that_stata_declares(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"vote": [1, "a", 2, np.nan]}),
        str(path := tmp_path / "survey.dta"),
        variable_value_labels={"vote": {1: "Yes", 2: "Yes", "a": "Refused"}},
        missing_user_values={"vote": ["a"]},
    )
    assert read(path)["vote"] == ["Yes (1)", None, "Yes (2)", None]
    assert len(gw.read_table(path).vote.cat.categories) == 2


def test_stata_integers_floats_and_old_accents():
    data = pd.DataFrame({"n": pd.array([1, None], "Int32"), "x": np.float32([99.9, 1.5])})
    data.assign(town=["Köln", "Ulm"]).to_stata(saved := io.BytesIO(), write_index=False)
    assert gw.read_table(saved).n.dtype == float
    assert read(saved, na_values=99.9) == {
        "n": [1, None],
        "x": [None, 1.5],
        "town": ["Köln", "Ulm"],
    }


def test_parquet_keeps_its_types_and_every_digit():
    level = pd.Categorical(["low", "-9"], ["low", "high", "-9"], ordered=True)
    data = pd.DataFrame(
        {"level": level, "id": [2**60 + 1, -9], "pay": [Decimal("-9.0"), Decimal(2)]}
    )
    data.set_index(pd.Index(["a", "b"], name="key")).to_parquet(saved := io.BytesIO())
    assert read(saved, na_values=-9) == {
        "key": ["a", "b"],
        "level": ["low", None],
        "id": [2**60 + 1, None],
        "pay": [None, 2],
    }
    assert gw.read_table(saved).level.dtype == level.dtype

    data = pa.table({"id": [2**60 + 1, None], "dose": ["1,5", "n/a"], "tags": [["a"], ["b"]]})
    pq.write_table(data, saved := io.BytesIO())
    assert read(saved, types={"dose": "number"})["dose"] == [1.5, None]
    assert read(saved, types={"id": "text"})["id"] == [str(2**60 + 1), None]
