"""A user's own estimator is fitted as its author meant, or refused with the reason."""

import inspect

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy.special import expit
from sklearn import ensemble
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.cluster import KMeans
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.compose import make_column_selector as select
from sklearn.feature_selection import RFE, RFECV, SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier, RidgeCV
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.tree import ExtraTreeRegressor
from sklearn.utils import all_estimators
from sklearn.utils.validation import has_fit_parameter

import groupwise_nb as gw
from groupwise_nb.nuisance.custom.fitting import custom_learner
from groupwise_nb.nuisance.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore")


def study(rows=400):
    """An effect of 1, confounded by a text, a boolean and a number."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "area": rng.choice(["north", "south", "west"], rows),
            "insured": rng.random(rows) < 0.5,
            "x": rng.normal(size=rows),
            "visits": rng.integers(0, 5, rows),
            "w": rng.uniform(0.1, 3, rows),
        }
    )
    risk = 1.5 * (data.area == "north") + data.insured + data.x / 2 - 1
    data["a"] = rng.random(rows) < expit(risk)
    return data.assign(y=2 * risk + data.a + rng.normal(size=rows) / 2)


DATA, COVARIATES = study(), ["area", "insured", "x", "visits"]


def fit(learner, data=DATA, covariates=COVARIATES, **options):
    options = {
        "propensity_learner": "linear",
        "folds": 2,
        "repeats": 1,
        "n_jobs": 1,
        "progress": False,
    } | options
    roles = {"outcome": "y", "treatment": "a", "covariates": covariates, "groups": None}
    return gw.fit(data, learner=learner, **roles, **options)


def notes(result, kind):
    return [note for note in result.notes if getattr(note, "kind", None) == kind]


def assert_least_squares(result, weights=None):
    """The controls' predictions for one fold are those of least squares on all the covariates."""
    found = result.predictions()
    design = pd.get_dummies(DATA[COVARIATES]).to_numpy(dtype=float)
    train, test = ((found.fold != 1) & ~DATA.a).to_numpy(), (found.fold == 1).to_numpy()
    root = np.sqrt(DATA[weights].to_numpy()[train]) if weights else np.ones(train.sum())
    slopes = np.linalg.lstsq(design[train] * root[:, None], DATA.y[train] * root, rcond=None)[0]
    np.testing.assert_allclose(found.outcome_control[test], design[test] @ slopes, atol=1e-4)


def columns(*steps, remainder="drop"):
    return make_column_transformer(*steps, remainder=remainder)


SCALE, DUMMIES = StandardScaler(), OneHotEncoder(drop="first")
NUMBERS = (SCALE, select(dtype_include="number"))
SELECTIONS = {
    **{
        str(text): columns(NUMBERS, (DUMMIES, select(dtype_include=text)))
        for text in (object, "category", "string", ["object", "category", "bool"])
    },
    "not numbers": columns(NUMBERS, (DUMMIES, select(dtype_exclude="number"))),
    "not objects": columns((SCALE, select(dtype_exclude=object)), remainder=DUMMIES),
    "the rest": columns((DUMMIES, select(dtype_include=object)), remainder=SCALE),
    "a function": columns((DUMMIES, lambda table: table.dtypes == "object"), remainder=SCALE),
    "each type": columns(
        *[("passthrough", select(dtype_include=kind)) for kind in (bool, "int64", "float64")],
        (DUMMIES, select(dtype_include=object)),
    ),
    "names": columns((DUMMIES, ["area"]), (SimpleImputer(), ["insured", "x", "visits"])),
    "sparse": columns((DUMMIES, ["area"]), remainder=SCALE).set_params(sparse_threshold=1),
}


@pytest.mark.parametrize("selection", SELECTIONS)
def test_selectors_find_every_covariate(selection):
    result = fit(make_pipeline(SELECTIONS[selection], LinearRegression()))
    assert_least_squares(result)
    assert not notes(result, "unused_covariate")


def test_a_pipeline_for_both_models_keeps_its_text_confounder():
    prepare = SELECTIONS[str(object)]
    result = fit(
        make_pipeline(prepare, LinearRegression()),
        propensity_learner=make_pipeline(prepare, LogisticRegression()),
    )
    assert result.overall().estimate[0] == pytest.approx(1, abs=0.2)


class AllButLast(TransformerMixin, BaseEstimator):
    def fit(self, matrix, target=None):
        self.width_ = matrix.shape[1] - 1
        return self

    def transform(self, matrix):
        return matrix[:, : self.width_]


