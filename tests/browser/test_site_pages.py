"""The built site, as a browser with no network shows it."""

import json
import os
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# Forms that JupyterLab accepts and MyST by itself does not: 6 displayed formulas and 2 inline.
LENIENT = r"""# Lenient

Text before
$$a_1 = b_1$$
and after, then $$c
- d$$ in a line, with $e *f* g$ for $5 to $10.

$$h$$ opens a line.

- In a list
  $$i$$
  it goes on.

> Quoted
> $$j +
> k$$

\begin{align}
l &= m
\end{align}

| Table |
|---|
| $$n$$ |
"""
# Gathers the pages' articles into one, so that MathJax loads once, and reads what it made of each.
TYPESET = """async (names) => {
  const found = {}, home = document.querySelector("article");
  await MathJax.startup.promise;
  for (const name of names) {
    const text = await (await fetch(name)).text();
    const page = new DOMParser().parseFromString(text, "text/html");
    const article = page.querySelector("article");
    if (!article) continue;
    article.querySelectorAll("pre, code, .cell, script").forEach((node) => node.remove());
    const formulas = [...article.querySelectorAll(".math")];
    const prose = formulas
      .map((node) => node.textContent.replace(/\\\\(text|operatorname|mathrm)\\*?{[^}]*}/g, ""))
      .filter((tex) => /\\$|(?<![\\\\a-z])[a-z]{3,} [a-z]{2,} [a-z]{3,}/.test(tex));
    home.replaceChildren(article);
    if (formulas.length) await MathJax.typesetPromise([article]);
    const faulty = (node) => !node.querySelector("mjx-container") || !/mathjax/.test(text)
      || node.querySelector("mjx-merror, [mathcolor=red], [style*='color: red']");
    found[name] = {
      inline: article.querySelectorAll("mjx-container:not([display])").length,
      display: article.querySelectorAll("mjx-container[display]").length,
      faults: [
        ...prose,
        ...formulas.filter(faulty).map((node) => node.textContent),
        ...(article.textContent.match(/.{0,30}(\\$(?!\\d)|\\\\[a-z]{3,}[{ _^]).{0,30}/g) ?? []),
      ],
    };
  }
  return found;
}"""


def build_prose(folder, monkeypatch):
    """Build the text of every page that has a dollar sign, as `make docs` does."""
    pytest.importorskip("myst_nb")
    monkeypatch.syspath_prepend(ROOT / "docs")
    import prepare

    pages = {"lenient.md": prepare.as_myst(LENIENT).encode(), "index.md": b"# Home\n$x$"}
    pages |= {
        name: text
        for name, text in prepare.written_pages().items()
        if b"$" in text and name.endswith(".md") and name not in ("index.md", "api.md")
    }
    for path in prepare.notebooks(ROOT / "nbs"):
        notebook = prepare.read(path)
        notebook["cells"] = [cell for cell in notebook["cells"] if cell["cell_type"] == "markdown"]
        if "$" in json.dumps(notebook):
            pages[path.relative_to(ROOT).as_posix()] = prepare.as_page(notebook, notebook).encode()
    monkeypatch.setattr(prepare, "STAGE", folder / "source")
    prepare.write(pages)
    command = [sys.executable, "-m", "sphinx", "-Q", "-c", ROOT / "docs", "source", "site"]
    subprocess.run(command, cwd=folder, check=True)
    return folder / "site"


@pytest.fixture
def site(browser, tmp_path, monkeypatch):
    """A tab, the site's address and its folder."""
    built = os.environ.get("GROUPWISE_SITE")
    folder = Path(built).resolve() if built else build_prose(tmp_path, monkeypatch)
    monkeypatch.setattr(SimpleHTTPRequestHandler, "log_message", lambda *_: None)
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server, browser.new_page() as tab:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield tab, f"http://127.0.0.1:{server.server_port}", folder
        server.shutdown()


def test_every_formula_is_typeset_and_no_dollar_is_left(site):
    tab, address, folder = site
    tab.goto(f"{address}/nbs/inference/01_estimators.html")
    tab.locator("article mjx-container").first.wait_for()
    names = [f"/{path.relative_to(folder).as_posix()}" for path in folder.rglob("*.html")]
    found = tab.evaluate(TYPESET, names)
    assert {name: page["faults"] for name, page in found.items() if page["faults"]} == {}
    for name, page in found.items():
        if (source := ROOT / name[1:].replace(".html", ".ipynb")).exists():
            cells = json.loads(source.read_text(encoding="utf-8"))["cells"]
            text = "".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
            assert page["display"] == "".join(text.split("`")[::2]).count("$$") / 2, name
    if "GROUPWISE_SITE" not in os.environ:
        assert found["/lenient.html"] == {"display": 6, "inline": 2, "faults": []}


@pytest.mark.skipif("GROUPWISE_SITE" not in os.environ, reason="needs the whole site")
def test_the_manual_and_the_course_lead_the_sidebar_and_the_search(site):
    tab, address, _ = site
    tab.goto(f"{address}/search.html?q=cluster")
    tab.get_by_text("Search finished").wait_for()

    def in_source(selector):
        links = tab.locator(selector).evaluate_all("links => links.map(link => link.pathname)")
        return [
            link.startswith("/nbs/") and link.split("/")[2] not in ("course", "guides")
            for link in links
        ]

    results = in_source("ul.search > li > a")
    assert results == sorted(results) and set(results) == {False, True}
    assert set(in_source(".sidebar-tree a")) == {False}
