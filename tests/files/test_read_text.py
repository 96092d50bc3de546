"""Delimited text, as different programs and locales save it."""

import bz2
import csv
import gzip
import io
import lzma
import unicodedata
import warnings
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import groupwise_nb as gw

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "zip,town,age,pay\n01067,Köln,34,1234.5\n80331,Bad Tölz,41,980.25\n20095,Ulm,,-7.5\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
TABLE = {
    "zip": ["01067", "80331", "20095"],
    "town": ["Köln", "Bad Tölz", "Ulm"],
    "age": [34, 41, None],
    "pay": [1234.5, 980.25, -7.5],
}


def read(contents, **options):
    data = contents.encode() if isinstance(contents, str) else contents
    table = gw.read_table(io.BytesIO(data), **options)
    return {name: [None if pd.isna(x) else x for x in table[name]] for name in table}


def column(*cells, separator=";", **options):
    saved = io.StringIO()
    csv.writer(saved, delimiter=separator).writerows([("id", "x"), *enumerate(cells)])
    return read(saved.getvalue(), **options)["x"]


def refusal(contents, **options):
    with pytest.raises(gw.InputError) as caught:
        read(contents, **options)
    return caught.value


def zipped(**files):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in files.items():
            archive.writestr(name, contents)
    return saved.getvalue()


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{name: CLEAN.encode(name) for name in ("utf-16-le", "utf-16-be")},
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\n \n")},
    "no last newline": CLEAN.rstrip(),
    "DOS end of file": CLEAN + "\x1a",
    "zero padding": CLEAN.replace("Ulm", "Ulm\0\0"),
    **{repr(mark): CLEAN.replace(",", mark) for mark in (";", "\t", "|", ", ", " , ", "\xa0;")},
    "decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t").encode("utf-16"),
    "thousands": GERMAN.replace("1234", "1.234"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.50"'),
    "sep hint": "sep=;\n" + GERMAN,
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "spaces around quotes": CLEAN.replace("Ulm", ' "Ulm" '),
    "spaces": 'zip town age pay\n01067  Köln 34 1234.5\n80331 "Bad Tölz" 41 980.25\n'
    " 20095 Ulm NA -7.5 \n",
    "title": "Household panel, wave 3\n\n" + CLEAN,
    "padded title": "Household panel;;;\n;;;\n" + GERMAN,
    "title with commas": "Panel, wave 3, adults, 2024\n" + GERMAN,
    "export details": "Exported:,2024-01-05\nRows:,3\n" + CLEAN,
    "comments": "# made by a, b, c, d\n# on Monday\n" + CLEAN,
    "banner": "Place,,Person,Money\n" + CLEAN,
    "banner and remark": "Place,,Person,Money\n,,,before tax\n" + CLEAN,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators under the header": CLEAN.replace("5\n", "5,\n"),
    "one trailing separator": CLEAN.replace("980.25", "980.25,"),
    "empty columns and rows": ",,,,\n" + "".join(f",{x}\n" for x in CLEAN.splitlines()) + ",,,,\n",
    "Excel's text formula": CLEAN.replace("01067", '="01067"'),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip from a Mac": zipped(**{"d/": "", "d/a.csv": CLEAN, "__MACOSX/d/._a.csv": "x"}),
}


@pytest.mark.parametrize("name", SAME)
def test_variant_reads_as_the_clean_file(name):
    assert read(SAME[name]) == TABLE


NOT_DATA = {
    "total": CLEAN + "Total,,75,2207.25\n",
    "total and source": CLEAN + ",Sum:,75,2207.25\n\nSource: the panel\n",
    "row count": CLEAN + "(3 rows)\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "units": CLEAN.replace("pay\n", "pay\n,,years,EUR\n"),
    "dashes": CLEAN.replace("pay\n", "pay\n,,-,-\n"),
    "questions": CLEAN.replace("pay\n", "pay\nZip?,Town?,How old?,Pay?\n{a},{b},{c},{d}\n"),
    "joined files": CLEAN.replace("20095", "\ufeffzip,town,age,pay\n20095"),
}


@pytest.mark.parametrize("name", NOT_DATA)
def test_rows_that_are_not_data_are_left_out_with_a_note(name):
    with pytest.warns(gw.GroupwiseWarning, match=r"Left out .* line \d.*data_rows"):
        assert read(NOT_DATA[name]) == TABLE


