"""Rows around the data, row names, durations and names in text files."""

import io
import warnings

import pandas as pd
import pytest

import groupwise_nb as gw

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "id,arm,sex,score\n"
ROWS = "".join(
    f"P{n},{['drug', 'placebo'][n % 2]},{'FM'[n % 3 % 2]},{40 + n * n}\n" for n in range(8)
)
CLEAN = pd.read_csv(io.StringIO(HEADER + ROWS))


def read(text, **options):
    return gw.read_table(io.StringIO(text), **options)


IMPORT_IDS = ",".join(['"{""ImportId"":""QID1""}"'] * 4)
HEADINGS = {
    "Qualtrics": f"Response ID,arm,Your sex?,1\n{IMPORT_IDS}\n",
    "questions": "Person,Which arm?,Your sex?,How well are you?\n",
    "descriptions": "Participant,Treatment arm,Sex at birth,Score at week 12\n",
    "SurveyMonkey": ",Response,Response,Open-Ended Response\n",
    "one unit": ",,,points\n",
}
FEET = {
    "legend": "\narm,0 = placebo,1 = drug,\nsex,F = female,M = male,\n",
    "legend without a gap": "score,0 = worst,,100 = best\n",
    "code book": "\nVariable,Code,Meaning,\nsex,F,Female,\n,M,Male,\n,,,\nscore,-9,Refused,\n",
    "caption": "Key:,,,\nF,Female,,\nM,Male,,\n",
    "long legend": "\n" + "".join(f"site,{n},Town {n},see the map\n" for n in range(30)),
    "sum with no label": ",,,460\n",
    "mean with another label": "All patients,,,57.5\n",
    "statistics": "\nN,8,8,8\nMin,,,40\n",
    "table of means": "\narm,mean,,\ndrug,54,,\nplacebo,61,,\n",
    "total and legend": "Total,,,460\n\nNote: scores are points,,,\nsex,F = female,,\n",
}


@pytest.mark.parametrize("name", [*HEADINGS, *FEET])
def test_rows_around_the_data_are_left_out_with_a_note(name):
    with pytest.warns(gw.GroupwiseWarning, match="Left out") as caught:
        table = read(HEADER + HEADINGS.get(name, "") + ROWS + FEET.get(name, ""))
    assert table.equals(CLEAN) and caught[0].message.args[0].kind == "rows_left_out"


def test_a_survey_with_no_numbers_keeps_its_questions_as_labels():
    with pytest.warns(gw.GroupwiseWarning, match="line 2"):
        table = read("Q1,Q2\nDo you agree?,Where do you live?\n" + "Yes,Town\nNo,Farm\n" * 3)
    assert len(table) == 6 and table.attrs["variable_labels"]["Q1"] == "Do you agree?"


def test_subtotals_go_with_the_grand_total():
    lines = ROWS.splitlines(keepends=True)
    text = "".join([HEADER, *lines[:4], "Site A Total,,,174\n", *lines[4:], "Grand Total,,,460\n"])
    with pytest.warns(gw.GroupwiseWarning, match="line 6 .* line 11"):
        assert read(text).equals(CLEAN)


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ("P9,drug,F,refused\n", ""),
        ("P9,other,X,\n", ""),
        ("P9,,,\n", ""),
        ("", "\nP9,drug,F,\nP10,placebo,M,\n"),
        ("", "\nP9,new drug,F,51\n"),
        ("", "P9,drug,F,refused\n"),
        ("", ",drug,F,461\n"),
        ("", "Al Mean,drug,F,57\n"),
    ],
)
def test_odd_rows_of_data_are_kept(above, below):
    assert len(read(HEADER + above + ROWS + below)) == 8 + (above + below).count(",") // 3


CARS = {"mpg": [21.5, 22.8, 18.1], "cyl": [6, 4, 8]}


