"""Start `groupwise-nb lab` on loopback, with settings and files of its own."""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

PATIENCE = 180  # seconds; only a failure waits this long

# The server makes no outside request either.
SERVER = {
    "ServerApp": {"ip": "127.0.0.1", "jpserver_extensions": {"jupyter_lsp": False}},
    "LabApp": {
        "expose_app_in_browser": True,
        "extension_manager": "readonly",
        "news_url": None,
        "check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
    },
}
# An automatic save at the moment of a test's own would open a dialog about the conflict.
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false"},
    "docmanager-extension/plugin": {"autosave": False},
}


@dataclass
class Lab:
    address: str
    token: str
    folder: Path


def _environment(home, token):
    places = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
    places += ["JUPYTERLAB_SETTINGS_DIR", "JUPYTERLAB_WORKSPACES_DIR"]
    folders = {name: home / name.lower() for name in places}
    for folder in folders.values():
        folder.mkdir(parents=True)
    (folders["JUPYTER_CONFIG_DIR"] / "jupyter_server_config.json").write_text(json.dumps(SERVER))
    for name, values in SETTINGS.items():
        file = folders["JUPYTERLAB_SETTINGS_DIR"] / f"@jupyterlab/{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True)
        file.write_text(json.dumps(values))
    return os.environ | {name: str(at) for name, at in folders.items()} | {"JUPYTER_TOKEN": token}


def _address(server, home):
    deadline = time.monotonic() + PATIENCE
    while server.poll() is None and time.monotonic() < deadline:
        if "is running at" in (home / "lab.log").read_text():
            (about,) = (home / "jupyter_runtime_dir").glob("jpserver-*.json")
            return json.loads(about.read_text())["url"]
        time.sleep(0.2)
    raise RuntimeError(f"JupyterLab did not start:\n{(home / 'lab.log').read_text()}")


@contextmanager
def running_lab(home):
    token, folder = secrets.token_hex(16), home / "work"
    command = [sys.executable, "-m", "groupwise_nb", "lab", folder]
    command += ["--no-browser", "--allow-root", "--port", "0"]
    with (home / "lab.log").open("w") as log:
        server = subprocess.Popen(
            command, env=_environment(home, token), stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
    try:
        yield Lab(_address(server, home), token, folder)
    finally:
        server.terminate()
        try:
            server.wait(PATIENCE)
        finally:
            server.kill()
