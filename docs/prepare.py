"""Gather the pages and the executed notebooks into build/site-source, for Sphinx.

A notebook is run again only when its code or the library has changed. With --quick a change to the
library does not count, so the site may show old numbers: use that only for drafts.
"""

import argparse
import hashlib
import json
import re
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

from contents import folder_pages, sidebar

ROOT = Path(__file__).resolve().parents[1]
STAGE, CACHE = ROOT / "build" / "site-source", ROOT / "build" / "site-cache"
# All that these notebooks show is widgets, which need a kernel.
NOT_RUN = ROOT / "nbs" / "wizard"
DIRECTIVE = re.compile(r"^#\|.*\n?", re.MULTILINE)
SVG = "image/svg+xml"
Notebook = dict[str, Any]


def digest(*parts: object) -> str:
    """A short name that changes when any part does."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def library_digest() -> str:
    """A digest of the library and of the versions of everything installed."""
    files = sorted(p for p in (ROOT / "groupwise_nb").rglob("*") if p.suffix in (".py", ".csv"))
    versions = sorted({(each.name, each.version) for each in metadata.distributions()})
    return digest(versions, [path.read_bytes() for path in files if path.stem != "_modidx"])


def read(path: Path) -> Notebook:
    """A notebook, as plain data."""
    return json.loads(path.read_text(encoding="utf-8"))


def code_cells(notebook: Notebook) -> list[dict[str, Any]]:
    """A notebook's code cells."""
    return [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]


def cached(source: Path, notebook: Notebook, library: str, quick: bool) -> Path:
    """Where the executed copy of a notebook is, or is to go."""
    code = digest(source.name, ["".join(cell["source"]) for cell in code_cells(notebook)])
    older = sorted(CACHE.glob(f"{code}-*"), key=lambda path: path.stat().st_mtime)
    return older[-1] if quick and older else CACHE / f"{code}-{library}.ipynb"


def drawn(output: dict[str, Any]) -> dict[str, Any]:
    """An output with only its picture, if it has one, so that charts need no scripts."""
    picture = output.get("data", {}).get(SVG)
    return output | {"data": {SVG: picture}} if picture else output


def as_page(notebook: Notebook, executed: Notebook) -> str:
    """A notebook with its outputs, its solutions folded, and none of nbdev's directives."""
    for cell, run in zip(code_cells(notebook), code_cells(executed), strict=True):
        source, tags = DIRECTIVE.sub("", "".join(cell["source"])), cell["metadata"].get("tags", [])
        cell.update(source=source, outputs=list(map(drawn, run["outputs"])), metadata={})
        if not source.strip():
            cell["metadata"] = {"tags": ["remove-cell"]}
        elif "solution" in tags:
            prompts = {"code_prompt_show": "Show the solution", "code_prompt_hide": "Hide it"}
            cell["metadata"] = {"tags": ["hide-cell"], "mystnb": prompts}
    notebook["metadata"]["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    return json.dumps(notebook)


def notebook_pages(quick: bool) -> dict[str, bytes]:
    """Every notebook as a page, by its path in the site."""
    paths = sorted((ROOT / "nbs").rglob("*.ipynb"))
    notebooks = {path: read(path) for path in paths if ".ipynb_checkpoints" not in path.parts}
    library = library_digest()
    runs = {
        path: path if NOT_RUN in path.parents else cached(path, notebook, library, quick)
        for path, notebook in notebooks.items()
    }
    if missing := [(path, run) for path, run in runs.items() if not run.exists()]:
        from execute import execute

        if failed := execute(missing):
            sys.exit(f"These notebooks failed: {', '.join(path.name for path in failed)}")
    for old in set(CACHE.glob("*")) - set(runs.values()):
        old.unlink()
    return {
        path.relative_to(ROOT).as_posix(): as_page(notebooks[path], read(run)).encode()
        for path, run in runs.items()
    }


def written_pages() -> dict[str, bytes]:
    """The files of docs/, which move to the top of the site, and the files that they link to."""
    files = {}
    for path in sorted((ROOT / "docs").rglob("*")):
        name = path.relative_to(ROOT / "docs").as_posix()
        if path.suffix in (".png", ".svg", ".gif", ".jpg"):
            files[name] = path.read_bytes()
        elif path.suffix == ".md":
            text = path.read_text(encoding="utf-8").replace("](../README.md", "](index.md")
            for linked in re.findall(r"\]\(\.\./(?!nbs/)([^)#]+)", text):
                if (ROOT / linked).is_file():
                    files[linked] = (ROOT / linked).read_bytes()
            files[name] = text.replace("](../", "](").encode()
    return files


def write(files: dict[str, bytes]) -> None:
    """Make the stage hold just these files, touching only those that changed."""
    for path in STAGE.rglob("*"):
        if path.is_file() and path.relative_to(STAGE).as_posix() not in files:
            path.unlink()
    for name, contents in files.items():
        path = STAGE / name
        if not path.exists() or path.read_bytes() != contents:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(contents)


def main() -> None:
    """Prepare the site's source."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    files = written_pages() | notebook_pages(parser.parse_args().quick)
    pages = {name.rpartition(".")[0] for name in files if name.endswith((".md", ".ipynb"))}
    files["index.md"] += sidebar(pages).encode()
    write(files | {f"{page}.md": text.encode() for page, text in folder_pages(pages).items()})


if __name__ == "__main__":
    main()
