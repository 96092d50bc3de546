"""Run notebooks, each in a process of its own, and keep the executed copies in build/executed.

A cell tagged "live" is for JupyterLab alone: it is run, but its outputs are not kept.
"""

import hashlib
import json
import multiprocessing
import os
import re
import sys
import time
import traceback
from collections.abc import Sequence
from importlib import metadata
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import joblib
from contents import TAUGHT

ROOT = Path(__file__).resolve().parents[1]
CACHE = ROOT / "build" / "executed"
# Importing takes longer than most notebooks do, so it is done once and the process forked.
PRELOAD = ["__main__", "altair", "scipy.stats", "sklearn.ensemble", "pytest", "execnb.shell"]
WIDGET = "application/vnd.jupyter.widget-view+json"
PATIENCE = 600  # seconds for one notebook, beyond which it has hung
Notebook = dict[str, Any]


def read(path: Path) -> Notebook:
    """A notebook, as plain data."""
    return json.loads(path.read_text(encoding="utf-8"))


def code_cells(notebook: Notebook) -> list[dict[str, Any]]:
    """A notebook's code cells."""
    return [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]


def notebooks(place: Path) -> list[Path]:
    """The notebooks in a folder, at any depth; or the one notebook that is named."""
    paths = sorted(place.rglob("*.ipynb")) if place.is_dir() else [place]
    return [path.resolve() for path in paths if ".ipynb_checkpoints" not in path.parts]


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _library_digest() -> str:
    """A digest of the library, the course's kit and the versions of everything installed."""
    files = sorted(p for p in (ROOT / "groupwise_nb").rglob("*") if p.suffix in (".py", ".csv"))
    files += sorted((ROOT / "nbs").rglob("*.py"))
    versions = sorted({(each.name, each.version) for each in metadata.distributions()})
    return _digest(versions, [path.read_bytes() for path in files if path.stem != "_modidx"])


def _modules() -> list[str]:
    paths = sorted((ROOT / "groupwise_nb").rglob("[!_]*.py"))
    return [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths]


def _suits_a_page(output: dict[str, Any]) -> bool:
    """Whether to keep an output. Widgets need a kernel, and warnings name the builder's paths."""
    return output.get("name") != "stderr" and WIDGET not in output.get("data", {})


def _draw_offline() -> None:
    """Have plain Altair charts drawn as the library's are, with their descriptions."""
    import altair as alt

    from groupwise_nb.views.render.bundle import chart_bundle

    for name in ("default", "svg"):
        alt.renderers.register(name, lambda spec, **_: chart_bundle(spec))
    alt.renderers.enable("default")


def _run(source: Path, target: Path) -> None:
    from execnb.shell import CaptureShell

    os.chdir(source.parent)
    if source.parent.name in TAUGHT:  # no result depends on workers, and the cores are taken
        os.environ["LOKY_MAX_CPU_COUNT"] = "1"
    notebook, shell = read(source), CaptureShell(source.parent, mpl_format=None)
    if re.search("altair|coursekit", str([cell["source"] for cell in code_cells(notebook)])):
        _draw_offline()
    for number, cell in enumerate(notebook["cells"], 1):
        if cell["cell_type"] != "code" or "#| eval: false" in (code := "".join(cell["source"])):
            continue
        outputs = shell.run(code)
        if shell.exc is not None:
            error = "".join(traceback.format_exception(shell.exc))
            target.with_suffix(".error").write_text(f"cell {number}:\n\n{code}\n\n{error}", "utf-8")
            sys.exit(1)
        live = "live" in cell["metadata"].get("tags", [])
        cell["outputs"] = [] if live else list(filter(_suits_a_page, outputs))
    draft = target.with_name(f"{os.getpid()}.part")
    draft.write_text(json.dumps(notebook), encoding="utf-8")
    draft.replace(target)


def _run_all(jobs: list[tuple[Path, Path]]) -> list[str]:
    """Run each source into its target, and return what went wrong in each that failed.

    One thread starts and joins all the processes: an exit status can be collected only once.
    """
    context = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
    context.set_forkserver_preload([*PRELOAD, *_modules()])
    running: dict[int, tuple[Any, Path, Path, float]] = {}
    failed = []
    while jobs or running:
        while jobs and len(running) < joblib.cpu_count():
            process = context.Process(target=_run, args=(job := jobs.pop(0)))
            process.start()
            running[process.sentinel] = (process, *job, time.monotonic())
        ended = wait(list(running), timeout=10)
        for sentinel, (process, source, target, start) in list(running.items()):
            seconds = time.monotonic() - start
            if sentinel not in ended and seconds < PATIENCE:
                continue
            if sentinel not in ended:
                process.kill()
            process.join()
            del running[sentinel]
            name, error = os.path.relpath(source, ROOT), target.with_suffix(".error")
            print(f"{name}: {'FAILED' if process.exitcode else 'ok'}, {seconds:.1f} s", flush=True)
            if error.exists():
                failed.append(f"\n{name}, {error.read_text('utf-8')}")
            elif process.exitcode:
                failed.append(
                    f"\n{name} ended with status {process.exitcode} after {seconds:.0f} s."
                )
    return failed


def executed(sources: Sequence[Path], reuse: str = "current") -> dict[Path, Notebook]:
    """Each notebook with fresh outputs. Exits if one fails, with its cell and its error.

    An earlier run of the same code is reused if it is "current" with the library, or in "any" case,
    or "never".
    """
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # notebooks run side by side
        os.environ.setdefault(variable, "1")
    CACHE.mkdir(parents=True, exist_ok=True)
    library, targets = _library_digest(), {}
    for source in sources:
        name = _digest(source.relative_to(ROOT).as_posix())
        cells = [(cell["source"], cell["metadata"]) for cell in code_cells(read(source))]
        stem = f"{name}-{_digest(cells)}-"
        targets[source] = CACHE / f"{stem}{library}.ipynb"
        for old in CACHE.glob(f"{name}-*"):
            if reuse == "any" and old.match(f"{stem}*.ipynb"):
                targets[source] = old
            elif reuse == "never" or old != targets[source]:
                old.unlink()
    jobs = [job for job in targets.items() if not job[1].exists()]
    jobs.sort(key=lambda job: job[0].parent.name not in TAUGHT)  # the longest first
    if failed := _run_all(jobs):
        sys.exit("\n".join(failed))
    return {source: read(target) for source, target in targets.items()}
