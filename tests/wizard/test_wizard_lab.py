"""The `lab` command, and the prebuilt extension that the package carries."""

import hashlib
import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from groupwise_nb.cli import main

ROOT = Path(__file__).parents[2]
EXTENSION = ROOT / "labextension"


def test_lab_says_what_to_install(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "jupyterlab", None)
    assert main(["lab", str(tmp_path)]) == 2
    assert "groupwise-nb[lab]" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_prebuilt_extension_is_of_the_present_source():
    built = (EXTENSION / "prebuilt/sources.sha256").read_text().split()
    sources = [EXTENSION / "package.json", *EXTENSION.glob("src/*.ts")]
    present = {
        path.relative_to(EXTENSION).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in sources
    }
    assert dict(zip(built[1::2], built[::2], strict=True)) == present, "run labextension/build.sh"


def test_a_wheel_puts_the_extension_where_jupyterlab_looks(tmp_path):
    unwanted = shutil.ignore_patterns(".*", "node_modules", "build", "dist", "scratch", "docs")
    shutil.copytree(ROOT, tmp_path, ignore=unwanted, dirs_exist_ok=True)
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, capture_output=True)

    (built,) = (tmp_path / "dist").iterdir()
    with zipfile.ZipFile(built) as wheel:
        place = ".data/data/share/jupyter/labextensions/groupwise-nb/"
        files = {name.partition(place)[2]: name for name in wheel.namelist() if place in name}
        about = json.loads(wheel.read(files["package.json"]))
    assert about["jupyterlab"]["_build"]["load"] in files
