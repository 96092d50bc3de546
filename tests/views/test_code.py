"""Running `to_code()` gives the same numbers."""

import ast

import pandas as pd
import pytest
import view_cases as cases
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression, Ridge

import groupwise_nb as gw
from groupwise_nb.views.text.code import code_for

QUICK = {"folds": 2, "repeats": 1, "n_jobs": 1, "progress": False}


def run(code, **names):
    cases.quietly(exec, code.replace("gw.fit(\n    data,", "gw.fit(data, n_jobs=1,"), names)
    return names["result"]


def test_every_choice_is_repeated():
    data = cases.study(400).rename(columns={"x1": 7, "x2": 'it\'s "é"'})
    data = data.assign(a=data.a.map({0: "B", 1: "A"}), y=(data.y > 0) + 1, w=1 + data.x4)
    choices = {
        "outcome": "y",
        "treatment": "a",
        "covariates": [7, 'it\'s "é"'],
        "groups": [gw.cut(7, [0.1]), gw.rules({"<b>": "x4 == 1", "=1": "x4 == 0"})],
        "cluster": ["cluster", "x4"],
        "treated": "A",
        "control": "B",
        "event": 2,
        "learner": ["linear", "auto"],
        "known_propensity": 0.55,
        "outcome_mean": "fitted",
        "aggregation": "mean",
        "clip": 0.02,
        "small_sample": False,
        "missing": "drop",
        "estimand": "att",
        "weights": "w",
        "seed": 2**63,
    }
    first = cases.quietly(gw.fit, data, **choices, **QUICK)
    again = run(first.to_code(), data=data)
    assert again.spec == first.spec
    pd.testing.assert_frame_equal(again.tidy(), first.tidy(), check_exact=True)


def test_ones_own_estimators_must_be_supplied():
    data, ridge, logistic = cases.study(300), Ridge(alpha=3), LogisticRegression()
    learners = {"learner": ["linear", ridge], "propensity_learner": logistic}
    first = cases.quietly(gw.fit, data, **cases.ROLES, **learners, **QUICK)
    code = first.to_code()
    assert "# You must supply learner_2, your own estimator, which was Ridge(alpha=3)." in code
    with pytest.raises(NameError, match="learner_2"):
        run(code, data=data)
    again = run(code, data=data, learner_2=ridge, propensity_learner=logistic)
    assert again.tidy().equals(first.tidy())


def test_a_regrouped_result_is_the_first_fit_and_then_the_last_regrouping():
    data = cases.study()
    both = [data, data.assign(propensity=0.5)]
    last = cases.supplied(data, predictions=both).regroup("x4").regroup(gw.quantiles("x2", 3))
    code = last.to_code()
    assert "must supply predictions, the list of 2 tables" in code and "# Exploratory" in code
    assert 'groups="group"' in code and code.endswith('result.regroup(gw.quantiles("x2", 3))\n')
    again = run(code, data=data, predictions=both)
    assert again.tidy().equals(last.tidy()) and again.notes == last.notes


@settings(max_examples=60)
@given(st.text(min_size=1) | st.sampled_from([*cases.LABELS, "a\u2028b", '"""', "\\"]))
def test_any_name_stays_text(name):
    spec = gw.Spec(outcome=name, treatment="a", covariates=[name * 9, name], groups=None)
    call = ast.parse(code_for(spec)).body[1].value
    written = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
    assert gw.Spec(**written) == spec


def test_a_description_cannot_leave_its_comment():
    class Sly(Ridge):
        def __repr__(self):
            return "Sly(\rraise SystemExit\n\x00)" * 20

    code = code_for(gw.Spec(**cases.ROLES, learner=Sly()))
    assert [type(node) for node in ast.parse(code).body] == [ast.Import, ast.Assign]


def test_the_table_can_have_another_name():
    assert "gw.fit(\n    survey,\n" in code_for(gw.Spec(**cases.ROLES), data="survey")
    with pytest.raises(gw.InputError, match="name of a variable"):
        code_for(gw.Spec(**cases.ROLES), data="open('x')")
