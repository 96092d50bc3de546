"""Build the package from settings.ini, the one home of its version and requirements."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup

HERE = Path(__file__).parent

config = ConfigParser(default_section="unused", interpolation=None)
config.read(HERE / "settings.ini", encoding="utf-8")
settings = config["DEFAULT"]


def lines(value: str) -> list[str]:
    """Split a setting that holds one item a line."""
    return value.strip().splitlines()


def extension_files() -> list[tuple[str, list[str]]]:
    """The prebuilt JupyterLab extension, by the folders where JupyterLab looks for it."""
    prebuilt = HERE / "labextension" / "prebuilt"
    return [
        (
            f"share/jupyter/labextensions/{file.parent.relative_to(prebuilt).as_posix()}",
            [file.relative_to(HERE).as_posix()],
        )
        for file in sorted((prebuilt / "groupwise-nb").rglob("*"))
        if file.is_file()
    ]


setup(
    version=settings["version"],
    description=settings["description"],
    keywords=settings["keywords"].split(),
    python_requires=f">={settings['min_python']}",
    install_requires=lines(settings["requirements"]),
    extras_require={name: lines(value) for name, value in config["extras"].items()},
    entry_points={"console_scripts": lines(settings["console_scripts"])},
    packages=[*find_packages(include=["groupwise_nb", "groupwise_nb.*"]), "groupwise_nb.chapters"],
    package_dir={"groupwise_nb.chapters": "nbs/course"},
    package_data={"groupwise_nb.chapters": ["*.ipynb"]},
    include_package_data=True,
    data_files=extension_files(),
)
