"""The tables of the first release, number for number."""

import json
from pathlib import Path

import pytest
from released_fits import FITS, fit, tables

RECORDED = json.loads((Path(__file__).parents[1] / "data" / "released_tables.json").read_text())


@pytest.mark.parametrize("name", FITS)
def test_a_fit_gives_the_tables_that_were_released(name):
    for table, columns in tables(fit(name)).items():
        expected = RECORDED[name][table]
        assert list(columns or ()) == list(expected or ()), table
        for column, values in (columns or {}).items():
            wanted = expected[column]
            if all(isinstance(value, float) for value in wanted):
                # The balance statistic comes from a numerical search for a variance.
                slack = 1e-5 if column.startswith("t_") else 1e-9
                wanted = pytest.approx(wanted, rel=slack, abs=slack, nan_ok=True)
            assert values == wanted, (table, column)