@pytest.mark.parametrize(
    "last", ["Total,5,6", "Eve,,", "Eve Ann Smith,,", "Mean,1,1", "Eve,n/a,n/a", ",,3"]
)
def test_sparse_or_oddly_named_last_rows_are_data(last):
    assert len(read(f"kind,a,b\nTotal,1,2\nMean,3,4\nX,1,2\n{last}\n")["a"]) == 4


def test_layout_can_be_given():
    assert read(NOT_DATA["total"], data_rows=(2, None))["zip"][-1] == "Total"
    assert read(NOT_DATA["total"], data_rows=(2, 4)) == TABLE
    assert read("a,b,c,d\n\n" + CLEAN, header_row=3) == TABLE
    assert read(CLEAN.replace(",", "~"), separator="~") == TABLE


@pytest.mark.parametrize("first", ["A,1,2", "A,NA,2"])
def test_a_file_without_names_does_not_lose_its_first_row(first):
    text = f"{first}\nB,3,4\nC,5,6\n"
    assert refusal(text).option == "header_row"
    assert read(text, header_row=0)["column_3"] == [2, 4, 6]
    assert read(text, header_row=1)["2"] == [4, 6]


def test_names():
    assert list(read("land,2019,2020\nA,1,2\nB,3,4\n")) == ["land", "2019", "2020"]
    assert list(read("0,1,2\n5,1,2\n6,3,4\n")) == ["0", "1", "2"]
    assert list(read("#,name,age\n1,A,2\n2,B,4\n")) == ["#", "name", "age"]
    assert list(read(',"net\npay",<script>\n0,1,2\n')) == ["column_1", "net pay", "<script>"]
    assert read(",x\n0,5\n1,6\n2,7\n") == {"column_1": [0, 1, 2], "x": [5, 6, 7]}
    assert read("pay, net;age, years\n1,5;2\n2,5;3\n") == {
        "pay, net": [1.5, 2.5],
        "age, years": [2, 3],
    }
    with pytest.warns(gw.GroupwiseWarning, match="'a_3'"):
        assert read("a,a,a_2\n1,2,3\n") == {"a": [1], "a_3": [2], "a_2": [3]}


def test_row_names_from_r_do_not_shift_the_columns():
    assert read('"a","b"\n"1",5,6\n"2",7,8\n') == {"column_1": [1, 2], "a": [5, 7], "b": [6, 8]}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("name,age\nAnn,30\nSmith, Bob,41\nCy,5\n", "line 3"),
        ("name,age,note\nAnn,30,\nSmith, Bob,41,\nCy,5,\n", "line 3"),
        ("id,dose\n1,1,5\n2,2,5\n3,7,5\n", "line 2"),
        ('id,note\n1,"two\nlines"\n2,"open\n3,x\n', "Line 4"),
        ('id,note\n1,"open\n2,x\n3,"y"\n', "Line 2"),
    ],
)
def test_cells_out_of_place_are_refused_with_their_line(text, said):
    assert said in str(refusal(text))


def test_short_lines_are_noted():
    with pytest.warns(gw.GroupwiseWarning, match="fewer cells.*line 3"):
        assert read("a,b,c\n1,2,3\n4,5\n6,7,8\n")["c"] == [3, None, 8]


def test_quotes_inside_text():
    text = 'id\tnote\n1\t5" nail\n2\t"Big" Joe\n3\t"say \\"no\\""\n4\t"a ""b""\nc"\n'
    assert read(text)["note"] == ['5" nail', '"Big" Joe', 'say "no"', 'a "b"\nc']


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,234.5", "1,234,567", "12,34,567"], [1234.5, 1234567, 1234567]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1 234,5", "1\xa0234", "1\u202f234"], [1234.5, 1234, 1234]),
        (["1'234.5", "1\u2019234"], [1234.5, 1234]),
        (["$1,234", "-$5", "$-6", "($7)", "$ (8)", "9"], [1234, -5, -6, -7, -8, 9]),
        (["1,50 €", "-2 €"], [1.5, -2]),
        (["R$ 1.234,50", "R$ 2,00"], [1234.5, 2]),
        (["12.5%", "-3 %", "0"], [12.5, -3, 0]),
        (["−1.5", "+2", "3.5-", ".5", "1E-3", "-Inf"], [-1.5, 2, -3.5, 0.5, 0.001, -np.inf]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["\uff11\uff12\uff0e\uff15", "3"], [12.5, 3]),
        (["0.1234567890123456789", "1e308"], [0.1234567890123456789, 1e308]),
        (["1", "n/a", ".", "NULL", "..", "#DIV/0!", "?", ".a", "-9"], [1, *[None] * 7, -9]),
    ],
)
def test_numbers(cells, numbers):
    assert column(*cells) == numbers


