"""Charts show the tables' numbers, draw offline and stay ordinary Altair charts."""

import json
import pickle
import re
from xml.etree import ElementTree

import altair as alt
import numpy as np
import pandas as pd
import pytest
import view_cases as cases
import vl_convert
from view_cases import KINDS, Page

import groupwise_nb as gw
from groupwise_nb.views.render.bundle import chart_svg

VEGA_LITE = "application/vnd.vegalite.v5+json"


def rows(chart):
    return pd.DataFrame(chart.data["values"])


def pooled():
    """The estimators agree in "Young" and are far apart in "Old"."""
    return gw.pool_splits(
        [[1, 3, 1.2, 6]], [np.diag([0.1, 0.2, 0.3, 0.4])], labels=["Young", "Old"]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_chart_is_valid_and_compiles_under_the_vega_lite_of_jupyterlab(kind):
    chart = cases.fitted().plot(kind)
    assert isinstance(chart, alt.LayerChart | alt.FacetChart)
    spec = json.loads(json.dumps(chart.to_dict(validate=True), allow_nan=False))
    assert vl_convert.vegalite_to_vega(spec, vl_version="5.20")["marks"]


def test_marks_are_drawn_where_the_numbers_are():
    """Read the picture as a reader would: against the ticks of its own axis."""
    chart = pooled().plot(estimator="nonparametric", intervals="pointwise", level=0.9)
    svg = ElementTree.fromstring(chart_svg(chart))

    def across(element):
        return float(re.match(r"translate\(([-\d.e]+)", element.get("transform"))[1])

    def marks(name):
        return [mark for group in svg.iter() if name in group.get("class", "") for mark in group]

    ticks = {mark.text: across(mark) for mark in marks("role-axis-label")}
    zero, unit = ticks["0"], (ticks["6"] - ticks["0"]) / 6
    points = sorted((across(mark) - zero) / unit for mark in marks("mark-symbol role-mark"))
    lengths = [float(mark.get("x2")) / unit for mark in marks("mark-rule role-mark")]
    assert points == pytest.approx([1.2, 6], abs=0.02)
    assert lengths == pytest.approx([0, *(2 * 1.6449 * np.sqrt([0.3, 0.4]))], abs=0.02)


def test_the_recommended_estimate_alone_is_filled():
    svg = chart_svg(pooled().plot())
    points = re.findall(r'<path aria-label="([^"]*)"[^>]*? fill="([^"]*)"', svg)
    filled = [re.search(r"estimator: (\w+)", said)[1] for said, fill in points if fill != "#FFFFFF"]
    assert len(points) == 6 and filled == ["combined", "nonparametric"]


@pytest.mark.parametrize(
    ("intervals", "drawn"),
    [("both", {"conf", "joint"}), ("pointwise", {"conf"}), ("joint", {"joint"})],
)
def test_the_kinds_of_interval(intervals, drawn):
    layers = json.dumps(pooled().plot(intervals=intervals).to_dict(validate=False)["layer"])
    assert set(re.findall(r'"x2": \{"field": "(\w+)_high"', layers)) == drawn


def test_the_falsification_interval_misses_zero_just_where_the_test_rejects():
    result = cases.few_clusters()
    p_value = result.falsification().p_value.iloc[0]
    for level, rejected in ((1 - p_value - 1e-6, True), (1 - p_value + 1e-6, False)):
        first = rows(result.plot("falsification", level=level)).iloc[0]
        assert (first.conf_low * first.conf_high > 0) == rejected == first.rejected


def test_the_weight_curve_joins_the_two_estimators():
    young = rows(pooled().plot("weights")).query("row == 0")
    curve = young[young.estimator.isna()]
    expected = np.sqrt(0.1 * curve.weight**2 + 0.3 * (1 - curve.weight) ** 2)
    assert np.allclose(curve.std_error, expected)
    assert young.query("estimator == 'combined'").weight.item() == pytest.approx(0.75)


@pytest.mark.parametrize("scale", [1, 0.04])
def test_overlap_is_the_weighted_histogram_of_each_arm(scale):
    data = cases.study().assign(w=lambda d: 1 + d.x4, propensity=lambda d: d.propensity * scale)
    bars = rows(cases.supplied(data, weights="w", clip=0).plot("overlap"))
    own = data[(data.group == "x1 > 1") & (data.a == 0)]
    bars = bars.query("row == 3 and arm == 'control'")
    assert len(bars) > 5 and (bars.signed < 0).all() and bars.share.sum() == pytest.approx(1)
    for bar in bars.itertuples():
        inside = own.propensity.between(bar.propensity_from, bar.propensity_to, inclusive="left")
        assert bar.share == pytest.approx(own.w[inside].sum() / own.w.sum())


def test_charts_carry_summaries_and_not_rows():
    large = cases.supplied(cases.study(10_000))
    for kind in KINDS:
        assert len(json.dumps(large.plot(kind).to_dict(validate=False))) < 30_000


def test_long_lists_are_cut_to_what_matters_and_say_so():
    chart, pairs = cases.hostile().plot("contrasts"), cases.hostile().contrasts()
    assert "28 clearest of 190" in chart.title["subtitle"][0]
    assert set(rows(chart).estimate) == set(pairs.sort_values("statistic", key=abs).estimate[-28:])
    chart, balance = cases.wide().plot("balance"), cases.wide().balance()
    assert "30 least balanced of 500" in chart.title["subtitle"][0]
    assert rows(chart).covariate[0] == balance.covariate[balance.smd_adjusted.abs().idxmax()]


def test_many_repeats_are_thinned_but_keep_their_extremes():
    data = cases.study(100)
    repeats = [data.assign(outcome_treated=data.outcome_treated + at) for at in range(60)]
    result = cases.supplied(data, groups=None, predictions=repeats)
    drawn = rows(result.plot("splits")).estimate.dropna()
    assert len(drawn) == 100
    assert (drawn.min(), drawn.max()) == tuple(result.splits().estimate.agg(["min", "max"]))


def test_labels_stay_text_and_in_the_order_of_the_table():
    svg = chart_svg(cases.hostile().plot())
    ElementTree.fromstring(svg)
    page = Page(svg)
    assert not {"script", "img", "i", "b"} & set(page.tags)
    wanted = [*cases.HOSTILE, r"two\nlines\x1b[31m", *cases.LABELS[-9:]]
    assert [text for text in page.texts if text in wanted] == wanted
    assert "wave 1" in page.text and "wave 2" in page.text
    assert f"Effect of a on {cases.OUTCOME} (difference in means)" in page.texts


@pytest.mark.parametrize(
    ("case", "kind", "reason"),
    [
        (cases.one_group, "contrasts", "one group"),
        (cases.one_group, "balance", "no covariates"),
        (cases.one_group, "learners", "predictions were supplied"),
        (cases.risks_among_treated, "weights", "only a nonparametric"),
        (cases.risks_among_treated, "falsification", "only a nonparametric"),
    ],
)
def test_a_chart_with_nothing_to_show_says_why(case, kind, reason):
    assert reason in Page(chart_svg(case().plot(kind))).text


def test_a_restyled_chart_draws_offline_and_leaves_altair_as_it_was():
    before = alt.renderers.active, alt.data_transformers.active, alt.theme.active
    chart = pooled().plot().properties(title="Mine", width=300).configure_axis(labelFontSize=17)
    bundle = pickle.loads(pickle.dumps(chart))._repr_mimebundle_()
    assert set(bundle) == {VEGA_LITE, "image/svg+xml", "text/plain"}
    assert ">Mine<" in bundle["image/svg+xml"] and 'font-size="17px"' in bundle["image/svg+xml"]
    assert '"url"' not in json.dumps(bundle[VEGA_LITE])
    assert VEGA_LITE in (pooled().plot() & pooled().plot("weights"))._repr_mimebundle_()
    assert (alt.renderers.active, alt.data_transformers.active, alt.theme.active) == before


def test_joined_charts_keep_their_own_colours():
    charts = [cases.plain().plot(kind) for kind in ("sensitivity", "overlap", "splits")]

    def colours(chart):
        return set(re.findall(r"#[0-9A-F]{6}", chart_svg(chart)))

    assert colours(charts[0] | charts[1] | charts[2]) == set().union(*map(colours, charts))


@pytest.mark.parametrize(
    ("suffix", "start"), [("svg", b"<svg"), ("png", b"\x89PNG"), ("pdf", b"%PDF")]
)
def test_a_chart_saves(tmp_path, suffix, start):
    pooled().plot().save(tmp_path / f"chart.{suffix}")
    assert (tmp_path / f"chart.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "efects"}, "Did you mean 'effects'"),
        ({"kind": "overlap"}, "needs the rows of a fit"),
        ({"kind": "weights", "level": 95}, "between 0 and 1"),
        ({"kind": "weights", "estimator": "best"}, "estimator must be"),
        ({"intervals": "all"}, "intervals must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(gw.InputError, match=message):
        pooled().plot(**options)
