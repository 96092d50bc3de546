"""Time and memory of reading a file and of checking a table, as the rows grow.

    python benchmarks/reading.py [--rows 100000 1000000] [--cases csv check]

Each measurement runs in a process of its own. Memory is the rise of that process's resident size
during the call. It needs the `bench` extra, and openpyxl for the workbook.
"""

import argparse
import multiprocessing
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyreadstat

import groupwise_nb as gw
from groupwise_nb.study.preparing import prepare

WRITERS: dict[str, Callable[..., object]] = {
    "csv": lambda table, to: table.to_csv(to, index=False),
    "csv-german": lambda table, to: table.to_csv(
        to, index=False, sep=";", decimal=",", date_format="%d.%m.%Y", encoding="cp1252"
    ),
    "parquet": lambda table, to: table.to_parquet(to),
    "stata": lambda table, to: table.to_stata(to, write_index=False, version=118),
    "spss": lambda table, to: pyreadstat.write_sav(table, str(to)),
    "xlsx": lambda table, to: table.to_excel(to, index=False, engine="openpyxl"),
}
CHECKS = ("check", "check-mixed")
DEFAULT_CASES = [case for case in (*WRITERS, *CHECKS) if case not in ("spss", "xlsx")]


def survey(rows: int) -> pd.DataFrame:
    """Ten columns of mixed types, one with gaps."""
    rng = np.random.default_rng(0)
    income = rng.lognormal(10, 1, rows).round(2)
    return pd.DataFrame(
        {
            "outcome": rng.normal(size=rows).round(4),
            "treatment": rng.choice(["yes", "no"], rows),
            "school": rng.integers(rows // 20, size=rows),
            "region": rng.choice(["Nord", "Süd", "Ost", "West"], rows),
            "age": rng.integers(18, 90, rows),
            "income": np.where(rng.random(rows) < 0.05, np.nan, income),
            "seen": pd.Timestamp(2020, 1, 1) + pd.to_timedelta(rng.integers(1500, size=rows), "D"),
            **{f"x{column}": rng.normal(size=rows).round(4) for column in range(3)},
        }
    )


def check_of(case: str, rows: int) -> Callable[[], object]:
    """All the checks of `fit`, on 20 numeric covariates or on the survey with its clusters."""
    roles = {"outcome": "outcome", "treatment": "treatment"}
    if case == "check-mixed":
        table = survey(rows)
        spec = gw.Spec(**roles, covariates=table.columns[4:], groups="region", cluster="school")
    else:
        rng, names = np.random.default_rng(0), [f"x{column}" for column in range(20)]
        table = pd.DataFrame(rng.normal(size=(21, rows)).T, columns=["outcome", *names])
        table["treatment"] = rng.integers(2, size=rows)
        spec = gw.Spec(**roles, covariates=names, groups=gw.quantiles("x0", 4))
    return partial(prepare, table, spec)


def measure(case: str, rows: int, path: Path) -> tuple[float, float]:
    """The CPU seconds and megabytes of one call, after a small one has paid for the imports."""
    if case in CHECKS:
        check_of(case, 1000)()
        call = check_of(case, rows)
    else:
        WRITERS[case](survey(1000), small := path.with_stem("small"))
        gw.read_table(small)
        call = partial(gw.read_table, path)
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.005):
            sizes.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    start = time.process_time()
    try:
        call()
    finally:
        seconds = time.process_time() - start
        done.set()
        watcher.join()
    return seconds, (max(sizes) - sizes[0]) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--cases", nargs="+", choices=[*WRITERS, *CHECKS], default=DEFAULT_CASES)
    options, fresh = parser.parse_args(), multiprocessing.get_context("spawn")
    print("| Case | Rows | File (MB) | CPU seconds | Memory (MB) |\n|---|--:|--:|--:|--:|")
    for case in options.cases:
        for rows in options.rows:
            with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, fresh) as pool:
                path, size = Path(folder, f"survey.{case}"), ""
                if case in WRITERS:
                    WRITERS[case](survey(rows), path)
                    size = f"{path.stat().st_size / 1e6:.0f}"
                seconds, memory = pool.submit(measure, case, rows, path).result()
            print(f"| {case} | {rows:,} | {size} | {seconds:.3f} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    main()
