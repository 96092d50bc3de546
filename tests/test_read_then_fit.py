"""One study, saved as different programs and locales would, gives one result."""

import io

import pandas as pd
import pyreadstat
import pytest
from input_helpers import assert_same, cycled, fit, sizes, study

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
