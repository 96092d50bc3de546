"""What the default learner does differently on long tables, and while it compiles."""

import os
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from numba.core import config
from studies import confounded, fit

import groupwise_nb as gw
from groupwise_nb.core import parallel
from groupwise_nb.fitting import analyse
from groupwise_nb.nuisance.auto import basis
from groupwise_nb.nuisance.auto.basis import CHUNK_ROWS, Basis


@pytest.mark.parametrize(
    ("level", "unit", "options"),
    [(0, 1, {}), (1e9, 1, {"weights": "w"}), (0, 1e30, {"cluster": "cluster"}), (0, 1e-30, {})],
)
def test_single_precision_agrees_with_double(level, unit, options, monkeypatch):
    """The groups' indicators repeat the constant exactly, which rounding could make unsolvable."""
    data = confounded(0, n=3000, groups=5, clusters=300)
    data = data.assign(y=level + unit * data.y, w=1e12 * (1 + data.group))
    options = options | {"covariates": ["x"], "repeats": 1}
    double = fit(data, **options).predictions()
    monkeypatch.setattr(basis, "SINGLE_PRECISION_ROWS", 0)
    single = fit(data, **options).predictions()
    assert not single.equals(double)
    np.testing.assert_allclose(single.propensity, double.propensity, atol=2e-3)
    np.testing.assert_allclose(single.outcome_treated, double.outcome_treated, 0, 5e-3 * unit)


def test_a_stop_request_is_heard_within_one_chunk_of_a_long_table(monkeypatch):
    stop, built_after, table = threading.Event(), [], Basis.table

    def watched(self, rows):
        if stop.is_set():
            built_after.append(len(rows))
        elif len(rows) == CHUNK_ROWS:
            stop.set()
        return table(self, rows)

    monkeypatch.setattr(Basis, "table", watched)
    spec = gw.Spec(outcome="y", treatment="a", covariates=["x"], groups=None)
    with pytest.raises(parallel.Stopped):
        analyse(confounded(0, n=60_000), spec, n_jobs=2, progress=False, stop=stop)
    assert sum(built_after) <= CHUNK_ROWS  # the other thread may have begun one


def test_threads_give_the_numbers_of_one_job_on_a_long_table():
    data, options = confounded(1, n=60_000), {"covariates": ["x"], "repeats": 1}
    one, two = (fit(data, **options, n_jobs=jobs).predictions() for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_only_the_default_learner_is_sent_early_to_running_workers(monkeypatch):
    history = parallel.History()
    monkeypatch.setattr(parallel, "_HISTORY", history)
    assert parallel._plan(500, 2, stoppable=False)[0] == parallel.LONG
    history.record(5, in_processes=True)
    assert parallel._plan(500, 2, stoppable=False)[0] == parallel.SHORT
    assert parallel._plan(None, 2, stoppable=False)[0] == parallel.LONG
    assert parallel._plan(500, 2, stoppable=True)[1].supports_sharedmem


FIRST_USE = """
import sys, numpy as np
from groupwise_nb.nuisance.auto.basis import _fill_products
from groupwise_nb.nuisance.auto.compiled import histograms
from groupwise_nb.core.parallel import reporter
with reporter(False, "Fitting"):
    _fill_products(np.ones((2, 1)), np.zeros((2, 1), dtype=int), 1)
print("silent until here", file=sys.stderr)
with reporter(None, "Fitting"):
    print(histograms(np.zeros((1, 2), dtype=np.uint8), 1, np.ones((2, 1))).item())
"""


@pytest.mark.skipif(not hasattr(config, "CACHE_LOCATOR_CLASSES"), reason="needs a later Numba")
def test_compiling_is_announced_and_needs_no_folder_to_write_to():
    """Numba is left only its locator for notebook cells, and so finds nowhere to keep a cache."""
    nowhere = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"}
    done = subprocess.run(
        [sys.executable, "-c", FIRST_USE], env=nowhere, capture_output=True, text=True, check=True
    )
    assert done.stdout == "2.0\n" and done.stderr.startswith("silent until here")
    assert "Compiling the learner" in done.stderr