@pytest.mark.parametrize(
    "cells",
    [
        ["1", "2", "<5"],
        ["$1", "2 €"],
        ["12%", "0.12"],
        ["1,5", "2.5"],
        ["1,2,3", "4"],
        ["10²", "3"],
        ["007", "12"],
        ["none", "1", "n.d."],
        ["9007199254740993", "9007199254740992"],
        ["12345678901234567890123", "1"],
        ["1E5", "2E7", "3A1"],
        ["12E345", "13E346"],
        ["None", "Primary", "-", "unknown"],
        ["18-24", "25-34"],
        ["1-2-3", "4-5-6"],
        ["1.2.10", "1.3.11"],
        ["2024-01-05", "2024-02-30"],
        ["=1+1", "<script>"],
    ],
)
def test_text_that_only_resembles_numbers_or_dates_is_unchanged(cells):
    assert column(*cells) == cells


def test_a_late_cell_decides_the_type():
    assert column(*["1"] * 500, "<5")[0] == "1"
    assert column(*["1.234"] * 500, "1,5")[0] == 1234


@pytest.mark.parametrize(
    ("cell", "value", "said"),
    [("-", None, "zero"), ("None", None, "zero"), ("1.23457E+17", 1.23457e17, "rounded")],
)
def test_doubtful_numbers_are_noted(cell, value, said):
    with pytest.warns(gw.GroupwiseWarning, match=f"on line 3.*{said}"):
        assert column("2", cell) == [2, value]


def test_dtypes():
    table = gw.read_table(io.StringIO("a,b,c,d,e\n1,1.0,TRUE,true,\n2,2.0,False,,\n"))
    assert list(map(str, table.dtypes)) == ["int64", "float64", "bool", "boolean", "float64"]
    assert table.c.tolist() == [True, False]


@pytest.mark.parametrize(("cell", "separator"), [("1.234", ";"), ("1,234", ";"), ("1,234", ",")])
def test_an_ambiguous_number_names_the_line_the_value_and_the_argument(cell, separator):
    with pytest.raises(gw.InputError, match=f"'{cell}' on line 3.*decimal=") as caught:
        column("5", cell, separator=separator)
    assert caught.value.option == "decimal"
    assert column("5", cell, separator=separator, decimal=cell[1]) == [5, 1.234]
    assert column("5", cell, separator=separator, decimal=".,".replace(cell[1], "")) == [5, 1234]


def test_other_columns_and_custom_settle_the_decimal_mark():
    assert read("a;b\n1.234;2,5\n")["a"] == [1234]
    assert read('a,b\n"1,234",2.5\n')["a"] == [1234]
    assert read("a,b\n1.234,2\n")["a"] == [1.234]
    with pytest.warns(gw.GroupwiseWarning, match="decimal=','"):
        assert read("a\tb\n1.234\t2\n")["a"] == [1.234]
    assert refusal('a,answers\n1.234,"1,2"\n').option == "decimal"
    with pytest.warns(gw.GroupwiseWarning, match="'answers'"):
        read('a,answers\n1.5,"1,2"\n')
    assert read('a,answers\n1.5,"1,2"\n', decimal=".")["answers"] == ["1,2"]


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-25", "2024/3/25", "2024.03.25", "25/03/2024", "3/25/2024", "25.03.2024"),
        *("25-03-2024", "25 Mar 2024", "25-Mar-2024", "25mar2024", "March 25th, 2024"),
        *("Monday, March 25, 2024", "25. März 2024", "25 de marzo de 2024", "2024年3月25日"),
    ],
)
def test_dates(cell):
    assert column(cell, "n/a") == [pd.Timestamp(2024, 3, 25), None]


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-25T14:30:00", "2024-03-25 14:30", "3/25/2024 2:30 PM", "25MAR2024:14:30:00"),
        *("2024-03-25T14:30:00.000Z", "2024-03-25 11:00:00-03:30", "2024-03-25 14:30:00 UTC"),
    ],
)
def test_times(cell):
    assert column(cell) == [pd.Timestamp(2024, 3, 25, 14, 30)]


