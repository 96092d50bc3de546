"""The outputs that are committed: all of the course's and the guides', and none of the library's.

check   Run the notebooks, and fail if one fails or if its stored outputs are stale.
store   Run the course and the guides, and store the outputs of those that have changed.
clear   Remove any outputs from the library's notebooks.
"""

import argparse
import base64
import hashlib
import io
import json
import re
import sys
from collections.abc import Callable, Iterator
from functools import cache
from html import escape, unescape
from importlib.metadata import version
from itertools import zip_longest
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numba
import numpy as np
from contents import TAUGHT
from execute import ROOT, Notebook, code_cells, executed, notebooks, read
from llvmlite.binding import get_host_cpu_name
from PIL import Image

from groupwise_nb.views.render.pictures import convert

Output = dict[str, Any]
SVG, PNG = "image/svg+xml", "image/png"
EMBEDDED = re.compile(r'src="data:image/svg\+xml;base64,([^"]*)"')
NUMBER = re.compile(r"([-−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+−]?\d+)?)")
# Another processor rounds differently, and an iterative fit can carry that into the fifth digit.
RELATIVE, ZERO = 1e-4, 1e-10
# Sharp enough to read on a dense screen, and few enough colours for about 20 kB a chart.
SCALE, COLOURS = 1.5, 128
STAMP = "arithmetic"  # the key, in a notebook's metadata, of the arithmetic that gave its outputs


@cache
def arithmetic() -> str:
    """A digest of what decides the last bits of a result: the processor and the libraries.

    The default learner chooses among terms that all but tie, so on rough data other last bits move
    an estimate as another seed would. Numbers can be compared only under the same arithmetic.
    """
    values = np.random.default_rng(0).random((48, 48))
    bits = [np.exp(x @ x.T / 48).tobytes() for x in (values, values.astype(np.float32))]
    versions = [version(name) for name in ("numpy", "scipy", "scikit-learn", "numba")]
    parts = [bits, versions, numba.config.CPU_NAME or get_host_cpu_name()]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _same_number(first: str, second: str) -> bool:
    """Whether two numbers are equal, to one in the last digit unless both are whole."""
    texts = [text.replace("−", "-").replace(",", "") for text in (first, second)]
    (a, b), units = map(float, texts), []
    for digits, _, exponent in (text.partition("e") for text in texts):
        if "." in digits or exponent:
            units.append(10.0 ** (int(exponent or 0) - len(digits.partition(".")[2])))
    return a == b or abs(a - b) <= max(1.5 * min(units, default=0), RELATIVE * abs(a), ZERO)


def difference(stored: str, fresh: str) -> str | None:
    """Where two texts first differ by more than spacing and last digits, if they do."""
    old, new = (NUMBER.split(" ".join(text.split())) for text in (stored, fresh))
    for at, (a, b) in enumerate(zip_longest(old, new, fillvalue="")):
        if not (_same_number(a, b) if at % 2 and a and b else a.strip() == b.strip()):
            was, now = ("".join(parts[max(0, at - 1) : at + 2])[:200] for parts in (old, new))
            return f"{was!r} is now {now!r}"
    return None


def summary(svg: str) -> str:
    """What a chart shows, in terms that do not depend on the machine's fonts."""
    words = []
    for group in ElementTree.fromstring(svg).iter():
        kind = group.get("class", "")
        if "role-mark" in kind and "mark-group" not in kind and len(group):
            shapes = " ".join(
                mark.get(key, "") for mark in group for key in ("transform", "d", "x2", "y2")
            )
            places = np.abs(
                np.array(re.findall(r"\d+\.?\d*(?:e-?\d+)?", shapes) or [0], dtype=float)
            )
            means = [f"{part.mean():.1f}" for part in np.array_split(places, min(4, len(places)))]
            colours = {mark.get(key, "") for mark in group for key in ("fill", "stroke")}
            texts = [
                mark.get("aria-label", mark.text) or "" for mark in group if "mark-text" in kind
            ]
            words += [kind.split()[0], str(len(group)), *means, *sorted(colours)[:8], *texts[:20]]
        elif re.search(r"role-(axis|legend|title-text|title-subtitle)( |$)", kind):
            words += [part.get("aria-label", "") for part in (group, *group)]
    return " ".join(filter(None, words))


def _svgs(data: Output) -> list[str]:
    if "text/html" in data:
        return [base64.b64decode(s).decode() for s in EMBEDDED.findall("".join(data["text/html"]))]
    return ["".join(data[SVG])] if SVG in data else []


def _text(output: Output) -> str:
    data = output.get("data", {})
    if "text/html" in data:
        hidden = r"<style.*?</style>|<[^>]*>"
        return unescape(re.sub(hidden, " ", "".join(data["text/html"]), flags=re.DOTALL))
    forms = [output.get("text"), *(data.get(f"text/{k}") for k in ("markdown", "latex", "plain"))]
    return "".join(next(filter(None, forms), output.get("ename", "")))


def content(outputs: list[Output]) -> str:
    """All that a cell's outputs say, fresh or stored, as text."""
    said = []
    for output in outputs:
        drawn = output.get("metadata", {}).get("drawn")
        said += [_text(output), *(drawn or map(summary, _svgs(output.get("data", {}))))]
    return "\n".join(said)


