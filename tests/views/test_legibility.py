"""What a reader needs is not lost to rounding, to a page's size or to a missing interval."""

import io
import re
from functools import cache

import docx
import numpy as np
import pytest
import view_cases as cases
from scipy import stats
from view_cases import Page, read

import groupwise_nb as gw
from groupwise_nb.views.documents.document import Document, Figure
from groupwise_nb.views.formats.word import word_file
from groupwise_nb.views.outputs.catalogue import OUTPUTS
from groupwise_nb.views.render.bundle import chart_svg
from groupwise_nb.views.report import _figures
from groupwise_nb.views.text.sentences import sentences
from groupwise_nb.views.view import View


def exported(result, folder, form="md", **options):
    result.export(path := folder / f"table.{form}", **options)
    return path.read_bytes()


@pytest.mark.parametrize("form", ["md", "html", "docx", "tex"])
def test_a_limit_just_below_zero_keeps_its_sign(tmp_path, form):
    estimate = stats.norm.ppf(0.975) - 0.0003  # with a standard error of 1
    pooled = gw.pool_splits([[estimate] * 2], [np.ones((2, 2))], labels=["All"])
    contents = exported(pooled, tmp_path, form, table="summary")
    text = contents.decode().replace("$-$", "−") if form == "tex" else str(read(contents, form)[1])
    assert "−0.0003 to 3.9" in text and f"{2 * stats.norm.sf(estimate):.5f}" in text


@pytest.mark.parametrize(("scale", "null"), [("difference", 0), ("ratio", 1)])
@pytest.mark.parametrize("side", [-1, 1])
def test_every_output_shows_the_side_of_a_limit(tmp_path, scale, null, side):
    result = cases.supplied(cases.study().eval("y = y + 30 - 1.2 * a"), groups=None)
    row = (result.ratios() if scale == "ratio" else result.tidy("recommended")).iloc[0]
    # At the level 1 - p the limit is the null. Just short of it, the interval excludes the null.
    view = {"scale": scale, "level": float(1 - row.p_value * (1 + side * 1e-3))}
    figure = Page(chart_svg(result.plot("forest", **view))).text
    table = exported(result, tmp_path, table="summary", **view).decode()
    said = " ".join(sentences(result._analysis, View(**view)))
    for text in (figure, table, said):
        ends = re.search(r"(-?[\d.]+) to (-?[\d.]+)", text.replace("−", "-")).groups()
        low, high = (float(end) - null for end in ends)
        assert np.sign(low * high) == side, text


def test_a_limit_shows_its_side_of_the_null_that_was_tested(tmp_path):
    pooled = gw.pool_splits(
        [[3.0004 + stats.norm.ppf(0.975)] * 2], [np.ones((2, 2))], labels=["All"]
    )
    assert b"3.0004 to" in exported(pooled, tmp_path, table=pooled.tidy(null=3))


@cache
def with_constant_group():
    data = cases.study().assign(kind=np.resize(["flat", "a", "b"], 800))
    return cases.supplied(data.assign(y=data.y.mask(data.kind == "flat", 5)), groups="kind")


def test_a_group_with_no_interval_says_so_everywhere(tmp_path):
    result = with_constant_group()
    rows = read(exported(result, tmp_path, table="summary"), "md")[1]
    flat = dict(zip(rows[0], rows[-1], strict=True))
    assert flat["95% interval"] == "none" and flat["Estimator"] != "undefined"
    figure = Page(chart_svg(result.plot("forest"))).text
    assert "(no interval)" in figure and "never varies in 'flat'" in figure
    assert "never varies" in result.plot().description
    text = " ".join(str(result).split())
    assert "In 'flat' the outcome never varies" in text and "% in 'flat'" not in text


@pytest.mark.parametrize("name", ["falsification", "overlap"])
def test_a_tall_chart_is_legible_in_word_and_loses_no_group(name):
    data = cases.study(1600).assign(ward=np.resize([f"w{n:02}" for n in range(40)], 1600))
    figures = _figures(OUTPUTS[name], cases.supplied(data, groups="ward")._analysis, View())
    texts = [Page(figure.svg).texts for figure in figures]
    wards = [text for own in texts for text in own if re.fullmatch(r"(ward: )?w\d\d", text)]
    assert [ward[-3:] for ward in wards] == sorted(set(data.ward)) and len(figures) > 1
    ticks = [{text for text in own if re.fullmatch(r"−?[\d.]+", text)} for own in texts]
    assert ticks[0] and all(own == ticks[0] for own in ticks)
    (shape,) = docx.Document(io.BytesIO(word_file(Document("", figures[:1])))).inline_shapes
    assert shape.width.mm > 130 and shape.height.mm <= 245


def test_word_says_where_a_figure_has_letters_with_no_font():
    svg = chart_svg(gw.pool_splits([[1, 2]], [np.eye(2)], labels=["\u0379"]).plot())
    with pytest.warns(gw.GroupwiseWarning, match="no font"):
        contents = word_file(Document("", [Figure(svg, "")]))
    assert "no font" in read(contents, "docx")[0]
