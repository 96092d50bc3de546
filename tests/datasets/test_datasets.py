import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import groupwise_nb as gw

CHILDREN = pd.DataFrame(
    {
        "CHILDID": ["a", "b", "c", "d"],
        "S1_ID": ["0001", "0001", "0020", "0300"],
        "C1R4RTSC": [50.5, 61.25, 38.0, 44.0],
        "P1CENTER": [1, 2, 1, 2],
        "KURBAN_R": [1, 2, 3, 3],
        "CREGION": [1, 2, 3, 4],
        "GENDER": [1, 2, 2, 1],
        "R1_KAGE": [66.5, 70.0, 64.25, 72.0],
        "WKRACETH": [1, 4, 5, 8],
        "P1HFAMIL": [1, 2, 3, 5],
        "WKPARED": [5, 6, 7, 1],
        "WKSESL": [0.5, -1.0, -0.25, -4.5],
    }
)
EXPECTED = {
    "reading": [50.5, 61.25, 38.0, 44.0],
    "center_care": [1, 0, 1, 0],
    "location": ["Central City", "Urban", "Rural", "Rural"],
    "school": ["0001", "0001", "0020", "0300"],
    "region": ["Northeast", "Midwest", "South", "West"],
    "gender": ["male", "female", "female", "male"],
    "age": [66.5, 70.0, 64.25, 72.0],
    "race": ["white", "Hispanic", "Asian", "other"],
    "two_parents": [1, 1, 0, 0],
    "parent_graduate": [0, 1, 1, 0],
    "ses": [0.5, -1.0, -0.25, -4.5],
}
LABELS = {"p1center": {1: "YES", 2: "NO", -9: "NOT ASCERTAINED"}}


def test_only_the_loaders_are_public_and_each_credits_its_source():
    loaders = {"pension_401k", "nhefs", "social_insure", "nsw", "nsw_cps", "ecls_k"}
    loaders |= {"hiv_results", "recidivism"}
    assert set(gw.datasets.__all__) == loaders
    assert all("Source:" in getattr(gw.datasets, name).__doc__ for name in loaders)


def test_nsw_cps_is_the_trained_men_above_the_survey():
    men, experiment = gw.datasets.nsw_cps(), gw.datasets.nsw()
    assert men.treat.tolist() == [1] * 185 + [0] * 15_992 and men.index.is_unique
    assert_frame_equal(men[:185], experiment[experiment.treat == 1].reset_index(drop=True))


@pytest.mark.parametrize("suffix", ["dta", "sav", "csv"])
def test_ecls_k_reads_a_made_up_file(tmp_path, suffix):
    path, table = tmp_path / f"child.{suffix}", CHILDREN.rename(columns=str.lower)
    if suffix == "csv":
        table.to_csv(path, index=False)
    else:
        getattr(pyreadstat, f"write_{suffix}")(table, path, variable_value_labels=LABELS)
    assert gw.datasets.ecls_k(path).to_dict("list") == EXPECTED


@pytest.mark.parametrize("column", CHILDREN.columns[1:])
def test_ecls_k_leaves_out_children_with_a_missing_code(column):
    gaps = pd.concat([CHILDREN[:1]] * 6).assign(**{column: [-1, -7, -8, -9, np.nan, " "]})
    kept = 5 if column == "WKSESL" else 4
    with pytest.warns(gw.GroupwiseWarning, match=f"Left out {10 - kept} of 10"):
        table = gw.datasets.ecls_k(pd.concat([CHILDREN, gaps], ignore_index=True))
    assert table.index.tolist() == list(range(kept))


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (CHILDREN.drop(columns=["GENDER", "WKSESL"]), "GENDER, WKSESL"),
        (CHILDREN.assign(P1CENTER=0), "P1CENTER holds '0'"),
        (CHILDREN.assign(GENDER="MALE"), "without their labels"),
        ("childk8p.dat", "setup scripts"),
        ("no such file.dta", "Cannot read"),
        (None, "a path or a DataFrame"),
    ],
)
def test_ecls_k_refuses_what_is_not_the_survey(source, words):
    with pytest.raises(gw.InputError, match=words):
        gw.datasets.ecls_k(source)
