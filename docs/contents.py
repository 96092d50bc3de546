"""The order of the site's pages. Pages and folders that are not named here go last."""

from collections.abc import Iterable

GUIDE = [
    "nbs/guides/01_quick_start",
    "wizard",
    "reading-files",
    "inputs",
    "results",
    "saving",
    "command",
    "learners",
    "own-estimator",
    "scaling",
    "troubleshooting",
]
EVIDENCE = ["benchmarks", "simulation"]
REFERENCE = ["api", "follow-up"]
METHOD = {
    "inference": "Estimators and inference",
    "nuisance": "Learners and cross-fitting",
    "nuisance/auto": "The default learner",
    "diagnostics": "Diagnostics",
    "simulation": "Simulation",
}
SOURCE = {
    "": "Fit and its result",
    "core": "Errors, notes and the spec",
    "files": "Reading files",
    "study": "Checking a study",
    "cli": "The command",
    "datasets": "Data sets",
    "views": "Charts and reports",
    "storage": "Saved results",
    "wizard": "The wizard",
}


def toctree(pages: Iterable[str], *options: str) -> str:
    """A table of contents, in MyST."""
    return "\n".join(["\n```{toctree}", *options, "", *pages, "```\n"])


def _index(folder: str) -> str:
    return f"nbs/{folder}/index".replace("//", "/")


def _inside(folder: str, pages: Iterable[str]) -> list[str]:
    return sorted(page for page in pages if page.rpartition("/")[0] == f"nbs/{folder}".rstrip("/"))


def folder_pages(pages: set[str]) -> dict[str, str]:
    """For each folder of source notebooks, a page that lists them."""
    folders = {page.rpartition("/")[0][4:] for page in pages if page.startswith("nbs/")}
    return {
        _index(folder): f"# {(METHOD | SOURCE).get(folder, folder.capitalize())}\n"
        + toctree((f"/{page}" for page in _inside(folder, pages)), ":maxdepth: 1")
        for folder in folders - {"course", "guides"}
    }


def sidebar(pages: set[str]) -> str:
    """The tables of contents of the front page."""
    folders = set(folder_pages(pages))
    named = {"index", *GUIDE, *EVIDENCE}
    others = sorted(page for page in pages if "/" not in page and page not in named)
    sections = {
        "Guide": [*GUIDE, *_inside("guides", pages)],
        "Course": _inside("course", pages),
        "Evidence": EVIDENCE,
        "Reference": [*REFERENCE, *others],
        "The method, in its source": list(map(_index, METHOD)),
        "The rest of the source": [*map(_index, SOURCE), *sorted(folders)],
    }
    left, text = pages | folders, ""
    for caption, wanted in sections.items():
        if listed := [page for page in dict.fromkeys(wanted) if page in left]:
            text += toctree(listed, ":hidden:", f":caption: {caption}")
            left -= set(listed)
    return text
