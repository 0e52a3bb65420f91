"""Adds up judged messages into the figures of a block, or of a whole run."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from launcher.experiments.results.latencies import Latencies
from launcher.experiments.results.outcome_rules import Judgement
from launcher.experiments.results.summary_file import DELIVERED, EXCUSED, FAILED, Counts, Hops
from launcher.workers.traffic_records import SendRecord

Interval = tuple[float, float]


class Totals:
    def __init__(self, scratch: Path) -> None:
        """`scratch` is the stem of files that it may make."""
        self.receipts = 0
        self._latencies = Latencies(scratch.with_suffix(".round-trips"))
        self._one_ways = Latencies(scratch.with_suffix(".one-ways"))
        self._offered = self._accepted = 0
        self._sending = math.inf, -math.inf
        self._outcomes: Counter[str] = Counter()
        self._reasons: Counter[str] = Counter()
        self._hops: Counter[int] = Counter()
        self._confirmed = self._duplicates = self._corrupted = 0
        self._first, self._last = math.inf, -math.inf

    def sends_during(self, interval: Interval) -> None:
        self._sending = min(self._sending[0], interval[0]), max(self._sending[1], interval[1])

    def add(self, sends: Sequence[SendRecord], judgements: Sequence[Judgement], interval: Interval) -> None:
        """A message of the warm-up counts only as accepted, if it arrives in its block's sending interval."""
        self._accepted += sum([interval[0] <= j.arrived < interval[1] for j in judgements if j.arrived is not None])
        judgements = [j for send, j in zip(sends, judgements, strict=True) if not send.warmup]
        sends = [send for send in sends if not send.warmup]
        if not sends:
            return
        self._offered += sum([send.due < interval[1] for send in sends])
        self._one_ways.extend([j.one_way for j in judgements if j.one_way is not None])
        latencies = [j.latency for j in judgements if j.latency is not None]
        self._latencies.extend(latencies)
        self._confirmed += len(latencies)
        self._outcomes.update([j.outcome for j in judgements])
        self._reasons.update([j.reason for j in judgements if j.outcome == FAILED])
        self._hops.update([j.hops for j in judgements if j.hops is not None])
        self.receipts += sum([j.receipts for j in judgements])
        self._duplicates += sum([j.duplicates for j in judgements])
        self._corrupted += sum([j.corrupted for j in judgements])
        self._first = min(self._first, min([send.due for send in sends]))
        ends = [send.ended for send in sends] + [j.arrived for j in judgements if j.arrived is not None]
        self._last = max(self._last, max(ends))

    def counts(self, name: str, plaintexts: int) -> Counts:
        delivered, failed, sent = self._outcomes[DELIVERED], self._outcomes[FAILED], self._outcomes.total()
        seconds = round(self._last - self._first, 6) if sent else 0.0
        sending = self._sending[1] - self._sending[0]
        links = sum(hops * count for hops, count in self._hops.items())
        return Counts(
            name=name,
            sent=sent,
            delivered=delivered,
            failed=failed,
            excused=self._outcomes[EXCUSED],
            confirmed=self._confirmed,
            duplicates=self._duplicates,
            corrupted=self._corrupted,
            share_delivered=delivered / (delivered + failed) if delivered + failed else None,
            seconds=seconds,
            per_second=significant(delivered / seconds) if seconds else 0.0,
            latency_ms=self._latencies.describe(),
            hops=Hops(round(links / delivered, 3), max(self._hops)) if delivered else None,
            reasons=dict(self._reasons.most_common()),
            plaintexts=plaintexts,
            offered_per_second=significant(self._offered / sending) if sending > 0 else None,
            accepted_per_second=significant(self._accepted / sending) if sending > 0 else None,
            one_way_ms=self._one_ways.describe(),
        )


def significant(rate: float) -> float:
    """To a tenth, or to four digits where that is finer."""
    return round(rate, 1) if rate >= 100 else float(f"{rate:.4g}")
