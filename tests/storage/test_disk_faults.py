"""A full disk, a locked file and a damaged cache of compiled code."""

import errno
import os
import runpy

import joblib
import numba
import numpy as np
import pytest
from numba.core import caching

from groupwise_nb.core.parallel import run_tasks
from groupwise_nb.storage.atomic import write_bytes


def failing(error):
    def call(*arguments, **options):
        raise error

    return call


FULL = OSError(errno.ENOSPC, "No space left on device")
LOCKED = PermissionError(errno.EACCES, "Access is denied", ".groupwise-0.tmp")


@pytest.mark.parametrize(
    ("step", "error", "advice"), [("fsync", FULL, "Free some"), ("replace", LOCKED, "Excel")]
)
def test_a_failed_write_names_the_path_and_keeps_the_old_file(
    step, error, advice, tmp_path, monkeypatch
):
    (path := tmp_path / "table.xlsx").write_bytes(b"old")
    monkeypatch.setattr(os, step, failing(error))
    with pytest.raises(type(error), match=f"table.xlsx.*old file is whole.*{advice}") as caught:
        write_bytes(path, b"new")
    assert caught.value.errno == error.errno and ".tmp" not in str(caught.value)
    assert path.read_bytes() == b"old" and os.listdir(tmp_path) == ["table.xlsx"]
    with pytest.raises(type(error), match="No file was made"):
        write_bytes(tmp_path / "other.csv", b"new")


@pytest.fixture
def loop(tmp_path, monkeypatch):
    """Loads a compiled function afresh, as a new process would, with its cache in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    source = tmp_path / "loop.py"
    source.write_text(
        "from groupwise_nb.nuisance.auto.compiled import compiled\n"
        "@compiled\ndef triple(x):\n    return 3 * x\n"
    )
    return lambda: runpy.run_path(str(source), run_name="os")["triple"]


def flipped(contents):
    """One byte of the machine code is changed."""
    at = contents.index(b"triple") + 1
    return contents[:at] + b"?" + contents[at + 1 :]


@pytest.mark.parametrize(
    ("files", "damage"),
    [("*.nbi", lambda _: b""), ("*.nbc", lambda old: old[:100]), ("*.nbc", flipped)],
)
def test_a_damaged_cache_is_replaced(loop, files, damage, tmp_path):
    loop()(1)
    (file,) = tmp_path.rglob(files)
    file.write_bytes(damage(file.read_bytes()))
    again, mended = loop(), loop()
    assert again(2) == 6 and not again.stats.cache_hits
    assert mended(3) == 9 and mended.stats.cache_hits


def test_a_full_disk_does_not_stop_compiling(loop, monkeypatch):
    first, second = loop(), loop()
    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", failing(FULL))
    assert first(2) == 6
    monkeypatch.setattr(os, "makedirs", failing(FULL))
    assert second(3) == 9 and loop()(4) == 12


def test_work_that_cannot_reach_other_processes_for_want_of_disk_is_done_here(monkeypatch):
    monkeypatch.setattr("joblib._memmapping_reducer.dump", failing(FULL))
    ones, quiet = np.ones(500_000), {"n_rows": None, "report": lambda done, total: None}
    with joblib.parallel_config(backend="loky"):
        sums = run_tasks(lambda x, k, pause: k * x.sum(), ones, [1, 2], workers=2, **quiet)
    assert sums == [500_000, 1_000_000]
