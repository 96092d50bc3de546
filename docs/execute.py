"""Run notebooks for the site, each in a process of its own.

A cell tagged "live" is for JupyterLab alone, and is not run.
"""

import json
import multiprocessing
import os
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import joblib
from execnb.shell import CaptureShell

# Importing these takes longer than most notebooks do, so it is done once and the process forked.
PRELOAD = ["__main__", "groupwise_nb", "altair", "scipy.stats", "sklearn.ensemble", "pytest"]
WIDGET = "application/vnd.jupyter.widget-view+json"


def suits_a_page(output: dict[str, Any]) -> bool:
    """Whether to show an output. Widgets need a kernel, and warnings name the builder's paths."""
    return output.get("name") != "stderr" and WIDGET not in output.get("data", {})


def _run(source: Path, target: Path) -> None:
    os.chdir(source.parent)
    notebook = json.loads(source.read_text(encoding="utf-8"))
    shell = CaptureShell(source.parent, mpl_format=None)
    for number, cell in enumerate(notebook["cells"], 1):
        if cell["cell_type"] != "code" or "live" in cell["metadata"].get("tags", []):
            continue
        outputs = shell.run(code := "".join(cell["source"]))
        if shell.exc:
            sys.exit(f"{source}, cell {number}: {shell.exc!r}\n{code}")
        cell["outputs"] = [output for output in outputs if suits_a_page(output)]
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f"{os.getpid()}.part")
    draft.write_text(json.dumps(notebook), encoding="utf-8")
    draft.replace(target)


def execute(jobs: Sequence[tuple[Path, Path]]) -> list[Path]:
    """Run each source notebook into its target, and return the sources that failed."""
    context = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
    context.set_forkserver_preload(PRELOAD)

    def succeeds(job: tuple[Path, Path]) -> bool:
        print(f"Running {os.path.relpath(job[0])}", flush=True)
        process = context.Process(target=_run, args=job)
        process.start()
        process.join()
        return process.exitcode == 0

    with ThreadPoolExecutor(joblib.cpu_count()) as pool:
        return [job[0] for job, ok in zip(jobs, pool.map(succeeds, jobs), strict=True) if not ok]
