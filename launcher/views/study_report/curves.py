"""points.csv as charts: for each metric, a curve for each block and for each value of the keys that are not across."""

import itertools
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from launcher.experiments.results.files import reading
from launcher.experiments.studies.axes import Axis
from launcher.experiments.studies.metrics import CEILING, LEADING, METRICS, PROGRAM_METRICS, Metric, describe_metric
from launcher.experiments.studies.summary_file import StudySummary
from launcher.experiments.studies.tables import POINTS, PROGRAMS, read_table
from launcher.views.study_report.labels import Labels, file_name

_TRIALS = {LEADING: ("eligible",), CEILING: ("eligible",), "share_delivered": ("delivered", "failed")}
"""The counts of messages that each share is a share of."""


class Estimate(NamedTuple):
    runs: int
    mean: float
    low: float | None
    high: float | None


class Point(NamedTuple):
    place: int
    """Among the values of the key along which the curve runs."""
    x: float
    runs: int
    mean: float
    low: float | None
    high: float | None
    """The interval is cut to what is possible."""
    margin: float | None
    """Half its width before that."""
    ceiling: float | None
    saturated: bool
    messages: int | None
    """For a share of messages, how many there were in all its runs."""
    confirmed: float | None
    """For a round trip, the share of the delivered messages that had one."""


@dataclass
class Curve:
    parts: list[str]
    """Its block and the other keys' values, in words. Each curve of a chart has as many."""
    points: list[Point] = field(default_factory=list)

    @property
    def label(self) -> str:
        return ", ".join(dict.fromkeys(self.parts))


@dataclass
class Chart:
    metric: str
    kind: Metric
    label: str
    file: str
    """Its files' name, without the format."""
    along: str
    values: list[str]
    """The key along which the curves run, and its values as a table has them."""
    x_label: str
    ticks: list[str] | None
    """Where x is no amount."""
    curves: list[Curve]
    asked_for: bool
    """Whether it has files even if it never varies: the user named it, or an earlier release drew them all."""

    @property
    def points(self) -> list[Point]:
        return [point for curve in self.curves for point in curve.points]

    @property
    def least_confirmed(self) -> float:
        return min((point.confirmed for point in self.points if point.confirmed is not None), default=1.0)

    @property
    def varies(self) -> bool:
        return len({end for p in self.points for end in (p.low, p.mean, p.high) if end is not None}) > 1 or any(
            point.ceiling not in (None, point.mean) for point in self.points
        )


class _Block(NamedTuple):
    """One block at one point."""

    places: tuple[int, ...]
    number: int
    name: str
    figures: dict[str, Estimate]

    def mean(self, metric: str) -> float | None:
        return self.figures[metric].mean if metric in self.figures else None


def read_charts(folder: Path, study: StudySummary) -> list[Chart]:
    """Those that [chart] names, or else all that something measured, with the delivery ratio first."""
    blocks = _read_blocks(folder, study.axes)
    own = {name: None for b in blocks if b.name == PROGRAMS for name in b.figures if name != "nodes"}
    measured = dict.fromkeys(name for block in blocks for name in block.figures)
    usual = [name for name in measured if name in own or name not in METRICS or METRICS[name].charted]
    metrics = [name for name in study.chart.metrics if name in measured] or sorted(usual, key=lambda m: m != LEADING)
    x = study.chart.x if study.chart.x in measured and study.chart.x not in (a.key for a in study.axes) else None
    along, labels, taken = _along(study, blocks, x), Labels(study.chart.labels), set[str]()
    charts = []
    for metric in metrics:
        of_check = metric in own and metric not in PROGRAM_METRICS
        kind = describe_metric(metric, of_check)
        counted = [b for b in blocks if metric in b.figures and not (kind.of_run and b.number)]
        curves = _curves(counted, study.axes, along, x, metric, kind, labels)
        axis = study.axes[along] if study.axes else Axis("", "", ["all runs"], None)
        x_label = labels.of_metric(x, describe_metric(x, x in own)) if x else labels.of_key(axis)
        ticks = None if x or axis.numbers else [labels.of_value(axis, value) for value in axis.values]
        if any(curve.points for curve in curves):
            charts.append(Chart(
                metric, kind, labels.of_metric(metric, kind), file_name(metric, taken), axis.key, axis.values, x_label,
                ticks, curves, of_check or metric in study.chart.metrics or "nodes" not in measured,
            ))  # fmt: skip
    return charts


