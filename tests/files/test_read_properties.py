"""Random tables with dates, durations, labels and codes for missing come back from every format.

Each writer turns the true values into the numbers that its program stores, by plain arithmetic.
"""

import csv
import datetime as dt
import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter
import xlwt
from file_writers import R, r_frame, rdata, rds, sas7bdat
from hypothesis import given, settings
from hypothesis import strategies as st

import groupwise_nb as gw

pytestmark = pytest.mark.filterwarnings("error::groupwise_nb.GroupwiseWarning")

DAY, SECOND = dt.timedelta(days=1), dt.timedelta(seconds=1)
LEVELS = {1: "Nie", 2: "Täglich", 3: "Oft"}
ABOUT = {"pay": "Pay per month", "stay": "Length of stay"}
CODE = object()
VALUES = {
    "pay": st.integers(0, 10**6).map(lambda cents: cents / 4 + 0.25),
    "born": st.dates(dt.date(1905, 1, 1), dt.date(2100, 1, 1)).map(pd.Timestamp),
    "seen": st.integers(0, 2 * 10**9).map(lambda s: pd.Timestamp(1971, 1, 1) + s * SECOND),
    "stay": st.integers(-(10**6), 10**7).map(lambda s: (s + 0.5) * SECOND),
    "smokes": st.sampled_from(list(LEVELS.values())),
}
FULL_ROW = st.fixed_dictionaries(VALUES)
ANY_ROW = st.fixed_dictionaries(
    {name: st.sampled_from([None, CODE]) | values for name, values in VALUES.items()}
)


def stored(rows, code, *, born, seen, stay, labelled=True):
    """The columns as stored: each time is a count of `unit` since `origin`."""
    codes = {label: float(number) for number, label in LEVELS.items()}
    convert = {
        "pay": float,
        "born": lambda day: (day.to_pydatetime() - born[0]) / born[1],
        "seen": lambda time: (time.to_pydatetime() - seen[0]) / seen[1],
        "stay": lambda span: span / stay,
        "smokes": codes.get if labelled else str,
    }
    return {"id": [float(at + 1) for at in range(len(rows))]} | {
        name: [x and (float(code) if x is CODE else to(x)) for x in (row[name] for row in rows)]
        for name, to in convert.items()
    }


def by_readstat(write, columns, formats, **options):
    with tempfile.TemporaryDirectory() as folder:
        table, path = pd.DataFrame(columns, dtype=float), Path(folder, "study")
        formats = dict(zip(("born", "seen", "stay"), formats, strict=True))
        write(table, str(path), variable_format=formats, column_labels=ABOUT, **options)
        return path.read_bytes()


def stata(rows, code, pick):
    start, ms = dt.datetime(1960, 1, 1), SECOND / 1000
    columns = stored(rows, code, born=(start, DAY), seen=(start, ms), stay=ms)
    days = pick(["%td", "%-td", "%tdDD/NN/CCYY", "%tdMonth_dd,_CCYY", "%d", "%dD_m_Y"])
    formats = days, pick(["%tc", "%tcCCYY-NN-DD_HH:MM:SS", "%tcHH:MM"]), "%tcHH:MM:SS"
    labels = {"smokes": LEVELS}
    return by_readstat(pyreadstat.write_dta, columns, formats, variable_value_labels=labels)


def spss(rows, code, pick):
    since = dt.datetime(1582, 10, 14), SECOND
    columns = stored(rows, code, born=since, seen=since, stay=SECOND)
    days = pick(["DATE11", "ADATE10", "EDATE10", "SDATE10", "JDATE7", "MOYR8", "QYR8", "WKYR10"])
    formats = days, pick(["DATETIME20", "YMDHMS19"]), pick(["TIME8", "DTIME11", "TIME11.2"])
    options = {"variable_value_labels": {"smokes": LEVELS}, "compress": pick([False, True])}
    return by_readstat(pyreadstat.write_sav, columns, formats, **options)


def sas_columns(rows, code, pick):
    start = dt.datetime(1960, 1, 1)
    columns = stored(rows, code, born=(start, DAY), seen=(start, SECOND), stay=SECOND)
    days = pick(["DATE", "MONYY", "WORDDATE", "YYMMDDN", "E8601DA", "YYQ", "NLDATE", "DEUDFDD"])
    times = pick(["DATETIME", "DTDATE", "DTMONYY", "E8601DT", "DATEAMPM", "TOD"])
    return columns, (days, times, pick(["TIME", "HHMM", "HOUR", "MMSS", "TOD"]))


def sas(rows, code, pick):
    columns, formats = sas_columns(rows, code, pick)
    formats = dict(zip(("born", "seen", "stay"), formats, strict=True))
    return sas7bdat(columns, formats, ABOUT, padded=pick([True, False]))


def sas_transport(rows, code, pick):
    columns, formats = sas_columns(rows, code, pick)
    return by_readstat(pyreadstat.write_xport, columns, [f"{name}9." for name in formats])


