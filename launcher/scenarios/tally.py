"""Judges each message by what its receivers saw, writes messages.csv, and adds up the very rows that it writes."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TextIO

from ejnode.maths.network import Network
from ejnode.protocol.terms import BROADCAST
from launcher.scenarios.latencies import Latencies
from launcher.scenarios.outages import Outages
from launcher.scenarios.spool import Record, Spool
from launcher.workers.patterns import Block
from launcher.workers.records import INTERRUPTED, REASONS

HEADER = "block,number,mode,source,destination,size,sent_s,outcome,reason,confirmed,latency_ms,hops,receipts\n"
DELIVERED, FAILED, EXCUSED = "delivered", "failed", "excused"


@dataclass(slots=True)
class _Seen:
    """All the arrivals of one message."""

    nodes: int = 0
    """A bit for each."""
    receipts: int = 0
    hops: int = 0
    intact: bool = True


@dataclass
class Totals:
    latencies: Latencies
    outcomes: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)
    hops: Counter[int] = field(default_factory=Counter)
    confirmed: int = 0
    duplicates: int = 0
    corrupted: int = 0
    first: float = math.inf
    last: float = -math.inf

    def absorb(self, other: "Totals") -> None:
        self.outcomes += other.outcomes
        self.reasons += other.reasons
        self.hops += other.hops
        self.confirmed += other.confirmed
        self.duplicates += other.duplicates
        self.corrupted += other.corrupted
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)

    def describe(self) -> dict[str, Any]:
        delivered, failed, sent = self.outcomes[DELIVERED], self.outcomes[FAILED], self.outcomes.total()
        seconds = round(self.last - self.first, 6) if sent else 0.0
        mean_hops = sum(hops * count for hops, count in self.hops.items()) / max(1, delivered)
        return {
            "sent": sent,
            "delivered": delivered,
            "failed": failed,
            "excused": self.outcomes[EXCUSED],
            "confirmed": self.confirmed,
            "duplicates": self.duplicates,
            "corrupted": self.corrupted,
            "share_delivered": delivered / (delivered + failed) if delivered + failed else None,
            "seconds": seconds,
            "per_second": round(delivered / seconds, 1) if seconds else 0.0,
            "latency_ms": self.latencies.describe(),
            "hops": {"mean": round(mean_hops, 3), "max": max(self.hops)} if delivered else None,
            "reasons": dict(self.reasons.most_common()),
        }


class Tally:
    def __init__(self, network: Network, spool: Spool, outages: Outages, lag: float, csv: TextIO) -> None:
        """`lag` is the longest for which any worker was held up."""
        self._lag = lag
        self.overall = Totals(Latencies(spool.folder / "latencies"))
        self._spool = spool
        self._outages = outages
        self._csv = csv
        self._size = network.size
        self._cells = [_cell(network.address(node)) for node in range(network.size)]
        csv.write(HEADER)

    def add(self, block: Block) -> Totals:
        totals = Totals(Latencies(self._spool.folder / f"{block.terms.flow}.latencies"))
        # A copy that is silent for this long is lost, and no fault that comes later can excuse it.
        slowest = self._spool.slowest_round_trip(block.terms.flow)
        lifetime = math.inf if slowest is None else 2 * slowest + self._lag
        for outcomes, arrivals in self._spool.buckets(block.terms.flow):
            self._add_bucket(block, totals, lifetime, outcomes, _collect(arrivals))
        self.overall.absorb(totals)
        return totals

    def _add_bucket(
        self, block: Block, totals: Totals, lifetime: float, outcomes: list[Record], sightings: dict[int, _Seen]
    ) -> None:
        flow, mode, cells, unseen = block.terms.flow, block.terms.mode, self._cells, _Seen()
        rows, latencies = [], []
        for number, source, destination, sent, ended, spent, code in outcomes:
            seen = sightings.get(number, unseen)
            if seen.intact and seen.nodes == 1 << destination and mode != BROADCAST:
                outcome, reason = DELIVERED, ""
            else:
                told, until = ("timeout", spent + lifetime) if spent + lifetime < ended else (REASONS[code], ended)
                outcome, reason = self._judge(mode, source, destination, sent, until, told, seen)
            latency = hops = ""
            if not code:
                latencies.append(round((ended - sent) * 1e6))
                latency = f"{latencies[-1] / 1000:.3f}"
            if outcome == DELIVERED:
                totals.hops[seen.hops] += 1
                hops = str(seen.hops)
            elif outcome == FAILED:
                totals.reasons[reason] += 1
            totals.outcomes[outcome] += 1
            totals.duplicates += seen.receipts - seen.nodes.bit_count()
            totals.corrupted += not seen.intact
            rows.append(
                f"{flow},{number},{mode},{cells[source]},{'' if mode == BROADCAST else cells[destination]},"
                f"{block.size},{sent:.6f},{outcome},{reason},{int(not code)},{latency},{hops},{seen.receipts}\n"
            )
        self._csv.writelines(rows)
        totals.confirmed += len(latencies)
        totals.first = min(totals.first, *(record[3] for record in outcomes))
        totals.last = max(totals.last, *(record[4] for record in outcomes))
        totals.latencies.extend(latencies)
        self.overall.latencies.extend(latencies)

    def _judge(
        self, mode: str, source: int, destination: int, sent: float, ended: float, told: str | None, seen: _Seen
    ) -> tuple[str, str]:
        """The outcome and its reason, for anything but a plain delivery."""
        if not seen.intact:
            return FAILED, "corrupted"
        ends = {"source": source, "destination": destination}
        if mode == BROADCAST:
            missing = (node for node in range(self._size) if not seen.nodes >> node & 1 and node != source)
            if seen.receipts and all(self._outages.during(node, sent, ended) for node in missing):
                return DELIVERED, ""
            told = told or "missed nodes"
        for end, node in ends.items():
            if how := self._outages.during(node, sent, ended):
                return EXCUSED, f"{end} {how}"
        return (EXCUSED if told == INTERRUPTED else FAILED), told or "confirmed but never received"


def _collect(arrivals: Iterator[Record]) -> dict[int, _Seen]:
    sightings: dict[int, _Seen] = {}
    for number, node, hops, intact in arrivals:
        if seen := sightings.get(number):
            seen.nodes |= 1 << node
            seen.receipts += 1
            seen.hops = max(seen.hops, hops)
            seen.intact &= intact
        else:
            sightings[number] = _Seen(1 << node, 1, hops, intact)
    return sightings


def _cell(address: str) -> str:
    """A spreadsheet would take -1+rho for a formula; the apostrophe is its mark for text."""
    if address.startswith("-") and not address[1:].isdigit():
        address = f"'{address}"
    return f'"{address}"' if "," in address else address
