"""What the chapters share: a few plain charts, and the check of an exercise's answer.

It stays in the folder of the chapters, and is no part of the library.
"""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import altair as alt
import ipywidgets as widgets
import numpy as np
import pandas as pd

alt.renderers.enable("svg")  # draws charts on this machine, with no network

ORANGE, BLUE, GREEN = "#D55E00", "#0072B2", "#009E73"
GREY, PURPLE, INK = "#7F8891", "#B8589A", "#222222"
ESTIMATORS = {"semiparametric": ORANGE, "nonparametric": BLUE, "combined": GREEN}
ARMS = alt.Scale(domain=[0, 1], range=[GREY, PURPLE])
INTERVAL = ["estimate", "std_error", "conf_low", "conf_high"]


def stack(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The estimate and interval in the first row of each table, under that table's name."""
    return pd.DataFrame({name: table[INTERVAL].iloc[0] for name, table in tables.items()}).T


def dashes(**place: float) -> Any:
    """A dashed line across a chart, at `x=` or at `y=`."""
    channels = {axis: alt.datum(float(value)) for axis, value in place.items()}
    return alt.Chart({"values": [{}]}).mark_rule(strokeDash=[4, 3], color=INK).encode(**channels)


def intervals(table: pd.DataFrame, axis: str, description: str, truth: float | None = None) -> Any:
    """Each row's estimate and interval, with a line at zero or the truth. A miss is orange."""
    line = truth or 0
    rows = table[["estimate", "conf_low", "conf_high"]].assign(label=table.index.astype(str))
    missed = (rows["conf_low"] > line) | (rows["conf_high"] < line)
    rows = rows.assign(ink=missed.map({True: ORANGE, False: INK}) if truth is not None else INK)
    base = alt.Chart(rows.reset_index(drop=True), width=380, height=alt.Step(26)).encode(
        y=alt.Y("label:N", sort=None, title=None, axis=alt.Axis(labelLimit=300)),
        color=alt.Color("ink:N", scale=None),
    )
    x = alt.X("conf_low:Q", title=axis, scale=alt.Scale(zero=False), axis={"tickCount": 7})
    bars = base.mark_rule(strokeWidth=2).encode(x=x, x2="conf_high:Q")
    points = base.mark_circle(size=70, opacity=1).encode(x="estimate:Q")
    return alt.layer(bars, points, dashes(x=line), description=description)


def curves(table: pd.DataFrame, axis: str, description: str, *, line: float | None = None) -> Any:
    """Each column against the index, whose name is the title of the horizontal axis."""
    names = list(map(str, table.columns))
    rows = table.set_axis(names, axis=1).rename_axis("x").reset_index().melt("x", var_name="curve")
    spare = iter([INK, PURPLE, GREY, BLUE])
    colours = [ESTIMATORS.get(name) or next(spare) for name in names]
    legend = alt.Legend(title=None, labelLimit=300) if len(names) > 1 else None
    strokes = alt.Scale(domain=names, range=[[1, 0], [7, 3], [2, 2], [9, 2, 2, 2]])
    drawn = alt.Chart(rows, width=380, height=200).encode(
        x=alt.X("x:Q", title=str(table.index.name), scale=alt.Scale(zero=False, nice=False)),
        y=alt.Y("value:Q", title=axis, scale=alt.Scale(zero=False)),
        color=alt.Color("curve:N", scale=alt.Scale(domain=names, range=colours), legend=legend),
        strokeDash=alt.StrokeDash("curve:N", scale=strokes, legend=legend),
    )
    guides = [] if line is None else [dashes(y=line).mark_rule(color=GREY, opacity=0.6)]
    return alt.layer(*guides, drawn.mark_line(), description=description)


def slider(value: float, low: float, high: float, step: float) -> Any:
    """A slider for `interact`, which redraws when it is let go. Whole steps give whole numbers."""
    kind = widgets.IntSlider if isinstance(step, int) else widgets.FloatSlider
    return kind(value, min=low, max=high, step=step, continuous_update=False)


def check(exercise: str, answer: object) -> None:
    """Say whether a number answers an exercise, and give a hint if it does not."""
    if exercise not in ANSWERS:
        raise ValueError(f"There is no exercise {exercise!r}. Name one in quotes, as in '4.1'.")
    right, tolerance, hint = ANSWERS[exercise]
    if isinstance(answer, pd.Series | pd.DataFrame | np.ndarray) and answer.size == 1:
        answer = np.asarray(answer).item()
    if answer is ...:
        verdict = "put your answer in place of the three dots."
    elif not isinstance(answer, Real):
        verdict = f"the answer is one number, and this is a {type(answer).__name__}."
    else:
        value = float(answer)
        shown = f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 3):g}"
        close = math.isclose(value, right, rel_tol=0, abs_tol=tolerance)
        verdict = f"{shown} is right." if close else f"{shown} is not it. Hint: {hint}"
    print(f"Exercise {exercise}: {verdict}")