def r_file(rows, code, pick):
    start, (unit, units) = dt.datetime(1970, 1, 1), pick([(SECOND, "secs"), (DAY, "days")])
    columns = stored(rows, code, born=(start, DAY), seen=(start, SECOND), stay=unit)
    labels = R(list(map(float, LEVELS)), names=list(LEVELS.values()))
    columns |= {
        "pay": R(columns["pay"], label=ABOUT["pay"]),
        "born": R(columns["born"], _class="Date"),
        "seen": R(columns["seen"], _class=["POSIXct", "POSIXt"], tzone=pick(["", "UTC"])),
        "stay": R(columns["stay"], _class="difftime", units=units, label=ABOUT["stay"]),
        "smokes": R(columns["smokes"], _class=["haven_labelled", "double"], labels=labels),
    }
    return pick([rds, lambda frame: rdata(study=frame, seed=[1])])(r_frame(columns))


def sheet_cells(rows, code, pick):
    late = pick([False, True])
    since = dt.datetime(1904, 1, 1) if late else dt.datetime(1899, 12, 30), DAY
    columns = stored(rows, code, born=since, seen=since, stay=DAY, labelled=False)
    formats = {
        "born": pick(["yyyy-mm-dd", "mmm-yy", "[$-407]d. mmmm yyyy;@"]),
        "seen": "dd/mm/yyyy hh:mm",
        "stay": pick(["[h]:mm", "[mm]:ss", "h:mm", "mm:ss.0", "h:mm:ss AM/PM"]),
    }
    return late, [
        (top, left, cell, formats.get(name, "General"))
        for left, name in enumerate(columns)
        for top, cell in enumerate([name, *columns[name]])
        if cell is not None
    ]


def xlsx(rows, code, pick):
    late, cells = sheet_cells(rows, code, pick)
    with xlsxwriter.Workbook(saved := io.BytesIO(), {"date_1904": late, "in_memory": True}) as book:
        sheet = book.add_worksheet()
        for *place, pattern in cells:
            sheet.write(*place, book.add_format({"num_format": pattern}))
    return saved.getvalue()


def xls(rows, code, pick):
    book = xlwt.Workbook()
    book.dates_1904, cells = sheet_cells(rows, code, pick)
    sheet = book.add_sheet("Data")
    for *place, pattern in cells:
        sheet.write(*place, xlwt.easyxf(num_format_str=pattern))
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def text(rows, code, pick):
    spell = {"stay": pick([str, pd.Timedelta]), "born": lambda day: f"{day:%d %b %Y}"}
    writer = csv.writer(saved := io.StringIO(), delimiter=pick(",;\t|"))
    writer.writerow(["id", *VALUES])
    for at, row in enumerate(rows):
        cells = (x and (code if x is CODE else spell.get(name, str)(x)) for name, x in row.items())
        writer.writerow([at + 1, *cells])
    return saved.getvalue().encode(pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def parquet(rows, code, pick):
    codes = {"pay": code, "smokes": str(code)}
    columns = {
        name: [codes.get(name) if row[name] is CODE else row[name] for row in rows]
        for name in VALUES
    }
    columns["born"] = pa.array([day and day.date() for day in columns["born"]], pa.date32())
    columns["pay"] = pa.array([x and float(x) for x in columns["pay"]], pick(["float", "double"]))
    pq.write_table(pa.table(columns), saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    "write", [stata, spss, sas, sas_transport, r_file, xlsx, xls, text, parquet]
)
@settings(max_examples=8)
@given(FULL_ROW, st.lists(ANY_ROW, max_size=7), st.sampled_from([-9, 9999, 99999999]), st.data())
def test_a_random_table_is_read_back(write, first, others, code, data):
    rows = [{name: row[name] for name in VALUES} for row in (first, *others)]
    rows = [row | {"born": None} if is_code_day(row["born"], code) else row for row in rows]
    saved = write(rows, code, lambda options: data.draw(st.sampled_from(options)))
    table = gw.read_table(io.BytesIO(saved), na_values=code)
    if write in (sas, sas_transport):
        table["smokes"] = table["smokes"].map(LEVELS)
    for name in VALUES:
        expected = [None if row[name] is CODE else row[name] for row in rows]
        assert [None if pd.isna(x) else x for x in table[name]] == expected
    assert [table[name].dtype.kind for name in ("seen", "stay")] == ["M", "m"]
    if write in (stata, spss, sas, sas_transport, r_file):
        assert table.attrs["variable_labels"] == ABOUT
    if write in (stata, spss, r_file):
        assert table.attrs["value_labels"] == {"smokes": LEVELS}
        assert list(table["smokes"].cat.categories) == list(LEVELS.values())


def is_code_day(day, code):
    """A real date whose count of days is the code cannot be told from the code."""
    origins = np.array(["1899-12-30", "1904", "1960", "1970"], "datetime64[D]")
    return isinstance(day, pd.Timestamp) and day.to_datetime64() in origins + code
