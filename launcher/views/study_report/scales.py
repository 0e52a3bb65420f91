"""The axes of a chart: their units, limits and ticks."""

import itertools
import math
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from launcher.views.study_report.curves import Chart

_WIDE_RANGE = 30
_FEW = 6
_UNITS = {"(s)": ("(ms)", "(μs)", "(ns)"), "(ms)": ("(μs)", "(ns)")}
_GAP = 4
"""Pixels between two labels."""


@dataclass(frozen=True)
class Scale:
    label: str
    factor: float
    """From the figures in the tables to those on the axis."""
    low: float
    high: float
    log: bool = False
    whole: bool = False
    ticks: tuple[float, ...] = ()
    """The values themselves, where they are few and evenly spaced."""


def across(chart: Chart) -> Scale:
    if chart.ticks is not None:
        return Scale(chart.x_label, 1, -0.5, len(chart.ticks) - 0.5)
    label, factor = _unit(chart.x_label, max(point.x for point in chart.points))
    xs = sorted({point.x * factor for point in chart.points})
    if xs[0] > 0 and xs[-1] >= _WIDE_RANGE * xs[0] and xs[(len(xs) - 1) // 2] < xs[-1] / 4:
        room = (xs[-1] / xs[0]) ** 0.04
        return Scale(label, factor, xs[0] / room, xs[-1] * room, log=True)
    room = (xs[-1] - xs[0]) * 0.05 or abs(xs[0]) / 10 or 1
    even = len(xs) <= _FEW and len({f"{b - a:.6g}" for a, b in itertools.pairwise(xs)}) == 1
    ticks = tuple(xs) if even and all(float(f"{x:.4g}") == round(x, 9) for x in xs) else ()
    return Scale(label, factor, xs[0] - room, xs[-1] + room, whole=all(x == int(x) for x in xs), ticks=ticks)


def up(chart: Chart) -> Scale:
    label, factor = (chart.label, 100.0) if chart.kind.share else _unit(chart.label, max(p.mean for p in chart.points))
    means = [point.mean * factor for point in chart.points]
    ends = [end * factor for p in chart.points for end in (p.low, p.mean, p.high, p.ceiling) if end is not None]
    low, high = min(ends), max(ends)
    if chart.kind.share:
        low = min(low, 99.0)
        return Scale(label, factor, low - (100 - low) * 0.04, 100 + (100 - low) * 0.04)
    if chart.metric.endswith("_ms") and min(means) > 0 and max(means) >= _WIDE_RANGE * min(means):
        # An interval may reach 0, which a log scale does not have: it runs off the edge.
        return Scale(label, factor, max(low, min(means) / 2) / 1.3, min(high, max(means) * 3) * 1.3, log=True)
    low = min(low, 1 if chart.metric.startswith("stretch_") else max(chart.kind.least, 0))
    room = (high - low) * 0.05 or 1
    return Scale(label, factor, low and low - room, high + room)


def set_up(axes: Axes, scale: Scale) -> None:
    axes.set(yscale="log" if scale.log else "linear", ylim=(scale.low, scale.high))
    _set_ticks(axes.yaxis, scale)


def set_across(axes: Axes, scale: Scale, names: list[str] | None) -> None:
    axes.set(xscale="log" if scale.log else "linear", xlim=(scale.low, scale.high))
    if scale.label or names:
        _set_ticks(axes.xaxis, scale)
    if names or not scale.label:
        axes.set_xticks(range(len(names or ())), names or [])


def part_tick_labels(figure: Figure, grid: list[Axes]) -> bool:
    """Turns the labels under the panels until none touches the next, or thins them out. Tells whether it had to."""
    last = grid[-1]
    low, high = last.get_xlim()
    labels = [label for label in last.get_xticklabels() if low <= label.get_position()[0] <= high]
    boxes = [label.get_window_extent() for label in labels]
    if all(left.x1 + _GAP <= right.x0 for left, right in itertools.pairwise(boxes)):
        return False
    spacing = min(right.x0 + right.x1 - left.x0 - left.x1 for left, right in itertools.pairwise(boxes)) / 2
    tallest = max(box.height for box in boxes) + 1
    angle = next((angle for angle in (30, 45) if spacing * math.sin(math.radians(angle)) >= tallest), 90)
    if (step := math.ceil(tallest / spacing)) > 1:
        last.set_xticks([one.get_position()[0] for one in labels[::step]], [one.get_text() for one in labels[::step]])
    for label in (label for axes in grid for label in axes.get_xticklabels()):
        label.set(rotation=angle, ha="right", va="center" if angle == 90 else "top", rotation_mode="anchor")
    figure.set_figheight(
        figure.get_figheight() + max(box.width for box in boxes) * math.sin(math.radians(angle)) / figure.dpi
    )
    return True


def _set_ticks(axis: DrawnAxis, scale: Scale) -> None:
    if scale.log:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if scale.high < 1000 * scale.low else (1,)))
        axis.set_minor_formatter(NullFormatter())
    elif scale.ticks:
        axis.set_major_locator(FixedLocator(scale.ticks))
    else:
        axis.set_major_locator(MaxNLocator("auto", integer=scale.whole, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value + 0:,.10f}".rstrip("0").rstrip(".")))


def _unit(label: str, largest: float) -> tuple[str, float]:
    """Short times are shown in a smaller unit."""
    name, _, unit = label.rpartition(" ")
    factor = 1.0
    for smaller in _UNITS.get(unit, ()):
        if 0 < largest * factor < 0.1:
            label, factor = f"{name} {smaller}", factor * 1000
    return label, factor
