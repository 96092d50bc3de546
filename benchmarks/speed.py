"""The default fit's speed beside DoubleML's in one run, and how time and memory grow.

    python benchmarks/speed.py [real] [smooth] [first] [growth] [memory] [cancel] [inference]
        [regroup] [--acic FOLDER] [--baseline CHECKOUT]

With no parts named it runs them all. Use a machine that is doing nothing else. --acic adds an ACIC
2016 data set, and --baseline times another checkout of this package beside this one.
"""

import argparse
import contextlib
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import peers
import psutil
from designs import acic, draw

import groupwise_nb as gw

COVARIATES = ["x1", "x2", "x3", "x4"]
COLUMNS = {"outcome": "y", "treatment": "a", "groups": "group"}


def seconds(work: Callable[..., object], *arguments: object) -> float:
    """The wall time of one call."""
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def ours(data: pd.DataFrame, covariates: list[str] = COVARIATES) -> pd.DataFrame:
    """The default fit, 5 folds x 5 repeats, through to its table."""
    return gw.fit(data, **COLUMNS, covariates=covariates, progress=False).tidy()


def theirs(data: pd.DataFrame, covariates: list[str] = COVARIATES) -> object:
    """DoubleML's two models with LightGBM, 5 folds x 5 repeats, through to their group effects."""
    return peers.doubleml(data, covariates, seed=0, repeats=5, jobs=2)


def typical(work: Callable[[pd.DataFrame], object], rows: int, runs: int) -> float:
    """The median time over fresh draws of the paper's design."""
    return statistics.median(
        seconds(work, gw.simulate(rows, beta=1, seed=seed)) for seed in range(runs)
    )


def compare(label: str, mine: float, other: float) -> None:
    """Print two times and their ratio."""
    print(
        f"{label}: ours {mine:.2f} s, DoubleML {other:.1f} s, {other / mine:.1f} times", flush=True
    )


def pension() -> tuple[pd.DataFrame, list[str]]:
    """The 401(k) study of `make demo`."""
    data = gw.datasets.pension_401k()
    columns = {"y": data["nettfa"], "a": data["e401k"], "group": pd.qcut(data["inc"], 5, False)}
    return data.assign(**columns), ["inc", "age", "marr", "male", "fsize"]


def warm_up() -> None:
    """Start both packages' workers and imports."""
    small = draw("thresholds", 300, 0)
    ours(*small), peers.doubleml(*small, seed=0, repeats=1, jobs=2)
    with joblib.parallel_config(backend="loky"):  # so small a fit would not start them by itself
        ours(*small)


def real(options: argparse.Namespace) -> None:
    """Real and rough data, with workers running. Each time is the median of three runs in turn."""
    studies = {"401(k)": pension()}
    if options.acic:
        studies["ACIC 2016, setting 7"] = acic(options.acic, 7)
    studies |= {f"Thresholds, {n:,} rows": draw("thresholds", n, 0) for n in (2000, 20_000)}
    warm_up()
    for label, study in studies.items():
        runs = [(seconds(ours, *study), seconds(theirs, *study)) for _ in range(3)]
        compare(label, *np.median(runs, axis=0))


def smooth(options: argparse.Namespace) -> None:
    """The paper's design."""
    warm_up()
    for rows, runs in [(2000, 3), (20_000, 1)]:
        label = f"The paper's design, {rows:,} rows"
        compare(label, typical(ours, rows, 3), typical(theirs, rows, runs))


def in_new_process(script: str, **variables: str) -> subprocess.Popen[str]:
    """Start a script beside this file, with this file's names and further environment variables."""
    return subprocess.Popen(
        [sys.executable, "-W", "ignore", "-c", f"from speed import *; {script}"],
        cwd=Path(__file__).parent,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        text=True,
    )


def first(options: argparse.Namespace) -> None:
    """The first call on the 401(k) study, with its imports and, after an install, its compiling."""

    def call(name: str, **variables: str) -> float:
        child = in_new_process(f"print(seconds({name}, *pension()))", **variables)
        return float(child.communicate()[0])

    with tempfile.TemporaryDirectory() as empty:
        installed, fresh = (call("ours", NUMBA_CACHE_DIR=empty) for _ in range(2))
    other = call("theirs")
    compare("First call after an install", installed, other)
    compare("First call in a fresh process", fresh, other)
    load = seconds(subprocess.run, [sys.executable, "-c", "import groupwise_nb"])
    print(f"Starting Python and importing groupwise_nb: {load:.1f} s")


