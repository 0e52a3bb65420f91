"""Adds up judged messages into the figures of a block, or of a whole run."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import compress
from operator import attrgetter
from pathlib import Path
from typing import Any

from launcher.experiments.results.ceiling import Prospect
from launcher.experiments.results.latencies import Latencies
from launcher.experiments.results.outcome_rules import Judgement
from launcher.experiments.results.summary_file import DELIVERED, EXCUSED, FAILED, Counts, Hops, Stretch
from launcher.workers.traffic_records import SendRecord

Interval = tuple[float, float]

_HALF_A_NANOSECOND = 5e-10


class Totals:
    def __init__(self, scratch: Path, sending: Interval) -> None:
        """`scratch` is the stem of files that it may make."""
        self.receipts = 0
        self._latencies = Latencies(scratch.with_suffix(".round-trips"))
        self._one_ways = Latencies(scratch.with_suffix(".one-ways"))
        self._offered = self._accepted = 0
        self._sending = sending
        self._outcomes: Counter[str] = Counter()
        self._reasons: Counter[str] = Counter()
        self._hops: Counter[int] = Counter()
        self._eligible: Counter[tuple[int | None, int | None]] = Counter()
        """By the shortest path, and by the hops of those that reached every node that they were due to."""
        self._audience = self._reached = 0
        self._confirmed = self._duplicates = self._corrupted = 0
        self._first, self._last = math.inf, -math.inf

    def add(self, sends: Sequence[SendRecord], judgements: Sequence[Judgement], prospects: Sequence[Prospect]) -> None:
        """A message of a warm-up counts only as offered or accepted, if that falls in the sending interval."""
        start, end = (time - _HALF_A_NANOSECOND for time in self._sending)
        self._offered += sum([send.due < end and (start <= send.due or not send.warmup) for send in sends])
        self._accepted += sum([start <= j.arrived < end for j in judgements if j.arrived is not None])
        if any(warmups := _column(sends, "warmup")):
            counted = [not warmup for warmup in warmups]
            sends, judgements = list(compress(sends, counted)), list(compress(judgements, counted))
            prospects = list(compress(prospects, counted))
        if not sends:
            return
        alike = Counter(zip(prospects, map(attrgetter("outcome", "reason", "hops"), judgements), strict=True))
        for (prospect, (outcome, reason, hops)), count in alike.items():
            if prospect.eligible:
                self._eligible[prospect.shortest, hops if prospect.reached == prospect.audience else None] += count
            self._audience += count * prospect.audience
            self._reached += count * prospect.reached
            self._outcomes[outcome] += count
            if outcome == FAILED:
                self._reasons[reason] += count
            if hops is not None:
                self._hops[hops] += count
        self._one_ways.extend(_known(judgements, "one_way"))
        self._latencies.extend(latencies := _known(judgements, "latency"))
        self._confirmed += len(latencies)
        self.receipts += sum(_column(judgements, "receipts"))
        self._duplicates += sum(_column(judgements, "duplicates"))
        self._corrupted += sum(_column(judgements, "corrupted"))
        self._first = min(self._first, *_column(sends, "due"))
        self._last = max(self._last, *_column(sends, "ended"), *_known(judgements, "arrived"))

    def counts(self, name: str, plaintexts: int, with_ceiling: bool = True) -> Counts:
        delivered, failed, sent = self._outcomes[DELIVERED], self._outcomes[FAILED], self._outcomes.total()
        seconds = round(self._last - self._first, 9) if sent else 0.0
        sending = self._sending[1] - self._sending[0]
        links = sum(hops * count for hops, count in self._hops.items())
        eligible, pairs = self._eligible.total(), self._eligible.items()
        connected = sum(count for (shortest, _), count in pairs if shortest)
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
            eligible=eligible,
            delivery_ratio=sum(count for (_, hops), count in pairs if hops) / eligible if eligible else None,
            connected_ratio=connected / eligible if eligible and with_ceiling else None,
            stretch=self._stretch() if with_ceiling else None,
            coverage=self._reached / self._audience if self._audience else None,
        )

    def _stretch(self) -> Stretch | None:
        found = [(hops / shortest, count) for (shortest, hops), count in self._eligible.items() if shortest and hops]
        if not found:
            return None
        mean = math.fsum(stretch * count for stretch, count in found) / sum(count for _, count in found)
        return Stretch(round(mean, 6), round(max(found)[0], 6))


def _column(records: Sequence[object], name: str) -> list[Any]:
    return list(map(attrgetter(name), records))


def _known(records: Sequence[object], name: str) -> list[Any]:
    column = _column(records, name)
    return [value for value in column if value is not None] if None in column else column


def significant(rate: float) -> float:
    """To a tenth, or to four digits where that is finer."""
    return round(rate, 1) if rate >= 100 else float(f"{rate:.4g}")