def test_an_ambiguous_date_names_the_line_the_value_and_the_argument():
    text = 'note,seen\n"a\nb",01/01/2024\nc,01/02/2024\n'
    error = refusal(text)
    assert error.option == "date_order" and "'01/02/2024' on line 4" in str(error)
    assert read(text, date_order="DMY")["seen"][1] == pd.Timestamp(2024, 2, 1)
    assert read(text, date_order="MDY")["seen"][1] == pd.Timestamp(2024, 1, 2)
    assert read("a,b\n01/02/2024,01/13/2024\n")["a"] == [pd.Timestamp(2024, 1, 2)]


def test_two_digit_years_are_noted():
    with pytest.warns(gw.GroupwiseWarning, match="two-digit"):
        assert column("25/03/65", "1/4/05") == [pd.Timestamp(1965, 3, 25), pd.Timestamp(2005, 4, 1)]
    with pytest.warns(gw.GroupwiseWarning, match="two-digit"):
        assert column("25/03/05", date_order="YMD") == [pd.Timestamp(2025, 3, 5)]


def test_survey_codes():
    text = "age,pay,job\n-9,999,-9\n30,-9.0,refused\n999,5.5,cook\n"
    assert read(text)["age"] == [-9, 30, 999]
    assert read(text, na_values=[-9, "refused"]) == {
        "age": [None, 30, 999],
        "pay": [999, None, 5.5],
        "job": [None, None, "cook"],
    }
    table = read(text, na_values={"age": [-9, 999], "pay": "-9"})
    assert (table["age"], table["pay"]) == ([None, 30, None], [999, None, 5.5])
    assert column("1", "<5", na_values="<5") == [1, None]
    assert column("1,5", "-9,0", na_values=np.array([-9])) == [1.5, None]


def test_na_among_two_letter_codes():
    with pytest.warns(gw.GroupwiseWarning, match="'NA' in column 'x' was kept"):
        assert column("EU", "NA") == ["EU", "NA"]
    assert read("state,age\nNY,NA\nNA,3\n")["state"] == ["NY", None]
    assert column("Urban", "NA") == ["Urban", None]


def test_types_override_the_guess():
    assert column("007", "12", types={"x": "number"}) == [7, 12]
    assert column("1.10", "NA", "", types={"x": "text"}) == ["1.10", "NA", None]
    assert column("20240325", types={"x": "date"}) == [pd.Timestamp(2024, 3, 25)]
    assert column("45376.5", types={"x": "date"}) == [pd.Timestamp(2024, 3, 25, 12)]
    table = gw.read_table(io.StringIO("x\n10\n2\n"), types={"x": "category"})
    assert table.x.cat.categories.tolist() == [2, 10]
    with pytest.raises(gw.InputError, match="'<5' on line 3"):
        column("1", "<5", types={"x": "number"})


TOWNS = {
    "cp1252": ["São Paulo", "Besançon", "Århus", "Málaga"],
    "cp1250": ["Łódź", "Białystok", "Wrocław", "Elbląg"],
    "cp1251": ["Москва", "Новосибирск", "Казань", "Нижний Новгород"],
    "cp1253": ["Αθήνα", "Θεσσαλονίκη", "Πάτρα", "Ηράκλειο"],
    "cp932": ["東京都", "さいたま市", "大阪府", "つくば市"],
    "gb18030": ["北京市", "上海市", "农村", "城市"],
    "cp949": ["서울특별시", "부산광역시", "대구", "인천"],
    "mac_roman": ["München", "Köln", "Besançon", "Málaga"],
}


@pytest.mark.parametrize("encoding", TOWNS)
def test_a_code_page_is_never_guessed_in_silence(encoding):
    saved = "".join(f"{town},1\n" for town in ["town", *TOWNS[encoding]])
    saved = saved.replace("1", "n", 1).encode(encoding)
    with pytest.warns(gw.GroupwiseWarning, match="encoding="):
        assert len(set(read(saved)["town"])) == 4
    assert read(saved, encoding=encoding)["town"] == TOWNS[encoding]


