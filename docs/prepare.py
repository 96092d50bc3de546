"""Gather the pages and the executed notebooks into build/site-source, for Sphinx.

A notebook is run again only when its code or the library has changed. With --quick a change to the
library does not count, so the site may show old numbers: use that only for drafts.
"""

import argparse
import json
import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from contents import folder_pages, sidebar
from execute import ROOT, Notebook, code_cells, executed, notebooks, read

from groupwise_nb.cli.publish.formulas import Formula, replace_formulas

STAGE = ROOT / "build" / "site-source"
DIRECTIVE = re.compile(r"^#\|.*\n?", re.MULTILINE)
SVG = "image/svg+xml"
# A place to type an answer is of no use on a page, and the assertions behind the text are for us.
UNSEEN = {"answer", "claims"}
FOLD = ('<details class="solution"><summary>Solution</summary>', "</details>")


def _for_myst(formula: Formula) -> str:
    """A formula as MyST needs it: on one line, and if displayed, in a paragraph of its own."""
    tex = " ".join(re.sub(r"(?<!\\)%.*", "", formula.tex).split())
    if not formula.display or formula.before.lstrip().startswith("|"):
        return f"${tex}$"
    opening = re.match(r"(?:[ \t>]|[-*+] |\d+[.)] )*", formula.before)[0]
    margin = re.sub(r"[^>\t]", " ", opening)
    gap = f"\n{margin}\n{margin}"
    return f"{gap * (opening != formula.before or opening == margin)}$${tex}$${gap}"


def as_myst(text: str) -> str:
    """Markdown that JupyterLab would read, with its formulas and its links fit for the site."""
    return re.sub(r"(\]\((?:\.\./)+)docs/", r"\1", replace_formulas(text, _for_myst))


def drawn(output: dict[str, Any]) -> dict[str, Any]:
    """An output with only its picture, if it has one, so that charts need no scripts."""
    picture = output.get("data", {}).get(SVG)
    return output | {"data": {SVG: picture}} if picture else output


def _shown(cell: dict[str, Any], outputs: list[dict[str, Any]]) -> None:
    source = DIRECTIVE.sub("", "".join(cell["source"])).removeprefix("# Solution\n")
    options: dict[str, Any] = {}
    tags = cell["metadata"].get("tags", []) if source.strip() else ["remove-cell"]
    metadata = {"mystnb": options, "tags": tags}
    cell.update(source=source, outputs=list(map(drawn, outputs)), metadata=metadata)
    if charts := [output["data"] for output in outputs if SVG in output.get("data", {})]:
        options["image"] = {
            "alt": " ".join("".join(chart.get("text/plain", "")) for chart in charts)
        }


def _tags(cell: dict[str, Any]) -> set[str]:
    return set(cell["metadata"].get("tags", []))


def _folded(cells: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """The cells that a reader sees, with each solution's code and explanation in one fold."""
    for solution, run in groupby(cells, lambda cell: "solution" in _tags(cell)):
        kept = [cell for cell in run if not _tags(cell) & UNSEEN]
        ends = [{"cell_type": "markdown", "metadata": {}, "source": html} for html in FOLD]
        yield from [ends[0], *kept, ends[1]] if solution else kept


def as_page(notebook: Notebook, run: Notebook) -> str:
    """A notebook with its outputs, its solutions folded, and none of nbdev's directives."""
    for cell, done in zip(code_cells(notebook), code_cells(run), strict=True):
        _shown(cell, done["outputs"])
    notebook["cells"] = list(_folded(notebook["cells"]))
    for number, cell in enumerate(notebook["cells"]):
        cell.setdefault("id", f"fold-{number}")
        if cell["cell_type"] == "markdown":
            cell["source"] = as_myst("".join(cell["source"]))
    notebook["metadata"]["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    return json.dumps(notebook)


def notebook_pages(quick: bool) -> dict[str, bytes]:
    """Every notebook as a page, by its path in the site."""
    runs = executed(notebooks(ROOT / "nbs"), reuse="any" if quick else "current")
    return {
        path.relative_to(ROOT).as_posix(): as_page(read(path), run).encode()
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
            files[name] = as_myst(text.replace("](../", "](")).encode()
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
