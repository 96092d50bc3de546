"""A column may be named in another letter case or with outer spaces, in every role."""

import shlex

import pandas as pd
import pytest
from input_helpers import assert_same, cycled, fit, noted, predictions_for, refusal, sizes, study

import groupwise_nb as gw
from groupwise_nb.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::groupwise_nb.GroupwiseWarning")

DATA = study(chance=0.5, weight=cycled(1.0, 2.0, 3.0)).rename(columns=str.title)
DATA = DATA.rename(columns={"Age": "Age "})
EXACT = {
    "outcome": "Wage",
    "treatment": "Trained",
    "covariates": ["Age "],
    "groups": "Area",
    "cluster": "School",
    "weights": "Weight",
    "known_propensity": "Chance",
}
LOOSE = {role: f" {name}".upper() for role, name in EXACT.items()} | {"covariates": ["age", "AGE"]}


def test_every_role_takes_the_spelling_of_the_table():
    loose, exact = fit(DATA, **LOOSE), fit(DATA, **EXACT)
    assert loose.spec == exact.spec and loose.tidy().equals(exact.tidy())


def groupings(age, area):
    by_rule = gw.rules({"Young": f"{age.strip() if age.islower() else f'`{age}`'} < 40"})
    return gw.each(area, gw.cut(age, [40]), [area, gw.quantiles(age, 2)], by_rule)


def test_groupings_and_rules_in_fit_and_in_regroup():
    options = EXACT | {"learner": "linear", "folds": 2, "repeats": 1, "n_jobs": 1}
    exact = gw.fit(DATA, **options | {"groups": groupings("Age ", "Area")})
    loose = gw.fit(DATA, **options | {"groups": groupings("age", "AREA")})
    again = exact.regroup("area").regroup(groupings("age", " Area"))
    assert loose.spec == again.spec == exact.spec
    assert loose.tidy().equals(exact.tidy()) and set(again.tidy().factor) == set(
        exact.tidy().factor
    )


def test_supplied_predictions_in_another_case():
    supplied = predictions_for(study())
    assert_same(
        fit(study(), predictions=supplied.rename(columns=str.upper)),
        fit(study(), predictions=supplied),
    )


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"covariates": ["WAGE"]}, "'wage' is the outcome"),
        ({"covariates": [" Trained"]}, "'trained' is the treatment"),
        ({"groups": gw.rules({"Rich": "Wage > 5"})}, "'wage' is the outcome"),
        ({"treatment": "Wage"}, "both the outcome and the treatment"),
    ],
)
def test_another_spelling_does_not_hide_a_second_role(options, said):
    assert said in refusal(study(), **options)


def test_columns_that_differ_only_in_case_stay_apart(tmp_path):
    data = study(AREA=cycled("North", "South"))
    assert "'area', 'AREA'" in refusal(data, groups="Area")
    assert list(sizes(fit(data, groups="AREA"))) == ["North", "South"]
    fit(data).save(tmp_path / "result.gw")
    with pytest.raises(gw.InputError, match="did not see 'AREA'"):
        gw.load(tmp_path / "result.gw").regroup("AREA")
    with pytest.raises(gw.InputError, match="is the outcome"):
        fit(data).regroup("Wage")


def test_the_flags_of_the_command(tmp_path):
    coded = DATA.assign(
        Weight=[-9, 99, *DATA["Weight"][2:]], Trained=[0, 1, -9, *DATA["Trained"][3:]]
    )
    coded.to_excel(tmp_path / "study.xlsx", sheet_name="Data", index=False)
    line = (
        "--outcome wage --treatment TRAINED --covariates age --rule All 'AGE > 0' --weights weight "
        "--known-propensity chance --learner Linear --estimand ATE --folds 2 --repeats 1 "
        "--n-jobs 1 --sheet data --na-values -9 --na-value-in weight 99 --types SCHOOL Text"
    )
    files = [str(tmp_path / "study.xlsx"), "--save", str(tmp_path / "result.gw")]
    assert main(["fit", *files, *shlex.split(line)]) == 0
    result = gw.load(tmp_path / "result.gw")
    assert sizes(result) == {"All": 117}
    assert result.spec.groups == gw.rules({"All": "Age > 0"}) and result.spec.weights == "Weight"


@pytest.mark.parametrize("stored", [lambda spans: spans, lambda spans: spans.astype(str)])
def test_durations_are_counted_in_days_and_the_note_says_so(stored):
    hours = study(wage=lambda data: data["wage"].round(1) * 10)
    days = hours.assign(wage=hours["wage"] / 24, age=hours["age"] / 24)
    spans = hours.assign(**{x: stored(pd.to_timedelta(hours[x], "h")) for x in ("wage", "age")})
    result = fit(spans, groups=gw.rules({"Long": "age > '36:00'"}))
    assert_same(result, fit(days, groups=gw.rules({"Long": "age > 1.5"})))
    assert "counted in days" in noted(result, "Column 'wage'")


def test_times_of_day_name_arms_and_groups():
    slots = pd.to_timedelta(study()["trained"] * 12 + 8, "h")
    data = study(trained=slots, area=pd.to_timedelta(cycled(9.5, 14), "h"))
    assert list(sizes(fit(data, treated="20:00:00"))) == ["09:30", "14:00"]
