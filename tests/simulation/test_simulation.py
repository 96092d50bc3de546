import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import groupwise_nb as gw
from groupwise_nb.simulation import runner
from groupwise_nb.simulation.replicate import Replicate, Settings, draw
from groupwise_nb.simulation.truth import Scenario

ROOT = Path(__file__).parents[2]
SMALL = dict(propensity="varying", clustered=True, beta=3, n=600, learner="linear", repeats=2)
COUNT = 4

pytestmark = pytest.mark.filterwarnings("ignore::groupwise_nb.GroupwiseWarning")


def run(folder, **options):
    return gw.simulation.run(folder, **SMALL | {"replicates": COUNT, "n_jobs": 1} | options)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return run(tmp_path_factory.mktemp("serial"))


@pytest.mark.parametrize("clustered", [False, True])
def test_true_effects_match_a_large_sample(clustered):
    data = gw.simulate(200_000, clustered=clustered, beta=3)
    gain = data.outcome_treated - data.outcome_control
    weight = data.propensity * (1 - data.propensity)
    sums = pd.DataFrame({"gain": gain, "weight": weight, "both": gain * weight})
    means = sums.groupby(data.group, observed=True).mean()
    truth = gw.simulation.true_effects().query(
        "propensity == 'varying' and beta == 3 and clustered == @clustered"
    )
    assert np.allclose(truth.effect, means.gain, atol=0.015)
    gap = means.both / means.weight - means.gain
    assert np.allclose(truth.overlap_effect - truth.effect, gap, rtol=0.15, atol=3e-4)


@pytest.mark.parametrize("nuisance", ["estimated", "true"])
@pytest.mark.parametrize("robust", [False, True])
def test_summary_is_that_of_public_fits(serial, nuisance, robust):
    columns = dict(outcome="y", treatment="a", covariates=["x1", "x2", "x3", "x4"], groups="group")
    tables = []
    for number in range(COUNT):
        replicate = Replicate("groupwise", Scenario("varying", True, 3), number)
        data, spec = draw(replicate, Settings(600, 0, "linear", 2))
        predictions = data
        if nuisance == "estimated":
            options = dict(cluster="cluster", learner="linear", repeats=2, seed=spec.seed, n_jobs=1)
            fitted = gw.fit(data, **columns, **options).predictions()
            predictions = [table for _, table in fitted.groupby("repeat")]
        cluster = "cluster" if robust else None
        result = gw.fit(data, **columns, cluster=cluster, predictions=predictions)
        both = [result.tidy(), result.tidy("recommended").assign(estimator="recommended")]
        tests = result.falsification()[["group", "rejected"]]
        tables.append(pd.concat(both).merge(tests).assign(number=number))
    ours = serial.query("nuisance == @nuisance and cluster_robust == @robust")
    for prefix in ("", "overlap_"):
        rows = pd.concat(tables).merge(ours[["estimator", "group", f"{prefix}effect"]])
        target = rows[f"{prefix}effect"]
        joint = target.between(rows.joint_low, rows.joint_high)
        rows = rows.assign(
            bias=rows.estimate - target,
            squared=(rows.estimate - target) ** 2,
            coverage=target.between(rows.conf_low, rows.conf_high),
            joint_coverage=joint.groupby([rows.estimator, rows.number]).transform("all"),
        )
        found = ours.set_index(["estimator", "group"]).sort_index()
        cells = rows.groupby(["estimator", "group"])
        expected = cells.mean(numeric_only=True)
        for name in ("bias", "coverage", "joint_coverage"):
            assert np.allclose(found[prefix + name], expected[name])
        assert np.allclose(found[f"{prefix}rmse"] ** 2, expected.squared)
        assert np.allclose(found[f"{prefix}bias_mc_error"], cells.bias.sem())
    assert np.allclose(found.mean_se, expected.std_error)
    assert np.allclose(found.rejection_rate, expected.rejected)
    assert np.allclose(found.se_ratio, expected.std_error / expected.std_error["combined"])


def test_recorded_intervals_are_those_of_tidy():
    replicate = Replicate("groupwise", Scenario("varying", True, 3), 0)
    settings = Settings(600, 0, "linear", 1)
    data = draw(replicate, settings)[0]
    columns = dict(outcome="y", treatment="a", covariates=[], groups="group", cluster="cluster")
    table = gw.fit(data, **columns, predictions=data).tidy("combined")
    estimate, _, margin, joint_margin, _ = runner.run_replicate(replicate, settings)[1, 1, 2].T
    assert np.allclose(estimate + margin, table.conf_high, rtol=1e-9)
    assert np.allclose(estimate + joint_margin, table.joint_high, rtol=1e-9)


