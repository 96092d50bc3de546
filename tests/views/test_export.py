"""Exported tables keep their numbers, and their labels stay text."""

import csv

import numpy as np
import pandas as pd
import pytest
import view_cases as cases

import groupwise_nb as gw
from groupwise_nb.views.formats.tables import columns_latex, csv_text, html_table
from groupwise_nb.views.text.layout import layout

TABLES = ["tidy", "falsification", "contrasts", "homogeneity", "overall", "arm_means", "ratios"]
TABLES += ["sensitivity", "balance", "overlap", "learners", "splits", "vcov", "predictions"]


def latex_text(frame):
    return columns_latex(layout(frame))


@pytest.mark.parametrize("name", TABLES)
def test_csv_keeps_every_digit(tmp_path, name):
    cases.fitted().export(tmp_path / "table.CSV", table=name)
    expected = getattr(cases.fitted(), name)().select_dtypes("number")
    read = pd.read_csv(tmp_path / "table.CSV", dtype=object)
    columns = [c if c in read else f"'{c}" for c in expected]
    np.testing.assert_array_equal(read[columns].to_numpy(float), expected.to_numpy(float))


@pytest.mark.parametrize("label", ["=1+1", "+A1", "-1 < x", "@SUM(A1)", " =1", "\t1", "\uff1d1"])
def test_no_cell_or_heading_is_a_formula(label):
    rows = list(csv.reader(csv_text(pd.DataFrame({label: [label], "x": -1.5})).splitlines()))
    assert rows == [["'" + label, "x"], ["'" + label, "-1.5"]]


def test_other_labels_come_back_as_they_were(tmp_path):
    cases.hostile().export(tmp_path / "table.csv", table="summary")
    assert (tmp_path / "table.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    read = pd.read_csv(tmp_path / "table.csv").group.tolist()
    assert read == ["'=1+1" if label == "=1+1" else label for label in cases.LABELS]


def test_latex_escapes_what_it_would_run():
    frame = pd.DataFrame({"a_b": [r"\input{x} 5% & $#", "[a] ~^", "x <= -1"], "n": [-1, 2000, 3]})
    assert latex_text(frame).splitlines()[:-2] == [
        r"\begin{tabular}{lr}",
        r"\toprule",
        r"a\_b & n \\",
        r"\midrule",
        r"\textbackslash{}input\{x\} 5\% \& \$\# & $-$1 \\",
        r"{[}a] \textasciitilde{}\textasciicircum{} & 2,000 \\",
        r"x $\leq$ $-$1 & 3 \\",
    ]


def test_the_summary_in_latex(tmp_path):
    pooled = gw.pool_splits([[1, 2]], [np.diag([1, 3])], labels=["All"])
    pooled.export(tmp_path / "table.tex", table="summary")
    text = (tmp_path / "table.tex").read_text()
    assert r"Group & Estimator & Estimate & Std. error & 95\% interval & p \\" in text
    assert r"All & combined & 1.25 & 0.87 & $-$0.45 to 2.95 & 0.149 \\" in text


def test_a_table_of_ones_own(tmp_path):
    cases.plain().export(tmp_path / "table.csv", table=cases.plain().tidy(level=0.5)[["conf_low"]])
    assert np.allclose(
        pd.read_csv(tmp_path / "table.csv"), cases.plain().tidy(level=0.5)[["conf_low"]]
    )


def test_row_labels_and_small_covariances_are_not_lost():
    pooled = gw.pool_splits([[1, 1]], [np.diag([1e-4, 3e-4])], labels=["weight"])
    assert "weight & 0.0000750 " in latex_text(pooled.vcov())
    assert csv_text(pd.DataFrame({"x": [1]}, index=["mean"])) == '"index","x"\n"mean",1\n'


def test_html_takes_any_table():
    frame = pd.DataFrame(
        {
            "<b>": ["<i>", None],
            "loss": [0.21549, 2591.2],
            7: pd.array([1, None], dtype="Int64"),
            "df": [np.inf, 5.0],
            "ok": [True, False],
        }
    )
    assert cases.Page(html_table(frame)).rows == [
        ["<b>", "loss", "7", "df", "ok"],
        ["<i>", "0.2155", "1", "inf", "yes"],
        ["", "2,591", "", "5", "no"],
    ]
    assert len(cases.Page(html_table(cases.plain().learners())).rows) == 1


@pytest.mark.parametrize(
    ("name", "table", "message"),
    [
        ("t.xls", "tidy", r"\.csv, \.xlsx"),
        ("t.csv", "tidi", "'tidy'"),
        ("t.csv", "save", "one of"),
    ],
)
def test_a_refused_export_writes_nothing(tmp_path, name, table, message):
    with pytest.raises(gw.InputError, match=message):
        cases.plain().export(tmp_path / name, table=table)
    assert not list(tmp_path.iterdir())
