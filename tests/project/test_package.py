"""The export is current, the public names are the promised ones, and an installed copy works."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

import groupwise_nb as gw

ROOT = Path(__file__).parents[2]


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def modules(folder):
    paths = (path for path in folder.rglob("*.py") if path.name != "_modidx.py")
    return {path.relative_to(folder).as_posix(): path.read_text(encoding="utf-8") for path in paths}


def test_the_library_is_a_fresh_export_of_the_notebooks(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    run(Path(sysconfig.get_path("scripts")) / "nbdev-export", cwd=tmp_path)
    fresh, committed = modules(tmp_path / "groupwise_nb"), modules(ROOT / "groupwise_nb")
    stale = [name for name in fresh | committed if fresh.get(name) != committed.get(name)]
    assert not stale, "run make export, and delete the modules of deleted notebooks"


def test_the_public_names():
    assert set(gw.__all__) == {
        *("fit", "Spec", "Result", "PAPER", "pool_splits", "quantiles", "cut", "rules"),
        *("each", "survival", "read_table", "load", "simulate", "simulation", "datasets", "wizard"),
        *("discover", "rate", "InputError", "GroupwiseWarning"),
    }


def test_importing_and_a_plain_fit_load_no_heavy_library():
    script = (
        "import sys, groupwise_nb as gw;"
        "gw.fit(gw.simulate(200), outcome='y', treatment='a', groups=None, covariates=[]);"
        "print(*{name.partition('.')[0] for name in sys.modules})"
    )
    loaded = set(run(sys.executable, "-c", script, cwd=ROOT).split())
    assert not loaded & {"nbdev", "fastcore", "altair", "ipywidgets", "sklearn", "statsmodels"}


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_a_wheel_built_from_a_git_url_works_outside_the_checkout(tmp_path):
    """Builds the last commit. The new environment borrows only the dependencies from this one."""
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-index"]
    run(*pip, "wheel", *offline, "--no-build-isolation", f"git+{ROOT.as_uri()}", cwd=tmp_path)
    home = tmp_path / "environment"
    venv.create(home)
    paths = sysconfig.get_paths("venv", {"base": home, "platbase": home})
    python = shutil.which("python", path=paths["scripts"])
    run(*pip, "--python", python, "install", *offline, *tmp_path.glob("*.whl"), cwd=tmp_path)
    Path(paths["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    where = run(python, "-c", "import groupwise_nb; print(groupwise_nb.__file__)", cwd=tmp_path)
    assert Path(where.strip()).is_relative_to(home)
    command = shutil.which("groupwise-nb", path=paths["scripts"])
    printed = run(command, "demo", cwd=tmp_path)
    assert "Over 55.1" in printed and "alsification" in printed
    assert (tmp_path / "groupwise-demo.html").stat().st_size > 10_000
    run(command, "course", "class", cwd=tmp_path)
    written = {path.name for path in (ROOT / "nbs" / "course").iterdir() if path.is_file()}
    assert {path.name for path in (tmp_path / "class").iterdir()} == written
    assert (home / "share/jupyter/labextensions/groupwise-nb/package.json").exists()
