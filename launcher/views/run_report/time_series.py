"""messages.csv, boiled down to figures for each node and each stretch of time.

What always holds:
- Memory grows with the nodes and the traffic blocks, never with the rows.
- Counts are exact, and agree with the summary or the folder is refused.
- A percentile is within 1% of the nearest-rank value: latencies are counted in buckets 2% wide.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from ejnode.errors import quoted
from launcher.experiments.results.files import MESSAGES, Addresses, reading
from launcher.experiments.results.messages_file import open_messages
from launcher.experiments.results.summary_file import OUTCOMES, Summary

_COLUMNS = ("block", "source", "destination", "sent_s", "outcome", "latency_ms", "warmup")
_MOST_BINS = 100
_FEWEST_BINS = 20
_BUCKET = math.log(1.02)
_SHORTEST_MS = 1e-6  # stands in for 0, which has no logarithm


class BlockSeries:
    """One traffic block over time. A message counts in the bin in which it was sent."""

    def __init__(self, bins: int) -> None:
        self.counts = [[0] * bins for _ in OUTCOMES]
        self.buckets: list[dict[int, int]] = [defaultdict(int) for _ in range(bins)]

    def percentiles(self, percent: int) -> list[float | None]:
        return [_percentile(buckets, percent) for buckets in self.buckets]


class BinnedMessages:
    def __init__(self, summary: Summary, addresses: Addresses, span: float) -> None:
        """No message was sent after `span` seconds."""
        self.width = _bin_width(summary, span)
        self.bins = max(1, math.ceil(span / self.width))
        self.series = [BlockSeries(self.bins) for _ in summary.traffic]
        nodes = addresses.network.size
        self.sent_by = [[0] * nodes for _ in OUTCOMES]
        self.sent_to = [[0] * nodes for _ in OUTCOMES]
        self.confirmed = [0] * nodes
        self.total_ms = [0.0] * nodes
        self._addresses = addresses

    def add(self, rows: Iterable[tuple[str, ...]]) -> None:
        # One flat loop with its look-ups hoisted, for it runs a million times.
        blocks = {str(number): series for number, series in enumerate(self.series, 1)}
        outcomes = {outcome: index for index, outcome in enumerate(OUTCOMES)}
        nodes, width, last = self._addresses, self.width, self.bins - 1
        for block, source, destination, sent, outcome, latency, warmup in rows:
            if warmup == "1":
                continue
            series, kind, sender = blocks[block], outcomes[outcome], nodes[source]
            # The nudge keeps 0.3 / 0.1 = 2.999... out of the bin before its own.
            if not 0 <= (when := int(float(sent) / width + 1e-9)) <= last:
                when = 0 if when < 0 else last
            series.counts[kind][when] += 1
            self.sent_by[kind][sender] += 1
            if destination:
                self.sent_to[kind][nodes[destination]] += 1
            if latency:
                ms = float(latency)
                series.buckets[when][round(math.log(ms or _SHORTEST_MS) / _BUCKET)] += 1
                self.confirmed[sender] += 1
                self.total_ms[sender] += ms

    def trim(self) -> None:
        """Drops the bins after the last message, in which the run only waited for answers."""
        used = [when for series in self.series for counts in series.counts for when, sent in enumerate(counts) if sent]
        self.bins = max(used, default=0) + 1
        for series in self.series:
            series.counts = [counts[: self.bins] for counts in series.counts]
            series.buckets = series.buckets[: self.bins]


def read_binned_messages(folder: Path, summary: Summary, addresses: Addresses) -> BinnedMessages:
    with open_messages(folder, ("sent_s", "warmup")) as rows:
        first = next((float(sent) for sent, warmup in rows if warmup != "1"), math.inf)
    span = min(summary.duration, (max(0.0, first) + summary.seconds) * 1.001)  # so that the last has a bin of its own
    while True:  # once, unless the traffic ended so early that narrower bins would suit it
        binned = BinnedMessages(summary, addresses, span)
        with open_messages(folder, _COLUMNS) as rows:
            binned.add(rows)
        binned.trim()
        span = binned.bins * binned.width
        if _bin_width(summary, span) >= binned.width:
            break
    with reading(folder / MESSAGES):
        _check_against(summary, binned)
    return binned


def _check_against(summary: Summary, binned: BinnedMessages) -> None:
    for block, series in zip(summary.traffic, binned.series, strict=True):
        for outcome, claimed, counts in zip(OUTCOMES, block.outcomes, series.counts, strict=True):
            if sum(counts) != claimed:
                raise ValueError(
                    f"it has {sum(counts):,} {outcome} in {quoted(block.name)}, and summary.json {claimed:,}"
                )


def _bin_width(summary: Summary, span: float) -> float:
    """A round number of seconds, wide enough for about ten messages of the largest block."""
    largest = max((block.sent for block in summary.traffic), default=0)
    least = span / min(_MOST_BINS, max(_FEWEST_BINS, largest // 10))
    least = max(least, min(0.001, summary.seconds / _MOST_BINS or 0.001))  # however close together they were sent
    widths = (digit * 10**power / 10**9 for power in itertools.count() for digit in (1, 2, 5))
    return float(next(width for width in widths if width >= least))


def _percentile(buckets: dict[int, int], percent: int) -> float | None:
    remaining = math.ceil(sum(buckets.values()) * percent / 100)
    for bucket in sorted(buckets):
        remaining -= buckets[bucket]
        if remaining <= 0:
            return round(math.exp(bucket * _BUCKET), 9)
    return None
