"""Groups that are left to the data: honest, marked everywhere, and silent about noise."""

import io
import zipfile
from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression

import groupwise_nb as gw
from groupwise_nb.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::groupwise_nb.GroupwiseWarning")

QUICK = {"learner": "linear", "folds": 2, "repeats": 1, "n_jobs": 1, "progress": False}


def study(slope=1.0, n=600, seed=0):
    """The effect is 1, plus `slope` for every ten years over 50."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"income": rng.normal(size=n), "sex": rng.choice(["F", "M"], n)})
    data["age"], data["ward"] = rng.normal(50, 10, n), rng.integers(30, size=n)
    data["a"] = rng.binomial(1, 1 / (1 + np.exp(-data.income / 2)))
    data["effect"] = 1 + slope * (data.age - 50) / 10
    return data.assign(y=data.income + data.a * data.effect + rng.normal(size=n))


def fit(data, **options):
    roles = {"outcome": "y", "treatment": "a", "covariates": ["income", "sex", "age"]}
    return gw.fit(data, **roles | QUICK | {"groups": gw.discover(3)} | options)


@cache
def found():
    return fit(study(), learner="auto", folds=5, repeats=2)


def words(result):
    return " ".join(str(result).split())


def test_a_slope_is_found_and_each_third_has_its_true_effect():
    table, gap = found().tidy("recommended"), found().contrasts().iloc[0]
    thirds = 1 + np.array([-1.091, 0, 1.091])  # the means of a normal's thirds
    assert (abs(table.estimate - thirds) < 3 * table.std_error).all()
    assert gap.contrast == "Top third (discovered) - Bottom third (discovered)"
    assert found().homogeneity().p_value[0] == pytest.approx(gap.p_value / 2, rel=0.01)
    assert gap.p_value < 0.001


def test_the_groups_are_described_with_the_largest_difference_first():
    assert found().baseline(by="group").covariate[0] == "age"
    assert found().plot("profile").data["values"][0]["covariate"] == "age"
    assert "the top third has a higher mean of 'age'" in words(found())
    assert "mean of 'income'" not in words(found())


def test_where_nothing_is_found_that_comes_first_and_no_story_follows():
    result = fit(study(slope=0))
    assert str(result).split("\n\n")[1].startswith("No differences in the effect were found")
    assert "Compared with" not in words(result) and "estimates run from" not in words(result)
    assert "nobody to describe" in result.plot("profile").to_json()


@pytest.mark.parametrize("learner", ["auto", "linear"])
def test_no_outcome_of_a_cluster_moves_the_groups_of_its_rows(learner):
    data = study()
    ward = data.ward == 0
    wild = data.assign(y=data.y - 50 * ward * data.a * (data.age - 50))
    before, after = (
        fit(one, cluster="ward", learner=learner, folds=3).predictions().group
        for one in (data, wild)
    )
    assert before[ward].equals(after[ward]) and (before != after).mean() > 0.2


def test_only_the_columns_in_by_rank_the_rows():
    data = study()
    groups = fit(data, groups=gw.discover(2, by="income")).predictions().group
    assert abs(data.age.groupby(groups, observed=True).mean().diff().iloc[-1]) < 3


@pytest.mark.parametrize(
    "options", [{"learner": DummyRegressor()}, {"groups": gw.discover(3, by="sex")}]
)
def test_constant_or_tied_predictions_give_groups_of_equal_size(options):
    table = fit(study(slope=0), **options).tidy("recommended")
    assert np.allclose(table.n, 200, atol=2) and table.std_error.gt(0).all()


def test_a_classifier_leaves_the_ranking_to_the_default_learner():
    result = fit(study().eval("y = y > 1"), learner=LogisticRegression(max_iter=500))
    assert "ranking_learner" in [note.kind for note in result.notes]


def test_regrouping_discovers_the_groups_that_a_fit_does():
    later = fit(study(), groups=None).regroup(gw.discover(3))
    pd.testing.assert_frame_equal(later.tidy(), fit(study()).tidy())
    assert [note.kind for note in later.notes] == ["discovered", "exploratory"]


@pytest.mark.parametrize("form", ["csv", "xlsx", "docx", "html", "md", "tex"])
def test_a_table_with_no_groups_in_it_is_marked_in_every_format(form, tmp_path):
    found().export(path := tmp_path / f"table.{form}", table="overall")
    content = path.read_bytes()
    if form in ("xlsx", "docx"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        content = b"".join(map(archive.read, archive.namelist()))
    assert b"discovered" in content


def test_a_saved_result_keeps_the_groups_of_each_repeat(tmp_path):
    found().save(tmp_path / "found.gw")
    loaded = gw.load(tmp_path / "found.gw")
    assert str(loaded) == str(found()) and "groups=gw.discover(3)" in loaded.to_code()
    pd.testing.assert_frame_equal(loaded.predictions(), found().predictions())


def test_the_command_discovers_and_reports(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    study().to_csv("study.csv", index=False)
    line = "fit study.csv --outcome y --treatment a --covariates income sex age --discover 2 age"
    line += " --learner linear --folds 2 --repeats 1 --n-jobs 1"
    assert main([*line.split(), "--export", "t.csv", "--report", "r.html"]) == 0
    expected = fit(study(), groups=gw.discover(2, by="age")).tidy()
    np.testing.assert_allclose(pd.read_csv("t.csv").estimate, expected.estimate)
    report = (tmp_path / "r.html").read_text()
    assert "Who is in the groups" in report and "sorted group effects" in report
    assert main([*line.split(), "--groups", "sex"]) != 0
    assert "cannot be crossed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"covariates": []}, "no columns to learn effects from"),
        ({"groups": gw.discover(200)}, "Discover fewer groups"),
        ({"groups": gw.discover(2, by="ward"), "cluster": "ward"}, "saw its cluster"),
        ({"groups": gw.discover(2, by="height")}, "height"),
        ({"groups": gw.discover(2, by="y")}, "outcome"),
    ],
)
def test_what_cannot_be_discovered_is_refused(options, reason):
    with pytest.raises(gw.InputError, match=reason):
        fit(study(), **options)