# Students: the answers follow. Each has its tolerance, which allows for another seed, and a hint.
ANSWERS: dict[str, tuple[float, float, str]] = {
    "1.1": (5, 1.2, "The score is `without` plus 5 for those whom the coin picks."),
    "1.2": (0, 0, "Compare `conf_low` and `conf_high` of `tidy('recommended')` with 5."),
    "1.3": (0.6, 0.5, "Use `covariates=['prior', 'mock']` and `tidy('semiparametric')`."),
    "2.1": (1.6, 0.1, "With both mistakes, the score is 2Y if treated and -2Y if not."),
    "2.2": (0.743, 0.005, "Use `LinearRegression` twice, and then `slope`."),
    "2.3": (0.434, 0.02, "`data.a.idxmax()` is the row. Keep `small_sample=False`."),
    "3.1": (0.66, 0.01, "The covariance is the correlation times both standard errors."),
    "3.2": (1.39, 0.01, "Try `overlap_effect` with one sign reversed."),
    "3.3": (2000, 400, "Get the standard error at one size, and scale it by the root of n."),
    "4.1": (672, 3, "Divide the pupils by the design effect."),
    "4.2": (1, 0.1, "Hand the clustered fit's `predictions()` to a fit without `cluster`."),
    "4.3": (32, 1.5, "Look at `df` in `tidy('nonparametric')`."),
    "5.1": (0.114, 0.003, "What is the chance that all 12 p-values exceed 0.01?"),
    "5.2": (2.87, 0.06, "Draw 20 normal numbers about 1 many times, and keep each largest."),
    "5.3": (0.5, 0.02, "It is like tossing two coins."),
    "6.1": (-0.15, 0.4, "Use `result.regroup('sex')`, and then `contrasts()`."),
    "6.2": (0.5, 0.3, "Subtract the new `overall()` estimate from the old one."),
    "6.3": (0.9, 0.03, "Use `survey.predictions().propensity` where `men.treat` is 0."),
    "7.1": (1900, 80, "The Monte Carlo error of a coverage c is the root of c (1 - c) / R."),
    "7.2": (0, 0, "Count the rows of those two estimators whose `se_ratio` is below 1."),
    "7.3": (0.947, 0.0015, "Coverage is the chance that a normal with mean b lies within 1.96."),
    "8.1": (2.816, 0.003, "Give each of the three groups the level 0.95 ** (1 / 3)."),
    "8.2": (12.9, 0.15, "Weight each estimate by one over its variance."),
    "8.3": (0.352, 0.003, "The combined estimate is w times one plus 1 - w times the other."),
    "9.1": (2.2, 0.25, "Compare `std_error` with and without 'pair' among the covariates."),
    "9.2": (5.4, 0.7, "Leave `weights` out, and take `overall()`."),
    "9.3": (4.5, 0.6, "Blank `nettfa` where it is over 50, and leave `missing_outcome` alone."),
    "10.1": (0.265, 0.005, "What is the chance that all six p-values exceed 0.05?"),
    "10.2": (1.5, 0.001, "Add the difference to the second group's risk, and then divide."),
    "10.3": (0.45, 0.01, "The richest third lies above `households.inc.quantile(2 / 3)`."),
    "11.1": (0.5, 0.015, "Only the control mean's variance is common to both effects."),
    "11.2": (0.3, 0.4, "Pass `measure='mean_time'` to `gw.survival`, and take `overall()`."),
    "11.3": (0.25, 0.001, "The offer moves 70% less 10% of people, and its effect is all theirs."),
    "12.1": (0.525, 0.475, "Use `gw.discover(3, by=['male', 'fsize'])` and `homogeneity()`."),
    "12.2": (2, 0.001, "The share of the way is the error's variance over the sum of both."),
    "12.3": (1.32, 0.08, "Use `argmax` in each draw, and take that group's estimate less truth."),
}
