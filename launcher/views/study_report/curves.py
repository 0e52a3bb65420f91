"""points.csv as curves: for each metric, one against the first key for each block and each other value."""

import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from launcher.experiments.results.files import reading
from launcher.experiments.studies.axes import Axis
from launcher.experiments.studies.metrics import CEILING, LEADING, METRICS
from launcher.experiments.studies.tables import POINTS, read_table


class Point(NamedTuple):
    place: int
    """Among the first key's values."""
    runs: int
    mean: float
    low: float | None
    high: float | None


@dataclass
class Curve:
    others: list[str]
    """The other keys' values, as a legend has them."""
    blocks: dict[str, None] = field(default_factory=dict)
    """Its block's name, which changes along the curve where the first key is the mode."""
    points: list[Point] = field(default_factory=list)
    label: str = ""
    ceiling: list[Point] = field(default_factory=list)


def read_curves(folder: Path, axes: list[Axis]) -> dict[str, list[Curve]]:
    """By metric, for those that are charted and that something measured."""
    found: dict[str, dict[tuple[tuple[str, ...], int], Curve]] = {}
    rows = read_table(folder, POINTS)
    with reading(folder / POINTS):
        try:
            for values, together in itertools.groupby(rows, key=lambda row: tuple(row[axis.key] for axis in axes)):
                blocks: dict[str, int] = {}
                for row in together:
                    if row["metric"] in METRICS and not METRICS[row["metric"]].charted and row["metric"] != CEILING:
                        continue
                    number = blocks.setdefault(row["block"], len(blocks))
                    others = [_spell(axis, value) for axis, value in zip(axes[1:], values[1:], strict=True)]
                    curve = found.setdefault(row["metric"], {}).setdefault((values[1:], number), Curve(others))
                    curve.blocks[row["block"]] = None
                    if row["mean"]:
                        low, high = (float(row[end]) if row[end] else None for end in ("low", "high"))
                        place = axes[0].values.index(values[0]) if axes else 0
                        curve.points.append(Point(place, int(row["runs"]), float(row["mean"]), low, high))
        except KeyError as error:
            raise ValueError(f"it has no column {error.args[0]}") from None
    for curves in found.values():
        several = len({number for _, number in curves}) > 1
        for (_, number), curve in curves.items():
            name = next(iter(curve.blocks)) if len(curve.blocks) == 1 else f"block {number + 1}"
            curve.label = ", ".join(dict.fromkeys([name] * (several or not curve.others) + curve.others))
    for which, curve in found.pop(CEILING, {}).items():
        found[LEADING][which].ceiling = curve.points
    ordered = sorted(found.items(), key=lambda item: item[0] != LEADING)
    return {metric: list(curves.values()) for metric, curves in ordered if any(c.points for c in curves.values())}


def leading_metric(folder: Path, axes: list[Axis]) -> tuple[str, list[Curve]] | None:
    """The first that tells the points apart, or else the first."""
    charted = read_curves(folder, axes).items()
    return min(charted, key=lambda item: len({p.mean for c in item[1] for p in c.points}) == 1, default=None)


def _spell(axis: Axis, value: str) -> str:
    """A name speaks for itself, and a number does not."""
    return value if axis.numbers is None and value not in ("true", "false") else f"{axis.key} = {value}"
