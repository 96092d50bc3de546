"""A user's notebook becomes one page that needs nothing else."""

import base64
import json
import re
import tempfile
import warnings

import altair as alt
import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from groupwise_nb.cli import main


@pytest.fixture
def publish(tmp_path, capsys):
    def published(*cells, options=(), status=0):
        path = tmp_path / "my analysis.ipynb"
        nbformat.write(new_notebook(cells=list(cells)), path)
        before = path.read_bytes()
        assert main(["publish", str(path), *options]) == status
        assert path.read_bytes() == before
        page = path.with_suffix(".html")
        return page.read_text(encoding="utf-8") if page.exists() else None, capsys.readouterr().err

    return published


def showing(data, source="shown", **metadata):
    return new_code_cell(source, outputs=[new_output("display_data", data, metadata=metadata)])


def pictures(page):
    return [base64.b64decode(picture) for picture in re.findall(r'src="data:[^,]+,([^"]+)', page)]


@pytest.mark.parametrize(
    ("text", "formulas"),
    [
        ("a\n$$x\n- y$$\nb $z_1$, $w_1$", ["x\n- y", "z_1", "w_1"]),
        ("It cost $5, then $10, when $x$ rose.", ["x"]),
        (r"\$a and \$b, `$c$`" + "\n```\n$$d$$\n```", []),
        ("| a |\n|---|\n| $P(y | x)$ |", ["P(y | x)"]),
        (
            r"\\(a\\) \\[b\\] \begin{equation}c\end{equation}",
            ["a", "b", r"\begin{equation}c\end{equation}"],
        ),
        (r"$\def\E{\mathbb{E}}$ So $\E[Y]$", [r"\mathbb{E} [Y]"]),
        (r"$\begin{bmatrix}a\\b\end{bmatrix}^T$", [r"\begin{bmatrix}a\\b\end{bmatrix}^T"]),
        (r"3.2$\pm$0.4, p$<$0.001, $x$2, $2 \times $3", [r"\pm", "&lt;", "x", r"2 \times"]),
        ("$5-$10, US$5 or US$10, in $ terms $5", []),
        (r"$5-$10, or $5 to $10, at 3.2$\pm$0.4", [r"\pm"]),
        ("It costs $5 per m$^2$, and R$^2$ is low", ["^2", "^2"]),
        ("$1 + x$<br>and $2 + y$", ["1 + x", "2 + y"]),
        ("[a](page?$x=1&$y=2)", []),
    ],
)
def test_formulas_are_found_as_jupyterlab_finds_them(publish, text, formulas):
    page, said = publish(new_markdown_cell(text))
    assert re.findall(r'role="math" aria-label="([^"]*)"><svg', page) == formulas
    assert not said and "GWFORMULA" not in page


def test_a_plain_altair_chart_is_drawn_without_its_scripts(publish):
    dot = alt.Chart({"values": [{"x": '})({"a'}]}).mark_point()
    joined = alt.hconcat(dot.encode(alt.X("x:N", title="Left")), dot.properties(title="Right"))
    with alt.renderers.enable("html"):
        page, said = publish(showing(joined._repr_mimebundle_()))
    (picture,) = pictures(page)
    assert b">Left<" in picture and b">Right<" in picture and "<script" not in page and not said


@pytest.mark.parametrize(
    ("said", "alt_text"),
    [
        ({}, "Chart of kg against age"),
        ({"title": {"text": ["Weight", "by age"]}}, "Weight by age"),
        ({"title": "Weight", "description": "It rises."}, "It rises."),
    ],
)
def test_a_chart_has_alt_text(publish, said, alt_text):
    chart = alt.Chart({"values": [{"age": 1, "kg": 2}]}).mark_point().encode(x="age:Q", y="kg:Q")
    data = {"application/vnd.vegalite.v5+json": chart.to_dict() | said, "image/svg+xml": "<svg/>"}
    assert f'alt="{alt_text}"' in publish(showing(data))[0]