def _read_blocks(folder: Path, axes: list[Axis]) -> list[_Block]:
    blocks: list[_Block] = []
    places = [{value: place for place, value in enumerate(axis.values)} for axis in axes]
    rows = read_table(folder, POINTS)
    with reading(folder / POINTS):
        try:
            for values, together in itertools.groupby(rows, key=lambda row: tuple(row[axis.key] for axis in axes)):
                by_name: defaultdict[str, dict[str, Estimate]] = defaultdict(dict)
                for row in together:
                    figures = by_name[row["block"]]
                    if row["mean"]:
                        low, high = (float(row[end]) if row[end] else None for end in ("low", "high"))
                        figures[row["metric"]] = Estimate(int(row["runs"]), float(row["mean"]), low, high)
                at = tuple(known[value] for known, value in zip(places, values, strict=True))
                blocks += [_Block(at, number, *pair) for number, pair in enumerate(by_name.items())]
        except KeyError as error:
            raise ValueError(f"it has no column or value {error.args[0]}") from None
    return blocks


def _along(study: StudySummary, blocks: list[_Block], x: str | None) -> int:
    """The key that [chart] names, or the one that moves its metric most, or else the first."""
    keys = [axis.key for axis in study.axes]
    if x is None:
        return keys.index(study.chart.x) if study.chart.x in keys else 0

    def spread(index: int) -> float:
        lines = defaultdict(list)
        for block in blocks:
            if (mean := block.mean(x)) is not None:
                lines[block.number, block.places[:index], block.places[index + 1 :]].append(mean)
        return max(max(line) - min(line) for line in lines.values())

    return max(range(len(keys)), key=spread, default=0)


def _curves(
    blocks: list[_Block], axes: list[Axis], along: int, x: str | None, metric: str, kind: Metric, labels: Labels
) -> list[Curve]:
    lines: defaultdict[tuple[tuple[int, ...], int], list[_Block]] = defaultdict(list)
    for block in blocks:
        lines[block.places[:along] + block.places[along + 1 :], block.number].append(block)
    others, numbers = axes[:along] + axes[along + 1 :], axes[along].numbers if axes else None
    named = len({number for _, number in lines}) > 1 or not others
    curves = []
    for (places, number), line in sorted(lines.items()):
        # A block that has no name of its own changes its name with its mode.
        name = labels.of_block(line[0].name) if len({block.name for block in line}) == 1 else f"block {number + 1}"
        name = "the run" if kind.of_run else name
        parts = [labels.in_legend(axis, axis.values[place]) for axis, place in zip(others, places, strict=True)]
        curves.append(curve := Curve([name] * named + parts))
        for block in line:
            place = block.places[along] if axes else 0
            if (across := block.mean(x) if x else numbers[place] if numbers else place) is not None:
                curve.points.append(_point(place, across, block, metric, kind))
        curve.points.sort(key=lambda point: point.x)
    for same in ([curve for curve in curves if curve.label == label] for label in {curve.label for curve in curves}):
        for index, curve in enumerate(same if len(same) > 1 else [], 1):
            curve.parts[0] += f" ({index})"
    return curves


def _point(place: int, x: float, block: _Block, metric: str, kind: Metric) -> Point:
    runs, mean, low, high = block.figures[metric]
    margin = None if high is None else high - mean
    if low is not None and high is not None:
        low, high = max(low, kind.least), min(high, 1.0) if kind.share else high
    counts = [block.figures[name] for name in _TRIALS.get(metric, ()) if name in block.figures]
    messages = round(sum(count.mean * count.runs for count in counts)) if counts else None
    ceiling = block.mean(CEILING) if metric == LEADING else None
    saturated = kind.under_load and (block.mean("saturated") or 0) >= 0.5
    heard, delivered = block.mean("confirmed"), block.mean("delivered")
    confirmed = min(1.0, heard / delivered) if heard and delivered and metric.startswith("latency_") else None
    return Point(place, x, runs, mean, low, high, margin, ceiling, saturated, messages, confirmed)