def wording(outputs: list[Output]) -> str:
    """What a cell's outputs say, without their numbers and with each chart as one word."""
    said = []
    for output in outputs:
        drawn = output.get("metadata", {}).get("drawn") or _svgs(output.get("data", {}))
        masked = NUMBER.sub("#", _text(output)).replace("<#", "#")  # as in a p-value of <0.001
        said += [masked, *["chart"] * len(drawn)]
    return "\n".join(said)


def _png(svg: str) -> tuple[str, int]:
    """A small PNG in base64, and the width at which to show it."""
    image = Image.open(io.BytesIO(convert("svg_to_png", svg=svg, scale=SCALE))).convert("RGBA")
    image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image).convert("RGB")
    small = image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(file := io.BytesIO(), "PNG", optimize=True)
    return base64.b64encode(file.getvalue()).decode(), round(image.width / SCALE)


def _embedded_png(match: re.Match[str]) -> str:
    picture, width = _png(base64.b64decode(match[1]).decode())
    return f'width="{width}" src="data:{PNG};base64,{escape(picture)}"'


def light(output: Output) -> Output:
    """An output as it is stored: with no chart's data or script, and with pictures as PNG."""
    if "data" not in output:
        return output
    svgs = _svgs(output["data"])
    data = {k: v for k, v in output["data"].items() if k.startswith("text/") or k == PNG}
    metadata: Output = {"drawn": list(map(summary, svgs))} if svgs else {}
    if "text/html" in data:
        html = EMBEDDED.sub(_embedded_png, "".join(data["text/html"]))
        data["text/html"] = html.splitlines(keepends=True)
    elif svgs:
        data[PNG], width = _png(svgs[0])
        metadata[PNG] = {"width": width}
    return {"output_type": "display_data", "data": data, "metadata": metadata}


def stale(
    notebook: Notebook, run: Notebook, told: Callable[[list[Output]], str] = content
) -> Iterator[tuple[dict[str, Any], str]]:
    """Each cell whose stored outputs will not do, with the reason."""
    for cell, done in zip(code_cells(notebook), code_cells(run), strict=True):
        forms = [output.get("data", {}) for output in cell["outputs"]]
        if any(_svgs(data) or any(k.startswith("application/") for k in data) for data in forms):
            yield cell, "it holds a live chart or a widget"
        elif change := difference(told(cell["outputs"]), told(done["outputs"])):
            yield cell, change


def _is_taught(path: Path) -> bool:
    return path.relative_to(ROOT / "nbs").parts[0] in TAUGHT


def _write(path: Path, notebook: Notebook) -> None:
    for cell in code_cells(notebook):
        cell["execution_count"] = None
    text = json.dumps(notebook, indent=1, sort_keys=True, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8", newline="\n")


def check(paths: list[Path]) -> None:
    """Run notebooks, and exit with what is wrong with them."""
    faults = []
    for path, run in executed(paths, reuse="never").items():
        notebook, name = read(path), path.relative_to(ROOT).as_posix()
        if not _is_taught(path):
            if any(cell["outputs"] for cell in code_cells(notebook)):
                faults.append(f"{name} has outputs. Run make export.")
        elif found := list(stale(notebook, run)):
            if notebook["metadata"].get(STAMP, arithmetic()) != arithmetic():
                print(f"{name} was stored under other arithmetic, so only its words are compared.")
                if not (found := list(stale(notebook, run, wording))):
                    continue
            number = notebook["cells"].index(found[0][0]) + 1
            faults.append(
                f"{name} is stale from cell {number}: {found[0][1]}. Run make outputs, and read "
                "the text against the new numbers."
            )
    if faults:
        sys.exit("\n".join(faults))
    print(f"All {len(paths)} notebooks ran, and their stored outputs are current.")


def store(paths: list[Path]) -> None:
    """Run the course and the guides among these notebooks, and store those that have changed.

    A notebook is stored whole, or two cells could show one number with different last digits.
    """
    for path, run in executed(list(filter(_is_taught, paths)), reuse="never").items():
        notebook = read(path)
        changed = list(stale(notebook, run))
        for cell, reason in changed:
            if cell["outputs"]:
                print(f"{path.name}, cell {notebook['cells'].index(cell) + 1}: {reason}")
        if changed or (code_cells(notebook) and STAMP not in notebook["metadata"]):
            notebook["metadata"][STAMP] = arithmetic()
            for cell, done in zip(code_cells(notebook), code_cells(run), strict=True):
                cell["outputs"] = list(map(light, done["outputs"]))
            _write(path, notebook)


def clear(paths: list[Path]) -> None:
    """Remove the outputs from the library's notebooks among these."""
    for path in paths:
        notebook = read(path)
        if not _is_taught(path) and any(cell["outputs"] for cell in code_cells(notebook)):
            for cell in code_cells(notebook):
                cell["outputs"] = []
            _write(path, notebook)


def main() -> None:
    """Carry out one of the three actions."""
    actions = {action.__name__: action for action in (check, store, clear)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=actions)
    parser.add_argument("places", nargs="*", type=Path, default=[ROOT / "nbs"], metavar="PATH")
    options = parser.parse_args()
    paths = [path for place in options.places for path in notebooks(place)]
    if not paths or not all(path.is_file() and ROOT / "nbs" in path.parents for path in paths):
        parser.error("name notebooks, or folders of notebooks, in nbs/")
    actions[options.action](paths)


if __name__ == "__main__":
    main()
