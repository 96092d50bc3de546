"""One study, saved as different programs and locales would, gives one result."""

import io

import pandas as pd
import pyreadstat
import pytest
from input_helpers import assert_same, cycled, fit, noted, refusal, sizes, study

import groupwise_nb as gw

pytestmark = pytest.mark.filterwarnings("error::groupwise_nb.GroupwiseWarning")

DATA = study(
    area=lambda data: data["area"].map({"Rural": "Köln", "Urban": "Bad Tölz"}),
    wage=lambda data: (1000 * data["wage"] + 0.25).round(2),
    school=lambda data: data["school"].map("{:04}".format),
    seen=pd.to_datetime(cycled("2024-01-02", "2024-02-01", "2024-03-25", "2023-12-09")),
)
ROLES = {"covariates": ["age", "seen"], "cluster": "school"}
CODED = DATA.assign(area=DATA["area"].map({"Bad Tölz": 1, "Köln": 2}))
LABELS = {"area": {1: "Bad Tölz", 2: "Köln"}, "trained": {0: "No", 1: "Yes"}}


def german_csv(path):
    euros = DATA["wage"].map(lambda x: f"{x:,.2f} €".translate(str.maketrans(",.", ".,")))
    text = DATA.assign(wage=euros).to_csv(sep=";", index=False, date_format="%d.%m.%Y")
    path.write_bytes(f"Lohnstudie 2024;;\r\n\r\n{text};;;;;\r\n".encode("cp1252"))


def american_csv(path):
    typed = DATA.assign(wage=DATA["wage"].map("${:,.2f}".format), trained=DATA["trained"] == 1)
    typed.to_csv(path, index=False, date_format="%m/%d/%Y", encoding="utf-8-sig")


def unicode_text(path):
    padded = DATA.assign(area=DATA["area"] + " ").add_suffix(" ")
    padded.to_csv(path, sep="\t", encoding="utf-16", date_format="%d %b %Y", compression="gzip")


def workbook(path):
    with pd.ExcelWriter(saved := io.BytesIO(), engine="openpyxl") as book:
        pd.DataFrame({"About": ["Wave 3"]}).to_excel(book, sheet_name="Notes", index=False)
        typed = DATA.astype({"age": str})
        typed.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    path.write_bytes(saved.getvalue())


WRITERS = {
    "German CSV": german_csv,
    "American CSV": american_csv,
    "compressed Unicode text": unicode_text,
    "workbook": workbook,
    "Stata": lambda path: CODED.to_stata(path, version=118, value_labels=LABELS),
    "SPSS": lambda path: pyreadstat.write_sav(CODED, str(path), variable_value_labels=LABELS),
    "SAS": lambda path: pyreadstat.write_xport(DATA, str(path)),
    "Parquet": DATA.to_parquet,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_saved_study_gives_the_result_of_the_clean_table(kind, tmp_path):
    WRITERS[kind](path := tmp_path / "study")
    result = fit(gw.read_table(path), **ROLES)
    assert list(sizes(result).items()) == [("Bad Tölz", 60), ("Köln", 60)]
    assert_same(result, fit(DATA, **ROLES))


def test_codes_that_are_one_number_are_noted_and_can_be_kept_apart(tmp_path):
    data, path = study(area=cycled("1.1", "1.10", "1.2")), tmp_path / "sections.csv"
    assert "astype('category')" in noted(fit(data), "both '1.1' and '1.10'")
    data.to_csv(path, index=False)
    with pytest.warns(gw.GroupwiseWarning, match="both '1.1' and '1.10'"):
        gw.read_table(path)
    apart = gw.read_table(path, types={"area": "category"})
    assert sizes(fit(apart)) == {"1.1": 40, "1.10": 40, "1.2": 40}


def test_a_code_is_not_taken_for_a_yes_or_no_label(tmp_path):
    coded = study(trained=lambda data: data["trained"] + 1, smoker=cycled(1, 1, 2))
    labels = {name: {1: "No", 2: "Yes"} for name in ("trained", "smoker")}
    coded.to_stata(tmp_path / "survey.dta", value_labels=labels, write_index=False)
    data = gw.read_table(tmp_path / "survey.dta")
    for options in (
        {"control": 1},
        {"treated": "1"},
        {"outcome": "smoker", "event": 1},
        {"groups": gw.rules({"Never": "smoker == 1"})},
        {"groups": gw.rules({"Never": "smoker < 2"})},
    ):
        assert "Give the label" in refusal(data, **options)
    named = fit(data, control="No", groups=gw.rules({"Never": "smoker == 'No'", "Ever": "smoker"}))
    assert sizes(named) == {"Never": 80, "Ever": 40}


def test_summary_rows_go_only_with_a_total_above_them():
    text = "state,x,y\nAL,1,2\nAK,3,4\nOH,5,7\n"
    assert len(gw.read_table(io.StringIO(text + "SD,2,2\n"))) == 4
    with pytest.warns(gw.GroupwiseWarning, match="Left out"):
        assert len(gw.read_table(io.StringIO(text + "Mean,3,4.3\nSD,2,2.5\n"))) == 3