def test_two_encodings_in_one_file_are_refused():
    error = refusal("a,b\nKöln,1\n".encode() + "Köln,2\n".encode("cp1252"))
    assert error.option == "encoding" and "Line 3" in str(error)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"encoding": "latin-99"}, "not a text encoding"),
        ({"encoding": "ascii"}, "Line 2"),
        ({"sheet": "Data"}, "workbooks"),
        ({"header_row": 9}, "past the end"),
        ({"header_row": True}, "line number"),
        ({"data_rows": (9, None)}, "no rows"),
        ({"data_rows": 3}, "two line numbers"),
        ({"separator": ";;"}, "one ASCII"),
        ({"decimal": "comma"}, "one of"),
        ({"date_order": "dmy"}, "Did you mean 'DMY'"),
        ({"na_values": {"agee": -9}}, "Did you mean 'age'"),
        ({"na_values": [[1]]}, "numbers or text"),
        ({"types": {"age": "numbr"}}, "Did you mean 'number'"),
        ({"types": {"agee": "number"}}, "Did you mean 'age'"),
    ],
)
def test_bad_arguments(options, said):
    error = refusal(CLEAN, **options)
    assert said in str(error) and error.option in options


def test_a_mistyped_argument_gets_the_nearest_name():
    assert "Did you mean 'sheet'" in str(refusal(CLEAN, sheet_name="Data"))


@pytest.mark.parametrize(
    ("contents", "said"),
    [
        ("", "empty"),
        (" \n,,\n", "empty"),
        ("a,b\n", "no rows"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (zipped(a=CLEAN, b=CLEAN), "2 files"),
        (gzip.compress(b"RDX3\nX\n"), "R data"),
        ("<!DOCTYPE html>\n<p>Sign in", "web page"),
        ('[{"a": 1}]', "JSON"),
        (bytes(range(256)), "neither text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_with_no_table(contents, said):
    assert said in str(refusal(contents))


def test_paths_and_open_files(tmp_path):
    path = tmp_path / "données (2).XLS"
    path.write_bytes(CLEAN.encode("cp1252"))
    with path.open("rb") as binary, path.open(encoding="cp1252") as text:
        for source in (path, str(path), binary, binary, text):
            assert gw.read_table(source).town.tolist() == TABLE["town"]
    for source, said in [
        (tmp_path / "donnees (2).xls", "Did you mean 'données"),
        (tmp_path, "folder"),
        ("file:///study.csv", "nothing is fetched"),
        (binary, "closed"),
        (None, "path or an open file"),
    ]:
        with pytest.raises(gw.InputError, match=said):
            gw.read_table(source)


WORDS = st.text('xyzé ,;|"\n', max_size=6).map(lambda text: f"w{text}w")
ROWS = st.tuples(st.integers(-(10**14), 10**14), st.floats(-1e9, 1e9), WORDS, st.dates())


@settings(max_examples=25)
@given(st.lists(ROWS, min_size=1, max_size=6), st.sampled_from(",;\t|"), st.sampled_from([0, 1]))
def test_what_the_csv_module_writes_is_read_back(rows, separator, quoting):
    saved = io.StringIO()
    csv.writer(saved, delimiter=separator, quoting=quoting).writerows([list("abcd"), *rows])
    table = read(saved.getvalue(), decimal=".")
    table["d"] = [moment.date() for moment in table["d"]]
    assert list(zip(*table.values(), strict=True)) == rows


PIECES = [*',,;\t\n\n\r" .-%$#(e0159é\0', "NA", "1/2/03", "2024-01-05", "Total", "sep=", "true"]
PIECES += [":30", " days", "?", "=", "Key", "SD"]


@settings(max_examples=100)
@given(st.lists(st.sampled_from(PIECES), max_size=25), st.sampled_from(["utf-8", "cp1252"]))
def test_any_text_is_read_or_refused(pieces, encoding):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gw.GroupwiseWarning)
        try:
            table = gw.read_table(io.BytesIO("".join(pieces).encode(encoding)))
        except gw.InputError as error:
            assert error.option
        else:
            assert table.size and table.columns.is_unique