def test_hidden_code_and_removed_parts_are_not_in_the_file(publish):
    cells = [showing({"text/plain": f"<{n}>"}, f"secret{n}") for n in range(4)]
    for cell, tag in zip(cells, ["remove-cell", "remove-input", "remove-output"], strict=False):
        cell.metadata.tags = [tag]
    page, _ = publish(*cells)
    assert re.findall(r"secret\d|&lt;\d", page) == ["&lt;1", "secret2", "secret3", "&lt;3"]
    page, _ = publish(*cells, options=["--hide-code"])
    assert re.findall(r"secret\d|&lt;\d|Show the code", page) == ["&lt;1", "&lt;3"]


def test_pictures_are_embedded_and_what_is_missing_is_told(publish, tmp_path):
    (tmp_path / "my map.png").write_bytes(b"map")
    (tmp_path / "rows.csv").write_text("private")
    text = "![](my%20map.png) <img src='attachment:a.png'> ![](rows.csv) $\\nosuch$"
    attached = {"a.png": {"image/png": base64.b64encode(b"attached").decode()}}
    outside = showing({"text/html": '<script src="plot.js"></script>', "text/plain": "A plot"})
    page, said = publish(new_markdown_cell(text, attachments=attached), outside)
    assert pictures(page) == [b"map", b"attached"] and "A plot" in page and "plot.js" not in page
    assert re.findall(r"Cell (\d)", said) == ["1", "1", "2"] and "nosuch" in said


@pytest.mark.parametrize("has_result", [True, False])
def test_a_wizard_appears_as_its_result_and_keeps_its_choices_private(publish, has_result):
    widget = {"application/vnd.jupyter.widget-view+json": {"model_id": "1"}, "text/plain": "Wizard"}
    about = {"part": "static", "has_result": has_result, "memory": "patients.csv"}
    cell = showing(widget, **{"groupwise-nb": {"part": "widget"}})
    cell.outputs += showing(
        {"text/html": "<p>An effect of 2</p>"}, **{"groupwise-nb": about}
    ).outputs
    cell.metadata["groupwise-nb"] = "patients.csv"
    page, said = publish(cell)
    assert ("An effect of 2" in page) == has_result == ("no result" not in said)
    assert "patients" not in page and "Wizard" not in page


def test_a_notebook_that_was_never_run_is_run_in_its_folder(publish, tmp_path):
    (tmp_path / "answer.txt").write_text("forty-two")
    code = "import ipywidgets\nipywidgets.interact(lambda x=1: print(open('answer.txt').read()));"
    assert "forty-two" not in publish(new_code_cell(code), options=["--no-execute"])[0]
    assert "forty-two" in publish(new_code_cell(code))[0]


def test_a_cell_that_fails_is_named_and_no_page_is_written(publish):
    page, said = publish(new_markdown_cell("# A"), new_code_cell("1 / 0"), status=2)
    assert page is None and "cell 2" in said and "ZeroDivisionError" in said


@pytest.mark.parametrize("content", [None, "a,b\n1,2", "[]", json.dumps({"cells": [1]})])
def test_what_is_no_notebook_is_refused(tmp_path, capsys, content):
    if content:
        (tmp_path / "a.ipynb").write_text(content)
    assert main(["publish", str(tmp_path / "a.ipynb")]) == 2
    assert "notebook" in capsys.readouterr().err


def test_the_page_never_replaces_the_notebook(publish, tmp_path):
    options = ["-o", str(tmp_path / "my analysis.ipynb")]
    assert ".html" in publish(new_markdown_cell("a"), options=options, status=2)[1]


def test_an_escaped_dollar_loses_its_backslashes_except_in_code(publish):
    page, _ = publish(new_markdown_cell(r"\\$5, \$6 and `\\$7`"))
    assert r"<p>$5, $6 and <code>\\$7</code></p>" in page