def test_joblib_processes_give_the_same_numbers(serial, tmp_path):
    assert_frame_equal(run(tmp_path, n_jobs=2), serial, check_exact=True)


def test_dask_processes_give_the_same_numbers(serial, tmp_path):
    from distributed import Client

    cluster = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with Client(**cluster) as client, joblib.parallel_config(backend="dask"):
        found = run(tmp_path, n_jobs=-1)
        work = client.run(lambda dask_worker: (os.getpid(), dask_worker.state.executed_count))
    assert all(pid != os.getpid() for pid, _ in work.values())
    assert sum(count for _, count in work.values()) >= COUNT
    assert_frame_equal(found, serial, check_exact=True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_resumes_without_loss_or_repeat(serial, tmp_path, monkeypatch):
    script = f"""
import sys, groupwise_nb as gw
def wait(done, total):
    if done == 2:
        print("ready", flush=True)
        sys.stdin.read()
gw.simulation.run(sys.argv[1], replicates={COUNT}, n_jobs=1, progress=wait, **{SMALL})
"""
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) as process:
        assert process.stdout.readline() == "ready\n"
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert set(gw.simulation.summarize(tmp_path).replicates) == {2}
    ran, original = [], runner.run_replicate
    monkeypatch.setattr(
        runner, "run_replicate", lambda one, rest: ran.append(one.number) or original(one, rest)
    )
    assert_frame_equal(run(tmp_path), serial, check_exact=True)
    assert ran == [2, 3]


def test_the_forest_can_run_first_with_its_own_count(serial, tmp_path):
    pytest.importorskip("econml")
    alone = run(tmp_path, replicates=0, forest_replicates=1, learner="auto")
    assert set(alone.estimator) == {"forest"} and alone.rejection_rate.isna().all()
    both = run(tmp_path)
    forest = both.estimator == "forest"
    assert set(both.replicates[forest]) == {1} and both.se_ratio[forest].between(0.3, 3).all()
    assert_frame_equal(both[~forest].reset_index(drop=True), serial)


def test_other_settings_are_refused_and_nothing_is_lost(tmp_path):
    before = run(tmp_path, replicates=1)
    for name, value in {"n": 700, "seed": 1, "learner": "lasso", "repeats": 1}.items():
        with pytest.raises(gw.InputError, match=f"begun with {name}="):
            run(tmp_path, **{name: value})
    assert_frame_equal(gw.simulation.summarize(tmp_path), before)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"replicates": 0}, "both 0"),
        ({"replicates": -1}, "whole number"),
        ({"beta": 0.5}, "0, 1, 2, 3"),
        ({"propensity": []}, "'constant', 'varying'"),
        ({"learner": "liner"}, "linear"),
        ({"learner": object()}, "a name"),
        ({"replicate": 3}, "replicates"),
        ({"progress": "yes"}, "progress"),
    ],
)
def test_bad_options_are_refused_before_the_folder_is_made(tmp_path, options, words):
    with pytest.raises(gw.InputError, match=words):
        run(tmp_path / "study", **options)
    assert not (tmp_path / "study").exists()


def test_folders_that_hold_no_study_are_refused(tmp_path):
    with pytest.raises(gw.InputError, match="no simulation study"):
        gw.simulation.summarize(tmp_path)
    (tmp_path / "replicates.sqlite").write_text("my notes")
    with pytest.raises(gw.InputError, match="not a database"):
        run(tmp_path)
    with pytest.raises(gw.InputError, match="Cannot make the folder"):
        run(tmp_path / "replicates.sqlite")
    assert (tmp_path / "replicates.sqlite").read_text() == "my notes"


def test_format_1_is_read_and_a_later_format_refused(tmp_path):
    file = shutil.copy(ROOT / "tests/data/simulation_v1.sqlite", tmp_path / "replicates.sqlite")
    summary = gw.simulation.summarize(tmp_path)
    assert len(summary) == 64 and summary.attrs["n"] == 600 and set(summary.replicates) == {1}
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(gw.InputError, match="Upgrade"):
        gw.simulation.summarize(tmp_path)


def test_the_saved_summary_has_every_scenario_and_the_columns_of_a_new_one(serial):
    saved = gw.simulation.saved_summary()
    assert list(saved) == list(serial)
    assert (saved.estimator != "forest").sum() == 16 * 2 * 2 * 4 * 4
