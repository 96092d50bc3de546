"""Values that a reader could lose: in other members, in attributes, or in the last digits."""

import io
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from file_writers import R, ints, r_frame, r_object, r_text, rdata, rds
from input_helpers import cycled, fit, refusal, sizes, study

import groupwise_nb as gw
from groupwise_nb.files.read import sheet_names


def read(contents, **options):
    """The table, and the kinds of its warnings."""
    with warnings.catch_warnings(record=True, action="always") as warned:
        table = gw.read_table(io.BytesIO(contents), **options)
    return table, [one.message.args[0].kind for one in warned]


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("library_again", [False, True])
def test_each_member_of_a_transport_file_is_read_alone(version, library_again, tmp_path):
    tables = {
        "DM": pd.DataFrame({"AGE": [34.0, 61, 47]}),
        "AE": pd.DataFrame({"TERM": ["Rash", "Cough"], "DAY": [3.0, 0]}),
        "LONGERNAME"[: 8 if version == 5 else None]: pd.DataFrame({"X": np.arange(10.0)}),
    }
    joined = b""
    for name, table in tables.items():
        pyreadstat.write_xport(table, tmp_path / name, table_name=name, file_format_version=version)
        joined += (tmp_path / name).read_bytes()[240 if joined and not library_again else 0 :]
    assert sheet_names(io.BytesIO(joined)) == list(tables)
    for name, table in tables.items():
        assert read(joined, sheet=name.lower())[0].to_dict("list") == table.to_dict("list")
    for sheet, kind in ((None, "several_sheets"), ("LB", "no_sheet")):
        with pytest.raises(gw.InputError, match="'DM', 'AE'") as refused:
            read(joined, sheet=sheet)
        assert refused.value.kind == kind


def period(seconds, **parts):
    zeros = dict.fromkeys(("year", "month", "day", "hour", "minute"), (0.0, 0.0))
    return R(seconds, _class="Period", **{name: list(x) for name, x in (zeros | parts).items()})


def long_integers(*values, **attributes):
    bits = np.array(values, ">i8").view(">f8")
    return R(bits.astype(float).tolist(), **{"_class": "integer64"} | attributes)


CLOCK = ([30.0, None], [5, None], [14, None], [29, None], [1, None], [124, None])


@pytest.mark.parametrize(
    ("column", "expected", "said"),
    [
        (period([0.0, 3], day=(30.0, 0), hour=(0.0, 2)), ["30 days", "02:00:03"], []),
        (period([0.0, 0], year=(4.0, 0), month=(0.0, 48)), ["1461 days"] * 2, ["duration_unit"]),
        (R([86400.0, 60], _class="Interval", start=[0.0, 9]), ["1 days", "1 min"], []),
        (R(CLOCK, _class=["POSIXlt", "POSIXt"]), ["2024-02-29 14:05:30", None], []),
        (R([0.0, 31], _class="dates", origin=[1.0, 1, 2000]), ["2000-01-01", "2000-02-01"], []),
    ],
)
def test_an_r_class_that_keeps_its_value_in_attributes(column, expected, said):
    table, kinds = read(rds(r_frame({"q": column})))
    convert = pd.to_datetime if table.q.dtype.kind == "M" else pd.to_timedelta
    assert table.q.tolist() == convert(expected).tolist() and kinds == said


def test_an_unknown_class_with_a_number_for_each_row_is_never_read_in_silence():
    formal = R([0.0, 0], _class=R(["Angle"], package="geo"), degrees=[30.0, 60])
    informal = R([1.0, 2], _class="errors", errors=[0.1, 0.2])
    table, kinds = read(rds(r_frame({"formal": formal, "informal": informal})))
    assert table.to_dict("list") == {"informal": [1, 2]}
    assert kinds == ["columns_left_out", "attributes_left_out"]


SYMBOL = ints(1) + r_text("x")
OTHER_OBJECTS = {
    "a promise not yet kept": ints(0x405, 253, 252) + SYMBOL,
    "raw bytes": ints(24, 3) + b"abc",
    "a package and the base namespace": ints(19, 2, 248, 0, 1) + r_text("package:a") + ints(250),
    "a weak reference": ints(23),
    "an environment that holds itself": ints(4, 0, 253, 2, 2 << 8 | 255, 254, 254, 254),
    "a formula of 3,000 terms": ints(6) * 3000 + SYMBOL + ints(254) * 3000,
    "compiled code": ints(21, 2) + r_object([12, 1])
    + ints(3, 244, 0, 240, 254, 254, 0) + SYMBOL + ints(0, 254, 243, 0, 14) + r_object([1.0]),
}  # fmt: skip


@pytest.mark.parametrize("kind", OTHER_OBJECTS)
def test_a_workspace_may_hold_anything_beside_its_data(kind):
    saved = rdata(model=OTHER_OBJECTS[kind], trial=r_frame({"age": [34, 61]}))
    assert read(saved)[0].to_dict("list") == {"age": [34, 61]}


