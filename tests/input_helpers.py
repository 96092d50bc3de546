"""A small study, and calls of `gw.fit` that check what must hold for every input."""

import re
import warnings
from functools import lru_cache

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator

import groupwise_nb as gw

ROWS = 120
ROLES = {"outcome": "wage", "treatment": "trained", "covariates": ["age"], "groups": "area"}
QUICK = {"learner": "linear", "folds": 2, "repeats": 1, "n_jobs": 1}


def study(rows=ROWS, **changes):
    """Arms alternate, the first half is rural, a school has 4 rows, and the effect is 2."""
    rng, row = np.random.default_rng(0), np.arange(rows)
    age = rng.integers(20, 60, rows)
    table = pd.DataFrame(
        {
            "wage": (age / 10 + 2 * (row % 2) + rng.normal(size=rows)).round(2),
            "trained": row % 2,
            "age": age,
            "area": np.where(row < rows / 2, "Rural", "Urban"),
            "school": row // 4,
        }
    )
    return table.assign(**changes)


def cycled(*values, rows=ROWS):
    """The values again and again, each for a treated and a control row."""
    return [values[row // 2 % len(values)] for row in range(rows)]


def with_cells(table, column, cells):
    """The table with some cells of a column replaced, by position."""
    values = [cells.get(row, value) for row, value in enumerate(table[column].tolist())]
    return table.assign(**{column: values})


def rows_dropped(result):
    counts = (re.match(r"Dropped ([\d,]+) row", note) for note in result.notes)
    return sum(int(count[1].replace(",", "")) for count in counts if count)


def fit(data, **options):
    """A quick fit. Its warnings are its notes, and each row is used or reported as dropped."""
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        result = gw.fit(data, **ROLES | QUICK | options)
    said = [str(one.message) for one in warned if one.category is gw.GroupwiseWarning]
    assert said == list(result.notes)
    assert [str(one.message) for one in warned if one.category is RuntimeWarning] == []
    assert sum(sizes(result).values()) + rows_dropped(result) == len(data)
    assert np.isfinite(numbers(result)).all()
    return result


class NeverFitted(BaseEstimator):
    def fit(self, features, target):
        raise SystemExit("a model was fitted before the refusal")

    def predict(self, features):
        raise NotImplementedError


def refusal(data, **options):
    """The message of a refusal that comes before any model is fitted."""
    with pytest.raises(gw.InputError) as caught:
        gw.fit(data, **ROLES | QUICK | {"learner": NeverFitted()} | options)
    return str(caught.value)


@lru_cache(maxsize=8)
def _tidy(result):
    return result.tidy(adjust="sidak")


def numbers(result):
    return _tidy(result)[["estimate", "std_error"]].to_numpy()


def sizes(result):
    table = _tidy(result)
    return dict(zip(table["group"], table["n"], strict=True))


def assert_same(result, other):
    np.testing.assert_allclose(numbers(result), numbers(other), rtol=1e-6)


def noted(result, text):
    """The one note that holds this text."""
    (note,) = [note for note in result.notes if text in note]
    return note


def predictions_for(table, **changes):
    """The true propensity and outcome means of `study`."""
    base = table["age"] / 10
    true = pd.DataFrame({"propensity": 0.5, "outcome_control": base, "outcome_treated": base + 2})
    return true.assign(**changes)
