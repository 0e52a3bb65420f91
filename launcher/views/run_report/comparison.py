"""The table that sets the traffic blocks side by side: a row for each measure, a column for each block."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from launcher.experiments.results.summary_file import BlockSummary
from launcher.views.wording.figures import amount, count, percent


@dataclass(frozen=True)
class Cell:
    text: str
    bar: float | None
    """From 0 to 1, where the row has bars."""
    alarming: bool


@dataclass(frozen=True)
class Measure:
    label: str
    value: Callable[[BlockSummary], float | None]
    spell: Callable[[Any], str] = amount
    bars: bool = False
    full: float | None = None
    """What a full bar stands for; the row's largest value if None."""
    bad: bool = False

    def cells(self, blocks: Sequence[BlockSummary]) -> list[Cell]:
        values = [self.value(block) for block in blocks]
        full = self.full or max(filter(None, values), default=1)
        return [
            Cell(self.spell(v), v / full if self.bars and v is not None else None, self.bad and bool(v)) for v in values
        ]


def _latency(key: str) -> Callable[[BlockSummary], float | None]:
    return lambda block: getattr(block.latency_ms, key, None)


def _one_way(key: str) -> Callable[[BlockSummary], float | None]:
    return lambda block: getattr(block.one_way_ms, key, None)


def _reason(reason: str) -> Measure:
    return Measure(reason, lambda block: block.reasons.get(reason, 0), count, bad=True)


_MESSAGES = [
    Measure("Share delivered", lambda block: block.share_delivered, percent, bars=True, full=1),
    Measure("Sent", lambda block: block.sent, count),
    Measure("Delivered", lambda block: block.delivered, count),
    Measure("Failed", lambda block: block.failed, count, bad=True),
    Measure("Excused", lambda block: block.excused, count),
    Measure("Duplicates", lambda block: block.duplicates, count, bad=True),
    Measure("Corrupted", lambda block: block.corrupted, count, bad=True),
    Measure("Delivered a second", lambda block: block.per_second),
    Measure("Offered a second, while sending", lambda block: block.offered_per_second),
    Measure("Accepted a second, while sending", lambda block: block.accepted_per_second),
]
_FAIR = [
    Measure("Eligible", lambda block: block.eligible, count),
    Measure("Delivery ratio", lambda block: block.delivery_ratio, percent, bars=True, full=1),
    Measure("Ceiling: the ends were connected", lambda block: block.connected_ratio, percent, bars=True, full=1),
    Measure("Mean stretch", lambda block: block.stretch.mean if block.stretch else None),
    Measure("Most stretch", lambda block: block.stretch.max if block.stretch else None),
]
_COVERAGE = [Measure("Coverage of broadcasts", lambda block: block.coverage, percent, bars=True, full=1)]
_CONFIRMED = [Measure("Confirmed to the sender", lambda block: block.confirmed, count)]
_ROUND_TRIP = [
    Measure("Median", _latency("p50"), bars=True),
    Measure("90th percentile", _latency("p90"), bars=True),
    Measure("99th percentile", _latency("p99"), bars=True),
    Measure("Mean", _latency("mean")),
    Measure("Fastest", _latency("min")),
    Measure("Slowest", _latency("max")),
]
_ONE_WAY = [
    Measure("One-way median", _one_way("p50"), bars=True),
    Measure("One-way 99th percentile", _one_way("p99"), bars=True),
    Measure("One-way mean", _one_way("mean")),
]
_COST = [
    Measure("Data frames a message", lambda block: block.frames / block.sent if block.sent else None, bars=True),
    Measure("Data frames", lambda block: block.frames, count),
    Measure("Mean hops", lambda block: block.hops.mean if block.hops else None),
    Measure("Most hops", lambda block: block.hops.max if block.hops else None, count),
]
_TAPPED = [Measure("Frames read in the clear", lambda block: block.plaintexts, count)]


def compare(blocks: Sequence[BlockSummary], tapped: bool) -> dict[str, dict[str, list[Cell]]]:
    """Heading, then measure, then a cell for each block."""
    reasons = sorted({reason for block in blocks for reason in block.reasons})
    fair = _FAIR + _COVERAGE * any(block.coverage is not None for block in blocks)
    groups = {
        "Messages": _MESSAGES,
        "Due between live nodes, with nothing excused": fair if any(b.eligible for b in blocks) else [],
        "Why messages failed": [_reason(reason) for reason in reasons],
        "Round trip of confirmed messages, ms": _CONFIRMED + _ROUND_TRIP * any(b.latency_ms for b in blocks),
        "From due to delivered, ms": _ONE_WAY if any(b.one_way_ms for b in blocks) else [],
        "Cost": _COST,
        "At the taps": _TAPPED if tapped else [],
    }
    return {
        heading: {measure.label: measure.cells(blocks) for measure in measures}
        for heading, measures in groups.items()
        if measures
    }
