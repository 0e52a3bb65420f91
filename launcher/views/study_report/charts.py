"""One metric against the first key, sized for a page of a paper."""

import itertools
import warnings
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from launcher.experiments.studies.axes import Axis
from launcher.experiments.studies.metrics import is_share
from launcher.views.pictures import palette
from launcher.views.pictures.figure_style import house_style, line_styles, to_bytes
from launcher.views.study_report.curves import Curve

FORMATS = ("svg", "pdf")
MOST_CURVES = 24

_DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (5, 1.5, 1, 1.5)))
_WIDE_RANGE = 30
_MOST_MARKERS = 25
_LONGEST_LABEL = 40


def render(metric: str, label: str, axis: Axis | None, curves: list[Curve]) -> dict[str, bytes]:
    """By format."""
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure = chart(metric, label, axis, curves[:MOST_CURVES])
        return {kind: to_bytes(figure, kind, bbox_inches="tight", pad_inches=0.05) for kind in FORMATS}


def chart(metric: str, label: str, axis: Axis | None, curves: list[Curve]) -> Figure:
    figure = Figure(figsize=(5.2, 3.3))
    axes = figure.add_axes((0.12, 0.14, 0.86, 0.84))
    scale = 100 if is_share(metric) else 1
    handles = []
    for index, (curve, style, dashes) in enumerate(zip(curves, line_styles(), itertools.cycle(_DASHES))):
        if axis is not None and axis.numbers is not None:
            handles.append(_line(axes, axis.numbers, curve, scale, style | {"linestyle": dashes}))
        else:
            handles.append(_dots(axes, 0.6 * ((index + 0.5) / len(curves) - 0.5), curve, scale, style))
    names = [_literal(curve.label) for curve in curves]
    places = axis.numbers if axis and axis.numbers else range(len(axis.values) if axis else 1)
    for ceiling in dict.fromkeys(tuple(sorted((places[p.place], p.mean * 100) for p in c.ceiling)) for c in curves):
        if ceiling:
            line = axes.plot(*zip(*ceiling, strict=True), color=palette.MUTED, linewidth=2.5, marker="_", zorder=1.9)
            handles[len(curves) :], names[len(curves) :] = line, ["ceiling: ends connected"]
    _across(axes, axis)
    _up(axes, metric, [point.mean * scale for curve in curves for point in curve.points])
    axes.set_ylabel(_literal(label))
    axes.grid(color=palette.FAINT, linewidth=0.4)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    if len(names) > 1 or axis is None:
        columns = max(1, min(4, len(names), 72 // (max(map(len, names)) + 8)))
        axes.legend(
            handles, names, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, frameon=False, handlelength=2.8
        )
    return figure


def _line(axes: Axes, numbers: list[float], curve: Curve, scale: float, style: dict[str, Any]) -> Any:
    points = sorted(curve.points, key=lambda point: numbers[point.place])
    banded = [
        (numbers[p.place], p.low * scale, p.high * scale) for p in points if p.low is not None and p.high is not None
    ]
    if banded:
        places, lows, highs = zip(*banded, strict=True)
        # Opaque, since journals refuse transparency; the edges are drawn again so that no band hides another.
        axes.fill_between(places, lows, highs, color=palette.tint(style["color"], 0.16), linewidth=0, zorder=0.2)
        axes.plot(places, lows, places, highs, color=palette.tint(style["color"], 0.5), linewidth=0.4, zorder=1.8)
        if len(banded) == 1:
            axes.vlines(places, lows, highs, color=style["color"], linewidth=1)
    across, means = [numbers[p.place] for p in points], [p.mean * scale for p in points]
    return axes.plot(across, means, markersize=5, markevery=1 + len(points) // _MOST_MARKERS, **style)[0]


def _dots(axes: Axes, shift: float, curve: Curve, scale: float, style: dict[str, Any]) -> Any:
    for point in curve.points:
        if point.low is not None and point.high is not None:
            axes.vlines(point.place + shift, point.low * scale, point.high * scale, color=style["color"], linewidth=1.2)
    places, means = [p.place + shift for p in curve.points], [p.mean * scale for p in curve.points]
    return axes.plot(places, means, linestyle="none", **style)[0]


def _across(axes: Axes, axis: Axis | None) -> None:
    if axis is None:
        axes.set(xticks=[], xlim=(-0.5, 0.5))
        return
    axes.set_xlabel(_literal(axis.label))
    if axis.numbers is None:
        names = [_literal(value.replace("rho", "ρ") if axis.key == "alpha" else value) for value in axis.values]
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 55 else {}
        axes.set_xticks(range(len(names)), names, **slant)
        axes.set_xlim(-0.5, len(names) - 0.5)
        return
    ordered = sorted(axis.numbers)
    if ordered[0] > 0 and ordered[-1] >= _WIDE_RANGE * ordered[0] and ordered[len(ordered) // 2] < ordered[-1] / 4:
        axes.set_xscale("log")
    elif all(number == int(number) for number in ordered):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))


def _up(axes: Axes, metric: str, means: list[float]) -> None:
    low, high = axes.get_ylim()
    if is_share(metric):
        low = max(0.0, min(low, 99.0))
        axes.set_ylim(low, 100 + (100 - low) * 0.03)
    elif metric.endswith("_ms") and min(means) > 0 and max(means) >= _WIDE_RANGE * min(means):
        axes.set_yscale("log")
        axes.set_ylim(min(means) / 1.5, max(means) * 1.5)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if max(means) < 1000 * min(means) else (1,)))
        axes.yaxis.set_minor_formatter(NullFormatter())
    elif min(means) >= 0:
        axes.set_ylim(0, max(high, 1.05 * max(means)) or 1)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))


def _literal(text: str) -> str:
    """A user's words, which matplotlib must not take for a formula, or for a line to hide from the legend."""
    text = "".join(c if c.isprintable() else " " for c in text)
    text = text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"
    return " " * text.startswith("_") + text.replace("$", r"\$")
