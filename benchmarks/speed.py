"""The default fit's speed beside DoubleML's in one run, and how time and memory grow.

    python benchmarks/speed.py [peer] [first] [growth] [memory] [inference] [regroup]

With no arguments it runs them all. Use a machine that is doing nothing else.
"""

import argparse
import contextlib
import platform
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import peers
import psutil
from designs import draw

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


def peer() -> None:
    """Both packages, after a call that starts their workers and imports."""
    small = gw.simulate(300)
    ours(small), peers.doubleml(small, COVARIATES, seed=0, repeats=1, jobs=2)
    for rows, runs in [(2000, 3), (20_000, 1), (200_000, 1)]:
        compare(f"{rows:,} rows", typical(ours, rows, 3), typical(theirs, rows, runs))
    rough = draw("thresholds", 2000, 0)
    compare("2,000 rows of the thresholds design", seconds(ours, *rough), seconds(theirs, *rough))


def in_new_process(script: str) -> subprocess.Popen[str]:
    """Start a script beside this file, with this file's names."""
    command = [sys.executable, "-W", "ignore", "-c", f"from speed import *; {script}"]
    return subprocess.Popen(command, cwd=Path(__file__).parent, stdout=subprocess.PIPE, text=True)


def first() -> None:
    """The first call in a fresh process, which includes whatever is imported on demand."""
    times = [
        float(in_new_process(f"print(typical({name}, 2000, 1))").communicate()[0])
        for name in ("ours", "theirs")
    ]
    compare("First call, 2,000 rows", *times)
    load = seconds(subprocess.run, [sys.executable, "-c", "import groupwise_nb"])
    print(f"Starting Python and importing groupwise_nb: {load:.1f} s")


def growth() -> None:
    """The cost of ten times the rows."""
    ours(gw.simulate(300))
    times = {rows: typical(ours, rows, 3 if rows < 10**6 else 1) for rows in (10**4, 10**5, 10**6)}
    for rows, taken in times.items():
        factor = f", {taken / times[rows // 10]:.1f} times the last" if rows // 10 in times else ""
        print(f"{rows:,} rows: {taken:.2f} s{factor}", flush=True)


def wide() -> tuple[pd.DataFrame, list[str]]:
    """A million rows of the paper's design, with 16 more covariates of noise."""
    data, rng = gw.simulate(10**6, beta=1), np.random.default_rng(1)
    names = [f"x{at}" for at in range(1, 21)]
    return data.assign(**{name: rng.normal(size=len(data)) for name in names[4:]}), names


def memory() -> None:
    """The peak of a whole process and any workers, the table included."""
    child = in_new_process("print(seconds(ours, *wide()))")
    watched, peak = psutil.Process(child.pid), 0
    while child.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [watched, *watched.children(recursive=True)]
            peak = max(peak, sum(process.memory_info().rss for process in family))
        time.sleep(0.02)
    taken = float(child.communicate()[0])
    print(f"1,000,000 rows x 20 covariates: {taken:.0f} s, peak {peak / 1e9:.2f} GB", flush=True)


def inference() -> None:
    """From given predictions to the table: a million rows, 50,000 clusters and 20 groups."""
    data, rng = gw.simulate(10**6), np.random.default_rng(1)
    data = data.assign(cluster=rng.integers(50_000, size=10**6), group=rng.integers(20, size=10**6))

    def infer(repeats: int) -> object:
        given = [data] * repeats
        return gw.fit(data, **COLUMNS, covariates=[], cluster="cluster", predictions=given).tidy()

    once, often = seconds(infer, 1), seconds(infer, 5)
    print(f"Inference alone: 1 repeat {once:.2f} s, 5 repeats {often:.2f} s", flush=True)


def regroup() -> None:
    """New groups through to their table, and balance on many rows."""
    options = COLUMNS | {"covariates": COVARIATES, "cluster": "cluster", "progress": False}
    result = gw.fit(gw.simulate(20_000, clustered=True), **options)
    times = [
        seconds(lambda k: result.regroup(gw.quantiles("x2", k)).tidy(), k) for k in range(2, 9)
    ]
    print(f"regroup, 20,000 rows: median {np.median(times):.3f} s, slowest {max(times):.3f} s")
    data = gw.simulate(200_000, clustered=True)
    large = gw.fit(data, **options, predictions=data)
    print(f"balance, 200,000 rows in 20,000 clusters: {seconds(large.balance):.2f} s")


def main() -> None:
    """Run the parts that the command line names."""
    parts = {part.__name__: part for part in (peer, first, growth, memory, inference, regroup)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    names = parser.parse_args().parts
    if unknown := set(names) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    warnings.simplefilter("ignore")
    print(f"{platform.machine()}, {joblib.cpu_count()} cores, Python {platform.python_version()}")
    for name in names:
        parts[name]()


if __name__ == "__main__":
    main()
