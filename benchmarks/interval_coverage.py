"""How often the recommended 95% interval covers the truth, on the shapes of shapes.py.

    python benchmarks/interval_coverage.py FOLDER [--draws 500] [--shapes sites holdout] [--jobs 2]

FOLDER keeps every draw, so a stopped run is taken up where it ended. Use a new folder after
changing the package.
"""

import argparse
import json
import warnings
import zlib
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from shapes import SHAPES, X

import groupwise_nb as gw

ROLES = {"outcome": "y", "treatment": "a", "groups": "g", "covariates": X}


def one_draw(name: str, number: int, repeats: int) -> dict[str, Any]:
    """Each group's error and interval, with fitted and with true nuisance functions."""
    draw = SHAPES[name](np.random.default_rng([zlib.crc32(name.encode()), number]))
    keywords = ROLES | draw.keywords | {"repeats": repeats, "n_jobs": 1, "progress": False}
    found: dict[str, Any] = {"draw": number}
    for prefix, predictions in (("", None), ("true_", draw.table)):
        with warnings.catch_warnings(action="ignore", category=gw.GroupwiseWarning):
            result = gw.fit(draw.table, **keywords, predictions=predictions)
        table = result.tidy("recommended", **{"robust": True} if draw.robust else {})
        covered = (table.conf_low <= draw.effect) & (draw.effect <= table.conf_high)
        found[f"{prefix}error"] = (table.estimate - draw.effect).tolist()
        found[f"{prefix}length"] = (table.conf_high - table.conf_low).tolist()
        found[f"{prefix}covered"] = covered.tolist()
    if name == "matched_pairs":
        means = draw.table.groupby(["a", "g"])["y"].mean()
        found["paired_error"] = (means[1] - means[0] - draw.effect).tolist()
    return found


def draws_of(name: str, folder: Path, draws: int, repeats: int, jobs: int) -> pd.DataFrame:
    """A row per draw and group, running the draws that the folder lacks."""
    path = folder / f"{name}-{repeats}.jsonl"
    lines = path.read_text().split("\n")[:-1] if path.exists() else []  # the last may be cut short
    path.write_text("".join(f"{line}\n" for line in lines))
    calls = (joblib.delayed(one_draw)(name, n, repeats) for n in range(len(lines), draws))
    with path.open("a") as file:
        for found in joblib.Parallel(jobs, return_as="generator")(calls):
            lines.append(json.dumps(found))
            print(lines[-1], file=file, flush=True)
    table = pd.DataFrame(map(json.loads, lines[:draws]))
    return table.explode(table.columns.drop("draw").tolist()).astype(float)


def summary(name: str, table: pd.DataFrame) -> str:
    """A row of a Markdown table."""
    sd, coverage = table["error"].std(), table.groupby("draw")["covered"].mean()
    cells = [
        f"`{name}`",
        SHAPES[name].__doc__ or "",
        f"{table['error'].mean() / sd:z.2f}",
        f"{100 * coverage.mean():.1f} ({100 * coverage.sem():.1f})",
        f"{table['length'].mean():#.3g}",
        f"{100 * table['true_covered'].mean():.1f}",
        f"{table['true_length'].mean():#.3g}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    """Run the chosen shapes and print their table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    print("| Shape | Study | Bias / SD | Coverage, % | Length | True: coverage | True: length |")
    print("|---|---|--:|--:|--:|--:|--:|")
    remarks = []
    for name in given.shapes:
        table = draws_of(name, given.folder, given.draws, given.repeats, given.jobs)
        print(summary(name, table), flush=True)
        if "paired_error" in table:
            ours, paired = table[["error", "paired_error"]].std()
            remarks.append(f"\n{name}: SD {ours:.4f}; the paired difference has {paired:.4f}.")
    print(*remarks)


if __name__ == "__main__":
    main()