@pytest.mark.parametrize("tag", ["remove-cell", "remove-input", "remove_output", "Remove-Input"])
def test_removed_text_is_not_in_the_file_but_its_macros_hold(publish, tag):
    private = new_markdown_cell(r"# PRIVATE $\def\E{\mathbb{E}}$", metadata={"tags": [tag]})
    page, said = publish(private, new_markdown_cell(r"$\E$"))
    assert "PRIVATE" not in page and r'aria-label="\mathbb{E}"' in page and not said


@pytest.mark.parametrize(
    ("name", "contents"),
    [
        ("my rows.csv", "town,n\nZürich,9\nBern,10"),
        ("rows.tsv", "town\tn\nZürich\t9\nBern\t10"),
        ("rows.json", '[{"town": "Zürich", "n": 9}, {"town": "Bern", "n": 10}]'),
    ],
)
def test_a_chart_gets_its_data_from_a_file_beside_the_notebook(publish, tmp_path, name, contents):
    chart = alt.layer(alt.Chart(name).mark_bar().encode(x="town:N", y="sum(n):Q"))
    cell = showing({"application/vnd.vegalite.v5+json": chart.to_dict()})
    assert name in publish(cell)[1]
    (tmp_path / name).write_text(contents, encoding="utf-8")
    page, said = publish(cell)
    assert "town: Zürich; Sum of n: 9" in pictures(page)[0].decode() and not said


@pytest.mark.parametrize("code", ["secret = fit()", "warnings.warn(", "in_a_library()"])
def test_a_warning_keeps_its_lines_and_loses_its_path_and_code(publish, code):
    message = "No convergence.\n\nTry:\n  - more steps\n    or fewer terms\nThen fit again."
    one = warnings.formatwarning(message, UserWarning, "/home/me/a.py", 3, code)
    text = f"a log\n{one}a log\n{one}\r  0%|  | 0/5"
    cell = new_code_cell("secret = fit()", outputs=[new_output("stream", name="stderr", text=text)])
    page, _ = publish(cell, options=["--hide-code"])
    assert f'"warning">UserWarning: {message}\nUserWarning: {message}</pre>' in page


@pytest.mark.parametrize(
    "after", ["INFO:root:reading secret.csv\n", "  return secret(x)\nread /home/secret\n  more\n"]
)
def test_what_follows_a_librarys_warning_is_not_published(publish, after):
    text = f"/a.py:3: UserWarning: one\n{after}"
    page, _ = publish(
        new_code_cell("f()", outputs=[new_output("stream", name="stderr", text=text)])
    )
    assert "UserWarning: one" in page and "secret" not in page


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("Dropdown(options=('a|b', '5%|c|'))", True),
        ("Fitting:   0%|          | 0/5 [00:00<?, ?it/s]", False),
        ("0it [00:00, ?it/s]", False),
    ],
)
def test_only_a_progress_bar_is_left_out_in_silence(publish, text, told):
    widget = {"application/vnd.jupyter.widget-view+json": {"model_id": "1"}, "text/plain": text}
    assert ("a widget was left out" in publish(showing(widget))[1]) == told


def test_an_old_notebook_keeps_its_wizard_and_widgets_under_a_long_tmpdir(tmp_path, monkeypatch):
    (long := tmp_path / ("t" * 120)).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(long))
    monkeypatch.setenv("TMPDIR", str(long))
    code = """
import ipywidgets, groupwise_nb as gw
display(ipywidgets.Label("P(y | x)"))
data = gw.simulate(200)
result = gw.fit(data, outcome="y", treatment="a", covariates=[], predictions=data)
gw.wizard(result)
"""
    cell = {name: value for name, value in new_code_cell(code).items() if name != "id"}
    notebook = {"cells": [cell], "metadata": {}, "nbformat": 4, "nbformat_minor": 4}
    (tmp_path / "old.ipynb").write_text(json.dumps(notebook))
    assert main(["publish", str(tmp_path / "old.ipynb"), "--hide-code"]) == 0
    page = (tmp_path / "old.html").read_text(encoding="utf-8")
    assert "P(y | x)" in page and "Effect of a on y" in page