def test_a_booster_finds_the_categories_that_it_names():
    booster = ensemble.HistGradientBoostingRegressor(categorical_features=["area"], max_iter=30)
    found, table = fit(booster).predictions(), DATA[COVARIATES].astype({"area": "category"})
    train, test = (found.fold != 1) & ~DATA.a, found.fold == 1
    expected = booster.fit(table[train], DATA.y[train]).predict(table[test])
    np.testing.assert_allclose(found.outcome_control[test], expected, atol=1e-4)


LINE = LinearRegression()
NO_TEXT = make_pipeline(columns(NUMBERS), LINE)
AS_TABLE = columns((OneHotEncoder(sparse_output=False), ["area"]), remainder="passthrough")


@pytest.mark.parametrize(
    ("learner", "unused"),
    [
        (NO_TEXT, ["area"]),
        (["linear", NO_TEXT], ["area"]),
        (GridSearchCV(NO_TEXT, {"linearregression__fit_intercept": [True]}, cv=2), ["area"]),
        (TransformedTargetRegressor(NO_TEXT), ["area"]),
        (make_pipeline(columns((SCALE, ["x", "visits"])), LINE), ["area", "insured"]),
        (make_pipeline(AS_TABLE, columns(("drop", [-1]), remainder=SCALE), LINE), ["visits"]),
        (make_pipeline(FunctionTransformer(lambda matrix: matrix[:, :-2]), LINE), ["x", "visits"]),
        (make_pipeline(AllButLast(), LINE), ["visits"]),
        (make_pipeline(AS_TABLE, SelectKBest(f_regression, k=1), LINE), []),
        (ensemble.VotingRegressor([("a", NO_TEXT), ("b", make_pipeline(AS_TABLE, LINE))]), []),
    ],
)
def test_an_unused_covariate_is_named_in_a_serious_note(learner, unused):
    found = notes(fit(learner), "unused_covariate")
    assert [name for name in COVARIATES if repr(name) in "".join(found)] == unused
    assert all(note.serious for note in found)


