"""Draws a chart, sized for a page of a paper. Lines differ in marker and dashes, so that it also reads in grey."""

import itertools
import math
import textwrap
import warnings
from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from launcher.views.pictures import palette
from launcher.views.pictures.figure_style import LINE_COLOURS, house_style, to_bytes
from launcher.views.study_report import scales
from launcher.views.study_report.curves import Chart, Point
from launcher.views.study_report.panels import ChartPanel, arrange
from launcher.views.wording.figures import percent

_MARKERS = "os^DvPX<>h*"
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (2.5, 1.5)))
_CEILING: dict[str, Any] = {"color": "#b4bac0", "linewidth": 3.2, "solid_capstyle": "butt", "zorder": 1.5}
_MOST_MARKERS = 25
_BAR_SPACING = 1.3
"""Points between the intervals of neighbouring lines."""
_LONGEST_LABEL = 200


def render_chart(chart: Chart, formats: Iterable[str]) -> dict[str, bytes]:
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure = draw_chart(chart)
        edges = figure.get_tightbbox().padded(0.05)
        return {kind: to_bytes(figure, kind, bbox_inches=edges) for kind in formats}


def draw_chart(chart: Chart) -> Figure:
    panels = arrange(chart.curves)
    entries = dict.fromkeys(entry for panel in panels for entry in panel.curves)
    cycles = zip(*map(itertools.cycle, (LINE_COLOURS, _MARKERS, _DASHES)), strict=False)
    styles = {
        entry: {"color": colour, "marker": marker, "linestyle": "none" if chart.ticks else dashes}
        | {"markerfacecolor": "none", "linewidth": 1.2, "markersize": 5}
        for entry, (colour, marker, dashes) in zip(entries, cycles, strict=False)
    }
    columns = 1 if len(panels) == 1 else 2 if len(panels) in (2, 4) else 3
    rows = math.ceil(len(panels) / columns)
    width = min(5.2, 1.4 + 0.7 * len(chart.points)) if chart.ticks else 5.2
    figure = Figure(figsize=(width, 3.3) if columns == 1 else (7, 0.6 + 2.1 * rows))
    FigureCanvasAgg(figure)  # which measures text
    grid = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)
    x, y = scales.across(chart), scales.up(chart)
    for index, (axes, panel) in enumerate(zip(grid, panels, strict=False)):
        _draw_panel(axes, panel, styles, x.factor, y, categories=chart.ticks is not None)
        axes.set_title(_literal(panel.title, 110 // columns), fontsize="medium")
        axes.tick_params(labelbottom=index + columns >= len(panels))
    for axes in grid[len(panels) :]:
        axes.remove()
    grid = grid[: len(panels)]
    scales.set_up(grid[0], y)
    if chart.least_confirmed < 1:
        note = f"Of confirmed messages only, which are as few as {percent(chart.least_confirmed)} of those delivered."
        figure.text(0.53, 0, note, ha="center", va="top", fontsize="small")
    scales.set_across(grid[0], x, [_literal(tick, 24) for tick in chart.ticks] if chart.ticks and chart.along else None)
    if columns == 1:
        grid[0].set(xlabel=_literal(x.label, int(15 * width)), ylabel=_literal(y.label, 46))
    else:
        figure.supxlabel(_literal(x.label, 100), fontsize="medium")
        figure.supylabel(_literal(y.label, 40 * rows), fontsize="medium")
    layout = ConstrainedLayoutEngine()  # run here, since a figure that had it would run it again for each format
    layout.execute(figure)
    if scales.part_tick_labels(figure, grid):
        layout.execute(figure)
    _draw_legend(figure, chart, styles)
    return figure


def _draw_panel(
    axes: Axes, panel: ChartPanel, styles: dict[str, dict[str, Any]], factor: float, y: scales.Scale, categories: bool
) -> None:
    ceilings: dict[tuple[tuple[float, float], ...], None] = {}
    for index, (entry, style) in enumerate(styles.items()):
        if entry not in panel.curves:
            continue
        points, side = panel.curves[entry].points, index - (len(styles) - 1) / 2
        across = [point.x + 0.7 * side / len(styles) if categories else point.x * factor for point in points]
        means = [point.mean * y.factor for point in points]
        saturated = [place for place, point in enumerate(points) if point.saturated]
        axes.plot(across, means, markevery=1 if categories else 1 + len(points) // _MOST_MARKERS, **style)
        if saturated:
            filled: dict[str, Any] = style | {"linestyle": "none", "markerfacecolor": style["color"]}
            axes.plot(across, means, markevery=saturated, **filled)
        _draw_intervals(axes, across, points, y, style["color"], 0 if categories else side * _BAR_SPACING)
        ceilings[tuple((p.x * factor, p.ceiling * y.factor) for p in points if p.ceiling is not None)] = None
    for ceiling in filter(None, ceilings):
        places, heights = zip(*ceiling, strict=True)
        style = _CEILING | {"linewidth": 3.2 if len(ceilings) == 1 else 1.6}
        if categories or len(places) == 1:
            reach = 0.42 if categories else abs(places[0]) / 50 or 0.02
            axes.hlines(
                heights, [p - reach for p in places], [p + reach for p in places], _CEILING["color"], lw=3.2, zorder=1.5
            )
        else:
            axes.plot(places, heights, **style)
    axes.grid(axis="y" if categories else "both", color=palette.tint(palette.FAINT, 0.7), linewidth=0.4)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_intervals(
    axes: Axes, across: list[float], points: list[Point], y: scales.Scale, colour: str, shift: float
) -> None:
    """As bars, each line's a little to one side, so that none hides another."""
    bars = [
        (place, max(point.low * y.factor, y.low), min(point.high * y.factor, y.high))
        for place, point in zip(across, points, strict=True)
        if point.low is not None and point.high is not None and point.low < point.high
    ]
    if bars:
        beside = offset_copy(axes.transData, axes.get_figure(), x=shift, units="points")  # type: ignore[arg-type]
        xs = [x for place, _, _ in bars for x in (place, place, math.nan)]
        ys = [end for _, low, high in bars for end in (low, high, math.nan)]
        axes.add_artist(Line2D(xs, ys, color=colour, lw=0.7, marker="_", ms=2.6, mew=0.7, transform=beside))


def _draw_legend(figure: Figure, chart: Chart, styles: dict[str, dict[str, Any]]) -> None:
    """Above the figure, in as many columns as fit across it."""
    entries = {entry: Line2D([], [], **style) for entry, style in styles.items() if len(styles) > 1 or not chart.along}
    if any(point.ceiling is not None for point in chart.points):
        entries = entries or {entry: Line2D([], [], **style) for entry, style in styles.items()}
        entries["ceiling (ends connected)"] = Line2D([], [], **_CEILING)
    if any(point.saturated for point in chart.points):
        entries["filled: past saturation"] = Line2D([], [], color=palette.INK, marker="o", ms=5, linestyle="none")
    names = [_literal(name, 70) for name in entries]
    for columns in range(min(5, len(names)), 0, -1):
        legend = figure.legend(
            entries.values(), names, loc="lower center", bbox_to_anchor=(0.53, 0.99), ncols=columns, frameon=False,
            handlelength=2.6, columnspacing=1.2, borderaxespad=0,
        )  # fmt: skip
        if columns == 1 or legend.get_window_extent().width <= 0.96 * figure.bbox.width:
            return
        legend.remove()


def _literal(text: str, width: int) -> str:
    """A user's words, which matplotlib must not take for a formula, or for a line to hide from the legend."""
    text = "".join(c if c.isprintable() else " " for c in text)
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: _LONGEST_LABEL // 2]}…{text[-_LONGEST_LABEL // 2 :]}"
    return " " * text.startswith("_") + textwrap.fill(text, width).replace("$", r"\$")