CODES = [10**17 + 1, 10**17 + 2, 10**17 + 3]
WITH_GAP = [*cycled(*CODES)[:-1], None]


@pytest.mark.parametrize(
    "column",
    [
        pd.array(WITH_GAP, "Int64"),
        pd.array(WITH_GAP, "UInt64"),
        pd.array(WITH_GAP, pd.ArrowDtype(pa.int64())),
        pd.array(WITH_GAP, pd.ArrowDtype(pa.decimal128(20, 0))),
        pd.Series(WITH_GAP, dtype=object),
        pd.Series([code and Decimal(code) for code in WITH_GAP]),
        pd.Categorical(pd.array(WITH_GAP, "Int64")),
    ],
)
def test_long_whole_numbers_stay_apart_as_groups_and_clusters(column):
    expected = dict(zip(map(str, CODES), [40, 40, 39], strict=True))
    assert sizes(fit(study(code=column), groups="code")) == expected
    clustered = fit(study(code=column), groups=None, cluster="code")
    short = fit(study(code=[*cycled(1, 2, 3)[:-1], None]), groups=None, cluster="code")
    np.testing.assert_allclose(clustered.tidy().std_error, short.tidy().std_error)


def test_a_long_whole_number_names_one_level_only(tmp_path):
    data = study(code=cycled(*CODES), trained=lambda data: data.trained + CODES[0])
    result = fit(data, treated=CODES[1], groups=gw.rules({"one": f"code == '{CODES[0]}'"}))
    assert sizes(result) == {"one": 40} and result.tidy().estimate[0] > 1
    result.save(tmp_path / "result.gw")
    pd.testing.assert_frame_equal(gw.load(tmp_path / "result.gw").tidy(), result.tidy())
    assert "in quotes" in refusal(
        data, treated=CODES[1], groups=gw.rules({"a": f"code == {CODES[0]}"})
    )
    assert "is not a value" in refusal(data, treated=CODES[2])


def test_every_reader_that_has_the_digits_keeps_them():
    text = "\n".join(["code,n", *(f"{code},1" for code in CODES)]).encode()
    parquet = pd.DataFrame({"code": CODES}).to_parquet()
    decimals = pd.DataFrame({"code": map(Decimal, CODES)}).to_parquet()
    assert read(text.replace(b",1", b".0,1"))[0].code.nunique() == 3
    assert read(text.replace(b",1", b".0,1"), types={"code": "number"})[0].code.tolist() == CODES
    for contents in (text, parquet, decimals, rds(r_frame({"code": long_integers(*CODES)}))):
        for kind in ("text", "category", "number"):
            column = read(contents, na_values=CODES[0], types={"code": kind})[0].code
            assert [int(code) for code in column.dropna()] == CODES[1:]
    labelled = long_integers(*CODES[:2], labels=long_integers(*CODES[:2], names=["North", "South"]))
    assert read(rds(r_frame({"site": labelled})))[0].site.tolist() == ["North", "South"]


def test_long_codes_that_were_stored_as_floats_are_noted():
    data = study(code=cycled(1e17, 2e17))
    data.to_stata(stata := io.BytesIO())
    data.to_excel(workbook := io.BytesIO(), index=False)
    assert read(stata.getvalue())[1] == read(workbook.getvalue())[1] == ["rounded_codes"]
    assert [note.kind for note in fit(data, groups="code").notes if note.serious] == [
        "rounded_groups"
    ]


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("euc_jp", "男 女"),
        ("euc_jp", "東京 大阪 京都"),
        ("euc_jp", "介入群 対照群"),
        ("euc_jp", "ﾌﾟﾗｾﾎﾞ 実薬"),
        ("gbk", "男 女"),
        ("gbk", "干预组 对照组"),
        ("euc_kr", "도시 농촌"),
    ],
)
def test_a_few_east_asian_words_show_their_encoding(encoding, words):
    text = "label,n\n" + "".join(f"{word},1\n" for word in words.split())
    table, kinds = read(text.encode(encoding))
    assert table.label.tolist() == words.split() and kinds == ["encoding"]


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("lost", [1003, 80, 24])
def test_a_transport_file_that_was_cut_short_is_refused(version, lost, tmp_path):
    table = pd.DataFrame(np.arange(1.0, 601).reshape(200, 3), columns=list("ABC"))
    pyreadstat.write_xport(table, tmp_path / "t.xpt", file_format_version=version)
    with pytest.raises(gw.InputError, match="cut short"):
        read((tmp_path / "t.xpt").read_bytes()[:-lost])


def test_a_data_frame_within_a_model_is_read_with_a_warning():
    parts = [r_frame({"age": [34, 61]})]
    assert read(rds(R(parts, names=["model"], _class="lm")))[1] == ["part_of_object"]
    assert read(rds(R(parts, names=["wave1"])))[1] == []
