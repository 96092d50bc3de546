"""Treatments, outcomes, covariates and weights in the forms that people have them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from input_helpers import (
    ROWS,
    assert_same,
    cycled,
    fit,
    noted,
    numbers,
    predictions_for,
    refusal,
    sizes,
    study,
    with_cells,
)

import groupwise_nb as gw

DATA = study()
TRAINED, WAGE, AGE = DATA["trained"], DATA["wage"], DATA["age"]
NOISE = np.random.default_rng(1).normal(size=ROWS)
DAYS = pd.Timestamp(2020, 1, 1) + pd.to_timedelta(AGE * 9, "D")


@pytest.fixture(scope="module")
def clean():
    return fit(DATA)


def test_a_clean_table_has_no_notes_and_gives_the_doubly_robust_mean(clean):
    assert clean.notes == ()
    residual = WAGE - AGE / 10 - 2 * TRAINED
    by_hand = (2 + 2 * (2 * TRAINED - 1) * residual).groupby(DATA["area"]).mean()
    result = fit(DATA, predictions=predictions_for(DATA))
    np.testing.assert_allclose(result.tidy("nonparametric")["estimate"], by_hand)


TREATMENTS = {
    "bool": TRAINED == 1,
    "float": TRAINED * 1.0,
    "nullable integer": TRAINED.astype("Int8"),
    "nullable boolean": TRAINED.astype("boolean"),
    "Arrow": TRAINED.astype("int64[pyarrow]"),
    "category": pd.Categorical(TRAINED, [1, 0]),
    "digits": TRAINED.astype(str),
    "yes and no": ["no ", "Yes", "NO", "yes"] * (ROWS // 4),
    "true and false": ["FALSE", "true"] * (ROWS // 2),
    "mixed": [0, True, "0", 1.0] * (ROWS // 4),
}


@pytest.mark.parametrize("form", TREATMENTS)
def test_every_form_of_a_binary_treatment_gives_the_same_result(clean, form):
    assert_same(fit(study(trained=TREATMENTS[form])), clean)


@pytest.mark.parametrize(("control", "treated"), [(1, 2), ("A", "B")])
def test_other_arms_must_be_named_and_swapping_them_flips_the_sign(clean, control, treated):
    data = study(trained=TRAINED.map({0: control, 1: treated}))
    assert f"'{control}' (60 rows), '{treated}' (60 rows)" in refusal(data)
    assert_same(fit(data, treated=treated), clean)
    assert_same(fit(data, control=control), clean)
    np.testing.assert_allclose(numbers(fit(data, treated=control)), numbers(clean) * [-1, 1])


def test_two_of_three_arms_are_compared():
    data = study(trained=["placebo", "drug", "diet"] * 40)
    assert "3 levels" in refusal(data) and "control=" in refusal(data, treated="drug")
    assert "Did you mean 'drug'" in refusal(data, treated="drg", control="placebo")
    assert "both" in refusal(data, treated="drug", control="drug")
    result = fit(data, treated="drug", control="placebo")
    assert noted(result, "neither").startswith("Dropped 40 rows")
    assert_same(result, fit(data[data["trained"] != "diet"], treated="drug"))


@pytest.mark.parametrize(
    ("values", "said"), [(1, "only '1' (120 rows)"), (np.nan, "no values"), (NOISE, "a few arms")]
)
def test_a_treatment_without_two_arms_is_refused(values, said):
    assert said in refusal(study(trained=values))


OUTCOMES = {
    "Decimal": [Decimal(str(wage)) for wage in WAGE],
    "text": WAGE.map(" {} ".format),
    "decimal commas": WAGE.map("{:.2f}".format).str.replace(".", ",", regex=False),
    "dollars": WAGE.map("${}".format),
    "objects": WAGE.astype(object),
    "nullable": WAGE.astype("Float64"),
    "category": WAGE.astype("category"),
    "sparse": WAGE.astype(pd.SparseDtype(float)),
    "duration": pd.to_timedelta(WAGE, "D"),
}


@pytest.mark.parametrize("form", OUTCOMES)
def test_every_form_of_an_amount_gives_the_same_result(clean, form):
    assert_same(fit(study(wage=OUTCOMES[form])), clean)


def test_every_form_of_an_event_gives_the_same_risk_difference():
    event = NOISE + TRAINED > 0.5
    expected = fit(study(wage=event * 1))
    for values, named in [
        (event, None),
        (np.where(event, "Yes", "no"), None),
        (np.where(event, "dead", "alive"), "dead"),
        (np.where(event, 1, 2), 1),
    ]:
        result = fit(study(wage=values), event=named)
        assert_same(result, expected)
        assert "risk difference" in repr(result).lower()
    assert "risk difference" not in repr(fit(DATA)).lower()
    assert "event=" in refusal(study(wage=np.where(event, "dead", "alive")))
    assert "event=" in noted(fit(study(wage=np.where(event, 1, 2))), "only the values 1 and 2")


@pytest.mark.parametrize(
    ("values", "said"),
    [
        (3.5, "3.5 in every row"),
        (np.nan, "no values"),
        (DAYS, "holds dates"),
        (WAGE * 1j, "complex"),
        ([[1]] * ROWS, "lists"),
        (["1,234", "56"] * 60, "decimal="),
    ],
)
def test_an_outcome_that_is_no_measurement_is_refused(values, said):
    assert said in refusal(study(wage=values))


@pytest.mark.parametrize("column", ["wage", "age"])
def test_missing_marks_among_numbers_are_missing_and_other_text_is_quoted(column):
    marked = fit(with_cells(DATA, column, {3: "n/a", 8: ".", 9: " "}))
    assert_same(marked, fit(with_cells(DATA, column, dict.fromkeys([3, 8, 9], np.nan))))
    assert "2 cells marked '.', 'n/a'" in noted(marked, "read as missing")
    message = refusal(with_cells(DATA, column, {3: "n/a", 7: "<5"}))
    assert f"'{column}'" in message and "'<5' (first in row 7)" in message


@pytest.mark.parametrize("levels", [("0", "1", "2", "3+"), ("01", "02", "10")])
def test_digits_become_a_category_only_with_a_note(levels):
    result = fit(study(code=cycled(*levels)), covariates=["code"])
    assert "'code'" in noted(result, "used as a category")


def test_survey_codes_are_missing_only_when_declared(tmp_path):
    coded = with_cells(with_cells(DATA, "wage", {0: -9, 1: 999}), "age", {5: -9, 6: 999})
    coded.to_csv(path := tmp_path / "survey.csv", index=False)
    assert_same(fit(gw.read_table(path)), fit(coded))
    everywhere = fit(gw.read_table(path, na_values=[-9, 999]))
    assert_same(everywhere, fit(coded.replace([-9, 999], np.nan)))
    by_column = fit(gw.read_table(path, na_values={"wage": -9}), missing_outcome="drop")
    assert_same(by_column, fit(coded.iloc[1:]))


def test_values_that_spss_declares_missing_drop_their_rows(tmp_path):
    import pyreadstat

    path = str(tmp_path / "survey.sav")
    pyreadstat.write_sav(with_cells(DATA, "wage", {0: 999}), path, missing_ranges={"wage": [999]})
    assert_same(fit(gw.read_table(path), missing_outcome="drop"), fit(DATA.iloc[1:]))


def test_rows_that_lack_a_role_are_dropped_and_counted_by_column_and_arm():
    gaps = {"wage": [0, 1, 3], "trained": [4], "area": [3, 6], "school": [9], "weight": [10]}
    data = whole = study(weight=cycled(1.0, 2.0, 3.0))
    for column, rows in gaps.items():
        data = with_cells(data, column, dict.fromkeys(rows))
    roles = {"cluster": "school", "weights": "weight", "missing_outcome": "drop"}
    result = fit(data, **roles)
    assert noted(result, "Dropped") == (
        "Dropped 7 rows with missing values: 'wage' in 3 (2 treated, 1 control); "
        "'trained' in 1 (1 of unknown arm); 'area' in 2 (1 treated, 1 control); "
        "'weight' in 1 (0 treated, 1 control); 'school' in 1 (1 treated, 0 control)."
    )
    assert_same(result, fit(whole.drop([0, 1, 3, 4, 6, 9, 10]), **roles))
    assert "'area' in 120" in refusal(study(area=None))


def test_a_row_with_several_faults_is_counted_once():
    data = study(weight=[0] * 8 + [1] * 112, trained=[2, 2, *TRAINED[2:]])
    data = with_cells(data, "wage", dict.fromkeys(range(5)))
    groups = gw.rules({"Late": "school >= 3"})
    result = fit(
        data, treated=1, control=0, weights="weight", groups=groups, missing_outcome="drop"
    )
    assert [note.split()[1] for note in result.notes if "Dropped" in note] == ["2", "3", "3", "4"]


AWKWARD = {
    "gaps": {"x": np.where(np.arange(ROWS) % 7, NOISE, np.nan)},
    "gaps in a category": {"x": cycled("a", "b", None)},
    "a level in one row": {"x": ["rare", *cycled("a", "b")[1:]]},
    "no values": {"x": np.nan},
    "constant": {"x": 1, "z": "same"},
    "duplicate": {"x": AGE, "z": 12 * AGE},
    "one": {},
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_covariates_keep_every_row_and_find_the_effect(case):
    result = fit(study(**AWKWARD[case]), covariates=["age", *AWKWARD[case]], learner="auto")
    assert sizes(result) == {"Rural": 60, "Urban": 60}
    # The noise alone gives a group's estimate a standard deviation of 0.26.
    np.testing.assert_allclose(numbers(result)[:, 0], 2, atol=1)


def test_constant_and_copied_covariates_change_nothing(clean):
    assert_same(fit(study(x=1, z=AGE), covariates=["age", "x", "z", "age"]), clean)


def test_no_covariates_give_about_the_difference_in_means():
    result = fit(DATA, covariates=[], groups=None, learner="auto")
    difference = WAGE.groupby(TRAINED).mean().diff()[1]
    np.testing.assert_allclose(numbers(result)[:, 0], difference, atol=0.05)


def test_rows_with_missing_covariates_can_be_dropped():
    result = fit(with_cells(DATA, "age", {0: None, 1: None}), missing="drop")
    assert "'age' in 2 (1 treated, 1 control)" in noted(result, "Dropped")
    assert_same(result, fit(DATA.iloc[2:]))


@pytest.mark.parametrize("column", ["wage", "trained", "age", "school", "weight"])
@pytest.mark.parametrize("value", [np.inf, -np.inf])
def test_infinite_values_are_refused(column, value):
    data = with_cells(study(weight=1.0), column, {5: value})
    assert f"'{column}' has 1 infinite value" in refusal(data, cluster="school", weights="weight")


DATES = {
    "datetime": DAYS,
    "seconds": DAYS.astype("datetime64[s]"),
    "time zone": DAYS.dt.tz_localize("Europe/Paris"),
    "date": DAYS.dt.date,
    "period": DAYS.dt.to_period("D"),
    "ISO text": DAYS.dt.strftime("%Y-%m-%d"),
    "day first": DAYS.dt.strftime("%d/%m/%Y"),
}


@pytest.mark.parametrize("form", DATES)
def test_a_date_is_used_as_time(clean, form):
    assert_same(fit(study(age=DATES[form])), clean)


def test_dates_that_read_two_ways_are_refused():
    assert "date_order" in refusal(study(age=cycled("01/02/2020", "03/04/2020")))


def test_an_identifier_is_refused_or_noted():
    names = study(name=[f"Person {row}" for row in range(ROWS)])
    assert "'name' has 120 different values in 120 rows" in refusal(names, covariates=["name"])
    assert "'id'" in noted(fit(study(id=range(ROWS)), covariates=["id"]), "identifier")


def test_many_levels_never_become_thousands_of_columns():
    from sklearn.dummy import DummyRegressor

    widths = []

    class Watching(DummyRegressor):
        def fit(self, features, target):
            widths.append(features.shape[1])
            return super().fit(features, target)

    data = study(4400, town=cycled(*(f"town {number}" for number in range(1100)), rows=4400))
    result = fit(data, covariates=["town"], groups=None, learner=Watching(), known_propensity=0.5)
    assert not any(note.kind == "pooled_levels" for note in result.notes)
    rng = np.random.default_rng(0)
    items = {f"item {n}": rng.choice(list("abcdefghijklmnopqrst"), 4400) for n in range(30)}
    options = {"covariates": list(items), "learner": Watching(), "known_propensity": 0.5}
    result = fit(data.assign(**items), groups=None, **options)
    assert "20 levels" in noted(result, "'item 0' has") and max(widths) <= 500


@pytest.mark.parametrize(("column", "role"), [("wage", "outcome"), ("trained", "treatment")])
def test_the_outcome_and_the_treatment_have_one_role(column, role):
    for options in [
        {"covariates": ["age", column]},
        {"groups": column},
        {"groups": gw.quantiles(column, 2)},
        {"groups": gw.rules({"Some": f"age > 30 and {column} > 0"})},
        {"weights": column},
        {"cluster": column},
    ]:
        assert f"'{column}' is the {role}" in refusal(DATA, **options)


RECODED = {
    "reversed": 1 - TRAINED,
    "labelled": TRAINED.map({0: "waiting list", 1: "course"}),
    "dose": TRAINED * AGE,
    "signed dose": TRAINED * NOISE,
    "known for one arm": AGE.where(TRAINED == 1),
    "with a gap": TRAINED.where(DATA.index > 0) + 1,
}


@pytest.mark.parametrize("form", RECODED)
def test_the_treatment_recoded_is_refused_by_name(form):
    message = refusal(study(x=RECODED[form]), covariates=["age", "x"])
    assert "'x' is the treatment recoded" in message


def test_a_single_exception_is_poor_overlap_and_not_a_recoding():
    data = with_cells(study(600, x=np.arange(600) % 2), "x", {1: 0})
    assert sum(sizes(fit(data, covariates=["x"], known_propensity=0.5)).values()) == 600


def test_columns_made_from_the_outcome_are_refused_or_noted():
    assert "'x' is the outcome recoded" in refusal(study(x=5 - 100 * WAGE), covariates=["x"])
    assert "'x'" in noted(fit(study(x=np.exp(WAGE)), covariates=["x"]), "follows the outcome")
    halves = study(area=np.where(WAGE.gt(WAGE.median()), "well paid", "poorly paid"))
    assert "'area'" in noted(fit(halves), "follows the outcome")


def test_weights_count_in_proportion_and_a_zero_drops_the_row():
    data = study(weight=cycled(0, 1, 3))
    made = predictions_for(data)
    result = fit(data, weights="weight", predictions=made, groups=None)
    assert "40 rows with a weight of zero in 'weight' (20 treated" in noted(result, "Dropped")
    copied = data.loc[data.index.repeat(data["weight"])]
    by_copies = fit(copied, predictions=predictions_for(copied), groups=None)
    np.testing.assert_allclose(numbers(result)[:2, 0], numbers(by_copies)[:2, 0])
    scaled = data.assign(weight=1e6 * data["weight"])
    assert_same(fit(scaled, weights="weight", predictions=made, groups=None), result)


@pytest.mark.parametrize(
    ("values", "said"),
    [
        (cycled(1, 2, -9), "negative in 40 rows, down to -9"),
        (0, "No rows are left"),
        (cycled("light", "heavy"), "needs a column of numbers"),
    ],
)
def test_impossible_weights_are_refused(values, said):
    assert said in refusal(study(weight=values), weights="weight")


def test_a_known_propensity_is_a_probability():
    assert_same(fit(study(p="0.5"), known_propensity="p"), fit(DATA, known_propensity=0.5))
    assert "120 rows (the first is 50)" in refusal(study(p=50), known_propensity="p")
    assert "between 0 and 1" in refusal(DATA, known_propensity=1.0)
    assert "as a fraction" in refusal(DATA, known_propensity=50)


def test_arrow_tables_are_accepted(clean):
    table = pa.Table.from_pandas(study(age=DAYS.dt.date))
    assert_same(fit(table), clean)
    assert_same(fit(table.to_batches()[0]), clean)
    assert_same(fit(table.to_pandas(types_mapper=pd.ArrowDtype)), clean)


def test_polars_tables_are_accepted_with_their_orders_and_long_identifiers(clean):
    pl = pytest.importorskip("polars")
    table = pl.from_pandas(DATA)
    assert_same(fit(table), clean)
    assert_same(
        fit(table, predictions=pl.from_pandas(predictions_for(DATA))),
        fit(DATA, predictions=predictions_for(DATA)),
    )
    for kind, labels in [
        (pl.Categorical, ["Rural", "Urban"]),
        (pl.Enum(["Urban", "Town", "Rural"]), ["Urban", "Rural"]),
    ]:
        assert list(sizes(fit(table.reverse().cast({"area": kind})))) == labels
    long = table.with_columns(school=pl.Series([None, *(2**60 + DATA["school"][1:])]))
    assert_same(fit(long, cluster="school"), fit(DATA.iloc[1:], cluster="school"))
    assert "collect()" in refusal(table.lazy())


@pytest.mark.parametrize(
    ("data", "said"),
    [
        ("study.csv", "read_table"),
        (DATA.to_numpy(), "not a ndarray"),
        (DATA[:0], "no rows"),
        (DATA.set_index("age"), "reset_index"),
        (DATA[[*DATA, "age"]], "2 columns named 'age'"),
        (pd.concat({"wave 1": DATA}, axis=1), "several rows of column names"),
    ],
)
def test_what_is_not_a_plain_table_is_refused(data, said):
    assert said in refusal(data)
