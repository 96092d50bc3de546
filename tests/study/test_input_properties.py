"""Seeded random tables and rules: each is analysed or refused, and nothing else happens."""

import builtins
import contextlib
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input_helpers import fit, predictions_for, sizes, study

import groupwise_nb as gw

ODD_CELLS = [None, np.nan, pd.NA, pd.NaT, "", "n/a", "<5", np.inf, -9, 1e30, True, b"x", (1, 2)]
DAY = pd.Timestamp(2020, 1, 1)
NUMBERS = [
    lambda x: x,
    lambda x: x.astype("float32") * 1e12,
    lambda x: x.round().astype("Int64"),
    lambda x: x.abs().astype("uint8"),
    lambda x: np.exp(4 * x).astype("double[pyarrow]"),
    lambda x: x.map("{:.2f}".format),
    lambda x: x.map(lambda value: Decimal(f"{value:.1f}")),
    lambda x: pd.to_timedelta(x, "D"),
]
FLAGS = [
    lambda x: x > 0,
    lambda x: (x > 0.5) * 1,
    lambda x: (x > 0).astype("boolean"),
    lambda x: (x > 0).map({True: "Yes", False: "no "}),
    lambda x: (x > 0).astype(float).astype("category"),
]
OTHERS = [
    lambda x: 0 * x,
    lambda x: x * np.nan,
    lambda x: x.round().map("level {}".format).astype("string"),
    lambda x: pd.cut(x, [-9, -8, 0, 1]),
    lambda x: DAY + pd.to_timedelta(x.round(1), "D"),
    lambda x: (DAY + pd.to_timedelta(x.round(), "D")).dt.date,
    lambda x: (DAY + pd.to_timedelta(x, "h")).dt.tz_localize("UTC"),
]
GROUPS = [None, None, "g", "g", gw.quantiles("x", 2), gw.cut("z", [0]), gw.rules({"A": "x > 0"})]
OPTIONS = {
    "cluster": ["c", "c", ["c", "g"], "z"],
    "weights": ["w"],
    "missing": ["drop"],
    "estimand": ["att"],
    "known_propensity": [0.3],
    "outcome_mean": ["fitted"],
    "small_sample": [False],
}


def random_case(seed):
    """A table whose columns mostly suit their roles, and options for it."""
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    rows = pick([1, 4, 6, 9, 14, 14, 25, 25, 40, 40])

    def column(usual):
        forms = usual if rng.random() < 0.93 else NUMBERS + FLAGS + OTHERS
        values = pick(forms)(pd.Series(rng.normal(size=rows)))
        if rng.random() < 0.15:
            values = values.mask(rng.random(rows) < 0.2)
        if rng.random() < 0.07:
            values = pd.Series([pick(ODD_CELLS), *values[1:]], dtype=object)
        return values

    table = pd.DataFrame(
        {
            "wage": column(NUMBERS + FLAGS),
            "trained": column(FLAGS),
            "g": column(FLAGS),
            "x": column(NUMBERS),
            "z": column(NUMBERS + FLAGS + OTHERS),
            "c": column([lambda x: (3 * x).round(), lambda x: x.map("id {:.1f}".format)]),
            "w": column([np.exp, lambda x: (2 * x).abs().round()]),
        }
    ).set_axis(rng.integers(rows, size=rows))
    options = {name: pick(values) for name, values in OPTIONS.items() if rng.random() < 0.25}
    options |= {"groups": pick(GROUPS), "covariates": pick([[], ["x"], ["x", "z"], ["z", "g"]])}
    return table, options | {"learner": pick(["auto", "linear"]), "folds": pick([2, 3, 5])}


def test_any_small_table_gives_finite_estimates_or_a_refusal():
    fitted = 0
    for seed in range(80):
        table, options = random_case(seed)
        try:
            fit(table, **options)
            fitted += 1
        except gw.InputError as refusal:
            assert refusal.option, seed
        except Exception as error:
            error.add_note(f"random_case({seed})")
            raise
    assert 20 <= fitted <= 60, "the cases should try both paths"


DATA = study(canary=np.arange(120) // 2 % 5)
MADE = predictions_for(DATA)
PIECES = [
    *("canary", "age", "area", "`age`", "'Urban'", "40", "-1.5", "1e999", "True", "missing"),
    *("<", ">=", "==", "!=", "=", "and", "or", "not", "in", "is", "&", "|", "~"),
    *"()[],.'\"`+*@;:\\\n\0é",
    *("lambda", "__import__", "exit()", "%in%"),
]
COMPARISONS = st.one_of(
    st.builds(
        "{} {} {}".format,
        st.sampled_from(["age", "canary", "school"]),
        st.sampled_from(["<", "<=", "==", "!=", ">", ">="]),
        st.sampled_from(["2", "25.5", "4e1", "school"]),
    ),
    st.sampled_from(["area == 'Urban'", "canary not in [1, 3]", "30 <= age < 50", "2 > canary"]),
)
RULES = st.recursive(
    COMPARISONS,
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(["and", "or"]), inner)
        | st.builds("not {}".format, inner)
        | st.builds("({})".format, inner)
    ),
    max_leaves=5,
)


@contextlib.contextmanager
def nothing_runs():
    """Fail if text that names the canary column reaches Python's compiler."""
    seen = []

    def watched(function):
        def call(source, *arguments, **keywords):
            seen.append(source)
            return function(source, *arguments, **keywords)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("eval", "exec", "compile"):
            patch.setattr(builtins, name, watched(getattr(builtins, name)))
        yield
    assert not [source for source in seen if isinstance(source, str) and "canary" in source]


@settings(max_examples=30)
@given(RULES)
def test_a_rule_selects_the_rows_that_python_would(rule):
    chosen = DATA[[eval(rule, {}, row) for row in DATA.to_dict("records")]]
    options = {"groups": gw.rules({"Chosen": rule}), "predictions": MADE}
    if 2 <= chosen["trained"].sum() <= len(chosen) - 2:
        result = fit(DATA, **options)
        assert result.predictions().index.equals(chosen.index)
    else:
        with pytest.raises(gw.InputError):
            fit(DATA, **options)


@settings(max_examples=150)
@given(st.lists(st.sampled_from(PIECES), max_size=6).map(" ".join))
def test_any_text_is_understood_or_refused_and_never_run(text):
    with nothing_runs():
        try:
            result = fit(DATA, groups=gw.rules({"Some": f"canary {text}"}), predictions=MADE)
        except gw.InputError as refusal:
            assert refusal.option
        else:
            assert list(sizes(result)) == ["Some"]


@pytest.mark.parametrize(
    "rule", ["open({!r}, 'w')", "age > 0 and __import__('os').mkdir({!r})", "age.to_csv({!r})"]
)
def test_python_in_a_rule_is_refused_and_has_no_effect(rule, tmp_path):
    with pytest.raises(gw.InputError, match="cannot be read"):
        fit(DATA, groups=gw.rules({"Some": rule.format(str(tmp_path / "made"))}))
    assert list(tmp_path.iterdir()) == []