@pytest.mark.parametrize("separator", [" ", "\t", ";", ","])
@pytest.mark.parametrize("names", [["1", "2", "3"], ["4", "17", "9"], ["Fiat", "Opel", "Saab"]])
def test_unquoted_row_names_do_not_shift_the_columns(separator, names):
    lines = [list(CARS), *zip(names, *CARS.values(), strict=True)]
    with pytest.warns(gw.GroupwiseWarning, match="row name"):
        table = read("".join(separator.join(map(str, line)) + "\n" for line in lines))
    assert table.iloc[:, 1:].to_dict("list") == CARS


def test_row_names_that_may_be_something_else_are_refused_until_settled():
    last_empty, digits = "age,note\n1,37,\n2,26,\n3,41,\n", "a,b\n1,5,6\n2,7,8\n"
    with pytest.raises(gw.InputError, match=r"row names.*header_row=1"):
        read(last_empty)
    assert read(last_empty, header_row=1)["age"].tolist() == [1, 2, 3]
    assert read(last_empty.replace("age", "id"))["id"].tolist() == [1, 2, 3]
    with pytest.raises(gw.InputError, match=r"row name.*decimal='\.'"):
        read(digits)
    with pytest.warns(gw.GroupwiseWarning, match="row name"):
        assert read(digits, decimal=".")["b"].tolist() == [6, 8]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ('"age" "site"\n"1" 30 "A"\n"2" NA "B"\n', {"age": [30, -1], "site": ["A", "B"]}),
        ('"x"\n"1" 2.5\n"2" 3\n', {"x": [2.5, 3]}),
        ('"a, b" "c"\n"r 1" "x, y" TRUE\n', {"a, b": ["x, y"], "c": [True]}),
        ('"a" "b"\n"1" "say \\"no\\"" 1\n"2" "" 2\n', {"a": ['say "no"', -1], "b": [1, 2]}),
        ('"a","b"\n"1",5,\n"2",7,\n', {"a": [5, 7], "b": [-1, -1]}),
    ],
)
def test_what_write_table_writes_by_default(text, columns):
    assert read(text).iloc[:, 1:].astype(object).fillna(-1).to_dict("list") == columns


def test_durations_in_text():
    hours = read("x\n30:00:00\n-0:30:00\n1 days 06:00:00\nn/a\n2 days\n")["x"] / pd.Timedelta("1h")
    assert hours.fillna(0).tolist() == [30, -0.5, 30, 0, 48]
    with pytest.warns(gw.GroupwiseWarning, match="'100:30' was read as hours and minutes"):
        assert read("x\n100:30\n5:00\n")["x"][0] == pd.Timedelta(hours=100.5)
    for cells in (["1:10", "1:20", "1:40"], ["7 days", "14 days"], ["2:1", "3:1"]):
        assert read("\n".join(["x", *cells]))["x"].tolist() == cells


def test_options_find_a_column_in_another_case_unless_two_match():
    text = "Age,bmi,BMI\n-9,99,99\n999,20,-9\n"
    table = read(text, na_values=[-9, {" age": 999, "BMI": 99}], types={"AGE": "text"})
    assert table.isna().sum().tolist() == [2, 0, 2]
    with pytest.raises(gw.InputError, match="'bmi' or 'BMI'"):
        read(text, types={"Bmi": "text"})


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("gbk", "北京 上海"),
        ("gbk", "男 女"),
        ("gbk", "对照组 治疗组"),
        ("gbk", "是 否"),
        ("big5", "對照組 治療組"),
        ("cp949", "남자 여자"),
        ("cp932", "男性 女性"),
        ("cp1251", "да нет"),
        ("cp1253", "πόλη χωριό"),
        ("cp1254", "kad\u0131n hay\u0131r"),
        ("cp1255", "זכר נקבה"),
        ("cp1256", "ذكر أنثى"),
        ("cp1250", "mężczyzna płeć"),
        ("cp1252", "Ísafjörður µg/m³"),
    ],
)
def test_two_words_are_enough_to_find_a_code_page(encoding, words):
    saved = "id,word\n" + "".join(f"1,{word}\n" for word in words.split() * 2)
    with warnings.catch_warnings(action="ignore", category=gw.GroupwiseWarning):
        assert (
            gw.read_table(io.BytesIO(saved.encode(encoding)))["word"][:2].tolist() == words.split()
        )
