"""The same numbers on any backend, with progress, one thread a fit, and a clean stop."""

import os
import pickle
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import groupby
from multiprocessing import get_context

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor
from studies import confounded, fit
from threadpoolctl import threadpool_info, threadpool_limits

import groupwise_nb as gw
from groupwise_nb.core.parallel import (
    Stopped,
    announce_compiling,
    reporter,
    run_tasks,
    worker_count,
)
from groupwise_nb.fitting import analyse
from groupwise_nb.nuisance.threads import single_threaded

DATA = confounded(0).assign(y=lambda d: d.y + 3 * np.sin(6 * d.x))
LEARNER = ["auto", ExtraTreesRegressor(n_estimators=3)]
OPTIONS = {"covariates": ["x"], "cluster": "cluster", "repeats": 1, "learner": LEARNER}


@pytest.fixture(scope="module")
def serial():
    return fit(DATA, **OPTIONS)


def assert_same(one, other):
    for name in ("predictions", "tidy", "learners"):
        pd.testing.assert_frame_equal(
            getattr(one, name)(), getattr(other, name)(), check_exact=True
        )


@pytest.mark.parametrize(("backend", "jobs"), [("loky", 2), ("threading", 7)])
def test_the_backend_changes_no_number(serial, backend, jobs):
    with joblib.parallel_config(backend=backend):
        assert_same(fit(DATA, **OPTIONS, n_jobs=jobs), serial)


def test_only_the_seed_does(serial):
    assert not fit(DATA, **OPTIONS, seed=1).predictions().equals(serial.predictions())


def test_dask_workers_give_the_same_numbers_and_get_the_data_once(serial, monkeypatch):
    from distributed import Client, LocalCluster

    from groupwise_nb.nuisance.crossfit import Shared

    sent = []

    def counted(shared, protocol):
        sent.append(protocol)
        return object.__reduce_ex__(shared, protocol)

    monkeypatch.setattr(Shared, "__reduce_ex__", counted)
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            assert_same(fit(DATA, **OPTIONS, n_jobs=-1), serial)
            inside = run_tasks(
                lambda *_: joblib.effective_n_jobs(None),
                None,
                range(2),
                workers=2,
                n_rows=None,
                report=lambda *_: None,
            )
            assert inside == [1, 1]
            sent.clear()
            fit(confounded(1), covariates=["x"], repeats=6, n_jobs=-1)
        loaded = client.run(lambda: (os.getpid(), "groupwise_nb.nuisance.crossfit" in sys.modules))
    assert all(pid != os.getpid() and worked for pid, worked in loaded.values())
    assert len(sent) == 1  # for twelve tasks


class Watcher(DummyRegressor):
    """Records how many threads the numerical libraries may use while it is fitted."""

    threads = frozenset()

    def fit(self, x, y):
        Watcher.threads |= {library["num_threads"] for library in threadpool_info()}
        return super().fit(x, y)


def test_each_fit_has_one_thread_and_the_users_settings_come_back():
    with threadpool_limits(2), joblib.parallel_config(backend="threading"):
        before = threadpool_info()
        fit(confounded(2), covariates=["x"], learner=Watcher(), repeats=1, folds=2, n_jobs=2)
        assert Watcher.threads == {1} and threadpool_info() == before


def test_the_settings_come_back_when_another_thread_ends_last():
    def blas():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    original, first, last = threadpool_limits(2), single_threaded(), single_threaded()
    with ThreadPoolExecutor(1) as other:
        first.__enter__()
        other.submit(last.__enter__).result()
        first.__exit__(None, None, None)
        between = blas()
        other.submit(last.__exit__, None, None, None).result()
        after = blas()
    with original:  # leaving the block restores the limits and gives up control of them
        pass
    assert (between, after) == ({1}, {2})


def test_the_bar_says_once_that_it_is_compiling(capsys):
    """A first run compiles before the fits are counted, in the first fit, and in later ones."""
    with reporter(None, "Fitting") as report:
        for done in range(4):
            announce_compiling()
            report(done, 4)
    titles = re.findall("Compiling|Fitting", capsys.readouterr().err)
    assert [title for title, _ in groupby(titles)] == ["Compiling", "Fitting"]


def test_progress_counts_up_to_its_total(capsys):
    calls = []
    fit(confounded(3), repeats=3, progress=lambda done, total: calls.append((done, total)))
    assert calls == [(done, 6) for done in range(7)] and not capsys.readouterr().err
    fit(confounded(3), repeats=1, progress=True)
    assert "Cross-fitting" in capsys.readouterr().err


def test_a_stop_request_ends_the_work_in_every_thread():
    stop, calls = threading.Event(), []

    def stop_at_first(done, total):
        calls.append(done)
        if done:
            stop.set()

    spec = gw.Spec(outcome="y", treatment="a", covariates=["x"], groups=None, repeats=200)
    with pytest.raises(Stopped), joblib.parallel_config(backend="threading"):
        analyse(DATA, spec, n_jobs=2, progress=stop_at_first, stop=stop)
    assert max(calls) < 20


INTERRUPTED = """
import joblib, groupwise_nb as gw
data = gw.simulate(500)
call = dict(outcome="y", treatment="a", groups=None, covariates=["x1"], n_jobs=2)
def report(done, total):
    if done == 1:
        print("working", flush=True)
try:
    with joblib.parallel_config(backend="loky"):
        gw.fit(data, **call, repeats=1000, progress=report)
except KeyboardInterrupt:
    print("interrupted", len(gw.fit(data, **call, repeats=1).tidy()))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_an_interrupt_stops_cleanly_and_the_next_fit_works():
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + INTERRUPTED
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        assert process.stdout.readline() == "working\n"
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate(timeout=120)
    assert (output, process.returncode) == ("interrupted 3\n", 0) and "Traceback" not in errors


def test_a_result_can_cross_between_processes(serial):
    assert_same(pickle.loads(pickle.dumps(serial)), serial)


def test_a_child_process_starts_no_workers_unless_asked():
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        assert list(pool.map(worker_count, [-1, 3])) == [1, 3]