def growth(options: argparse.Namespace) -> None:
    """The cost of ten times the rows, on the thresholds design."""
    ours(*draw("thresholds", 300, 0))
    times: dict[int, float] = {}
    for rows in (10**3, 10**4, 10**5, 10**6):
        times[rows] = taken = seconds(ours, *draw("thresholds", rows, 0))
        factor = f", {taken / times[rows // 10]:.1f} times the last" if rows // 10 in times else ""
        print(f"{rows:,} rows: {taken:.2f} s{factor}", flush=True)


def wide() -> tuple[pd.DataFrame, list[str]]:
    """A million rows of the paper's design, with 16 more covariates of noise."""
    data, rng = gw.simulate(10**6, beta=1), np.random.default_rng(1)
    names = [f"x{at}" for at in range(1, 21)]
    return data.assign(**{name: rng.normal(size=len(data)) for name in names[4:]}), names


def watch(label: str, child: subprocess.Popen[str]) -> None:
    """Print the time that a process reports, and the peak memory of it and its workers."""
    watched, peak = psutil.Process(child.pid), 0
    while child.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [watched, *watched.children(recursive=True)]
            peak = max(peak, sum(process.memory_info().rss for process in family))
        time.sleep(0.05)
    print(f"{label}: {float(child.communicate()[0]):.0f} s, peak {peak / 1e9:.2f} GB", flush=True)


def memory(options: argparse.Namespace) -> None:
    """A million rows with 20 covariates. The peak includes the table."""
    script = "print(seconds(ours, *wide()))"
    watch("1,000,000 rows x 20 covariates", in_new_process(script))
    if options.baseline:
        watch("The baseline", in_new_process(script, PYTHONPATH=str(options.baseline.resolve())))


class Watched(threading.Event):
    """A stop request that is never made, and that notes when the work looks for it."""

    def __init__(self) -> None:
        super().__init__()
        self.looks = [time.perf_counter()]

    def is_set(self) -> bool:
        """Note the time."""
        self.looks.append(time.perf_counter())
        return False


def cancel(options: argparse.Namespace) -> None:
    """The longest that a Cancel could go unheard, in one repeat of a million rows."""
    from groupwise_nb.fitting import analyse

    ours(*draw("thresholds", 300, 0))
    data, names = wide()
    spec, stop = gw.Spec(**COLUMNS, covariates=names, repeats=1), Watched()
    analyse(data, spec, n_jobs=1, progress=False, stop=stop)
    checks, *later = np.diff([*stop.looks, time.perf_counter()])
    print(f"Cancel waits up to {checks:.1f} s while the table is checked, then {max(later):.1f} s")


def inference(options: argparse.Namespace) -> None:
    """From given predictions to the table: a million rows, 50,000 clusters and 20 groups."""
    data, rng = gw.simulate(10**6), np.random.default_rng(1)
    data = data.assign(cluster=rng.integers(50_000, size=10**6), group=rng.integers(20, size=10**6))

    def infer(repeats: int) -> object:
        given = [data] * repeats
        return gw.fit(data, **COLUMNS, covariates=[], cluster="cluster", predictions=given).tidy()

    once, often = seconds(infer, 1), seconds(infer, 5)
    print(f"Inference alone: 1 repeat {once:.2f} s, 5 repeats {often:.2f} s", flush=True)


def regroup(options: argparse.Namespace) -> None:
    """New groups through to their table, and balance on many rows."""
    given = COLUMNS | {"covariates": COVARIATES, "cluster": "cluster", "progress": False}
    result = gw.fit(gw.simulate(20_000, clustered=True), **given)
    times = [
        seconds(lambda k: result.regroup(gw.quantiles("x2", k)).tidy(), k) for k in range(2, 9)
    ]
    print(f"regroup, 20,000 rows: median {np.median(times):.3f} s, slowest {max(times):.3f} s")
    data = gw.simulate(200_000, clustered=True)
    large = gw.fit(data, **given, predictions=data)
    print(f"balance, 200,000 rows in 20,000 clusters: {seconds(large.balance):.2f} s")


def main() -> None:
    """Run the parts that the command line names."""
    offered = real, smooth, first, growth, memory, cancel, inference, regroup
    parts = {part.__name__: part for part in offered}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--acic", type=Path)
    parser.add_argument("--baseline", type=Path)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    warnings.simplefilter("ignore")
    print(f"{platform.machine()}, {joblib.cpu_count()} cores, Python {platform.python_version()}")
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