SCALED = make_pipeline(SCALE, LINE)
WRAPPERS = {
    "plain": LINE,
    "tuned": RidgeCV([1e-9], cv=2),
    "pipeline": SCALED,
    "voting": ensemble.VotingRegressor([("a", LINE)]),
    "voting pipelines": ensemble.VotingRegressor([("a", SCALED), ("b", LINE)]),
    "target": TransformedTargetRegressor(transformer=SCALE),
    "target pipeline": TransformedTargetRegressor(SCALED, transformer=SCALE),
    "elimination": RFE(LINE, n_features_to_select=6),
    "tuned elimination": RFECV(LINE, min_features_to_select=6, cv=2, scoring="r2"),
    "search": GridSearchCV(SCALED, {"linearregression": [LINE]}, cv=2, scoring=["r2"], refit="r2"),
}


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_weights_reach_the_model_inside(wrapper, routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        result = fit(WRAPPERS[wrapper], weights="w")
    assert_least_squares(result, "w")
    assert not notes(result, "unweighted_learner")


@pytest.mark.parametrize("routing", [False, True])
def test_stacks_and_boosters_take_weights_with_their_defaults(routing):
    logistic = make_pipeline(SCALE, LogisticRegression())
    pairs = [
        (
            ensemble.StackingRegressor([("a", SCALED)], cv=2),
            ensemble.StackingClassifier([("a", logistic)], cv=2),
        ),
        (
            make_pipeline(SCALE, ensemble.AdaBoostRegressor(LINE, n_estimators=2)),
            CalibratedClassifierCV(logistic, cv=2),
        ),
    ]
    for learner, propensity in pairs:
        with sklearn.config_context(enable_metadata_routing=routing):
            result = fit(learner, propensity_learner=propensity, weights="w")
        assert result.overall().estimate[0] == pytest.approx(1, abs=0.25)
        assert not notes(result, "unweighted_learner")


def test_a_model_that_takes_no_weights_is_named_and_still_searched():
    flat = LinearRegression(fit_intercept=False, positive=True)
    search = GridSearchCV(Pipeline([("m", flat)]), {"m": [flat, KNeighborsRegressor()]}, cv=2)
    result = fit(search, DATA.assign(y=DATA.x**2), ["x"], weights="w")
    (note,) = notes(result, "unweighted_learner")
    assert note.startswith("KNeighborsRegressor takes no sample_weight, so the GridSearchCV")
    assert np.corrcoef(result.predictions().outcome_control, DATA.x**2)[0, 1] > 0.8


@pytest.mark.parametrize("search", [GridSearchCV, RandomizedSearchCV])
def test_an_estimator_in_a_grid_follows_the_seed(search):
    tree = ExtraTreeRegressor()
    learner = search(Pipeline([("model", LINE)]), [{"model": [tree]}], cv=2)
    pd.testing.assert_frame_equal(fit(learner).predictions(), fit(learner).predictions())
    assert tree.random_state is None


def test_workers_keep_the_configuration():
    by_name = FunctionTransformer(lambda table: table[list(table.columns)])
    learner = make_pipeline(SCALE, by_name, LINE)
    with sklearn.config_context(transform_output="pandas"), joblib.parallel_config("threading"):
        assert_least_squares(fit(learner, n_jobs=2))


@pytest.mark.parametrize("learner", ["auto", "spline", "boosting"])
def test_the_configuration_changes_no_named_learner(learner):
    plain = fit(learner, weights="w").predictions()
    with sklearn.config_context(transform_output="pandas", enable_metadata_routing=True):
        pd.testing.assert_frame_equal(fit(learner, weights="w").predictions(), plain)


FROZEN = FrozenEstimator(LinearRegression().fit(DATA[["x"]].to_numpy(), DATA.y))


@pytest.mark.parametrize(
    ("learner", "reason"),
    [
        (FROZEN, "never refitted"),
        (make_pipeline(SCALE, FROZEN), "never refitted"),
        (GridSearchCV(Pipeline([("m", LINE)]), {"m": [FROZEN]}), "never refitted"),
        (KMeans(2), "a clusterer"),
        (GaussianMixture(2), "a density estimator"),
        (ensemble.IsolationForest(), "an outlier detector"),
        (make_pipeline(SCALE), "last step does not predict"),
        (GridSearchCV(RidgeClassifier(), {"alpha": [1]}), "without predict_proba"),
    ],
)
def test_what_would_mislead_is_refused(learner, reason):
    with pytest.raises(gw.InputError, match=reason) as refusal:
        fit("linear", covariates=["x"], propensity_learner=learner)
    assert refusal.value.option == "propensity_learner"


class FailsOnLarge(RegressorMixin, BaseEstimator):
    def fit(self, x, y):
        if y.mean() > 50:
            raise KeyError("too large")
        return self

    def predict(self, x):
        return np.zeros(len(x))


@pytest.mark.parametrize(("arm", "model"), [(True, "outcome_treated"), (False, "outcome_control")])
def test_a_failure_names_the_estimator_the_arm_and_its_cause(arm, model):
    with pytest.raises(gw.InputError, match=f"FailsOnLarge.*{model}.*KeyError.*too large") as error:
        fit(FailsOnLarge(), DATA.assign(y=DATA.y + 100 * (DATA.a == arm)))
    assert isinstance(error.value.__cause__, KeyError) and error.value.option == "learner"


def small(kind):
    """An estimator with its defaults, but few iterations and whatever must be given."""
    inner = LogisticRegression() if "Classifier" in kind.__name__ else LinearRegression()
    own = inspect.signature(kind).parameters
    given = {"n_estimators": 3, "max_iter": 10, "max_subpopulation": 20, "max_trials": 5, "cv": 2}
    given |= {
        "estimators": [("a", inner)],
        "radius": 9,
        "min_categories": 9,
        "alphas": [1],
        "Cs": 1,
    }
    if (
        kind.__name__.startswith(("Self", "Multi", "One", "Output", "Fixed", "Tuned"))
        or "Chain" in kind.__name__
    ):
        given["estimator"] = inner
    return kind(**{key: given[key] for key in given if key in own})


@pytest.mark.parametrize(("name", "kind"), all_estimators(["regressor", "classifier"]))
def test_every_listed_estimator_works_or_is_refused_with_a_true_reason(name, kind):
    estimator, x = small(kind), DATA[["x", "visits"]][:60].abs()
    binary = is_classifier(estimator)
    target = (1.0 * DATA.a if binary else DATA.y + 10).to_numpy()[:60]
    problem = Problem(target, binary, weights=DATA.w.to_numpy()[:60])
    try:
        learner, found = custom_learner(estimator, problem, x, "learner", ["outcome"])
        scores = learner.scorer(x.to_numpy(), problem, 0)(np.arange(50), np.arange(50, 60))
    except gw.InputError as refusal:
        assert name in str(refusal)
        if "without predict_proba" in str(refusal):
            assert not hasattr(estimator, "predict_proba")
        else:
            with pytest.raises(type(refusal.__cause__)):  # it fails in the same way without us
                estimator.fit(x.to_numpy(), target)
    else:
        assert scores.shape == (1, 10, 1) and np.isfinite(scores).all()
        if found:
            assert not has_fit_parameter(estimator, "sample_weight") and name[:4] not in "Stac Voti"
