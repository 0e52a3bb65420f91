"""The outcome of one message, as a pure function of its records.

What always holds:
- Only a receiver's record makes a message delivered.
- A fault at one of its ends excuses it only if that fault could have caused the loss: a message that was
  beyond help before the fault came, or that never got near it, has failed.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from msgspec import Struct

from ejnode.protocol.limits import CHUNK
from ejnode.protocol.send_options import BROADCAST, SendOptions
from launcher.experiments.results.outage_log import FROZEN, KILLED, Outage
from launcher.experiments.results.summary_file import DELIVERED, EXCUSED, FAILED
from launcher.experiments.results.transit_times import TransitTimes
from launcher.workers.traffic_records import INTERRUPTED, REASONS, ArrivalRecord, SendRecord, TryRecord

_SOURCE_FAULTS: dict[str | None, str] = {"source killed": KILLED, "source frozen": FROZEN}
_CUT_SHORT = (*_SOURCE_FAULTS, INTERRUPTED)
"""The source's reasons that say only why it stopped listening."""


@dataclass(frozen=True)
class BlockContext:
    """What is the same for all the messages of a block."""

    options: SendOptions
    nodes: int
    outages: Mapping[int, Sequence[Outage]]
    transit: Callable[[SendOptions, int, int, float, float], TransitTimes]
    slack: float
    """By how much any time may be off: clocks differ, and a machine can stall."""
    own_clocks: Mapping[int, int]
    """Two nodes share a clock if they have the same entry here, or none."""


class Judgement(Struct, frozen=True, gc=False):
    outcome: str
    reason: str
    latency: int | None
    """The round trip in nanoseconds, if the source heard the destination's word."""
    hops: int | None
    arrived: float | None
    """When it was delivered."""
    one_way: int | None
    """Nanoseconds from due to delivered, if its ends share a clock."""
    receipts: int
    duplicates: int
    corrupted: bool


def judge(
    send: SendRecord, arrivals: Sequence[ArrivalRecord], given: BlockContext, tries: Sequence[TryRecord] = ()
) -> Judgement:
    latency = None if send.code else round((send.ended - send.due) * 1e9)
    if len(arrivals) == 1 and (only := arrivals[0]).intact and only.node == send.destination:  # the commonest case
        one_way = _one_way(send, arrivals, only.at, given)
        return Judgement(DELIVERED, "", latency, only.hops, only.at, one_way, 1, 0, False)
    firsts = {arrival.node: arrival for arrival in sorted(arrivals, key=lambda arrival: -arrival.at)}
    counts = len(arrivals), len(arrivals) - len(firsts)
    if not all(arrival.intact for arrival in arrivals):
        return Judgement(FAILED, "corrupted", latency, None, None, None, *counts, True)
    missing = _missing(send, firsts, given)
    if missing is None:
        hops, at = max(a.hops for a in firsts.values()), max(a.at for a in firsts.values())
        return Judgement(DELIVERED, "", latency, hops, at, _one_way(send, arrivals, at, given), *counts, False)
    return Judgement(*_explain(send, missing, given, tries), latency, None, None, None, *counts, False)


def _one_way(send: SendRecord, arrivals: Sequence[ArrivalRecord], at: float, given: BlockContext) -> int | None:
    clocks = given.own_clocks
    if clocks and any(clocks.get(arrival.node) != clocks.get(send.source) for arrival in arrivals):
        return None
    return round((at - send.due) * 1e9) if at > send.due else 0


def _missing(send: SendRecord, reached: Mapping[int, ArrivalRecord], given: BlockContext) -> list[int] | None:
    """The nodes that should have had the message and did not, or None if it was delivered."""
    if given.options.mode != BROADCAST:
        return None if send.destination in reached else [send.destination]
    others = (node for node in range(given.nodes) if node not in reached and node != send.source)
    missing = [node for node in others if not _receiver_fault(send, node, given)]
    return missing if missing or not reached else None


def _explain(send: SendRecord, missing: list[int], given: BlockContext, tries: Sequence[TryRecord]) -> tuple[str, str]:
    told = REASONS[send.code]
    if send.source in given.outages and (how := _source_fault(send, missing, given)):
        return EXCUSED, f"source {how}"
    if given.options.mode != BROADCAST and (how := _receiver_fault(send, send.destination, given, tries)):
        return EXCUSED, f"destination {how}"
    if told == INTERRUPTED and all(
        send.ended <= _exposure(send, _transit(send, n, given), given)[1] + given.slack for n in missing
    ):
        return EXCUSED, told
    if told in _CUT_SHORT:
        return FAILED, "timeout"
    return FAILED, told or ("missed nodes" if given.options.mode == BROADCAST else "confirmed but never received")


def _source_fault(send: SendRecord, missing: list[int], given: BlockContext) -> str | None:
    """How the source was down while the message still needed it, if it was."""
    told = REASONS[send.code]
    stopped = _SOURCE_FAULTS.get(told)
    if stopped and send.spent == math.inf:
        return stopped
    if told == "blocked":  # a live node that is coming back runs before its links are up
        return next((o.how for o in given.outages[send.source] if o.began <= send.due < o.ended + given.slack), None)
    if told not in ("timeout", *_CUT_SHORT):
        return None  # it heard why the message failed
    for node in missing:
        transit = _transit(send, node, given)
        # It was needed until an answer was overdue, if an answer could have had it send more.
        if stopped and (send.size > CHUNK or transit.crowded) and send.ended <= transit.answered + given.slack:
            return stopped
        # Otherwise only its crash matters, which loses what its links hold.
        for outage in given.outages[send.source]:
            if outage.how == KILLED and _overlaps(outage, send.due, transit.clear, given):
                return KILLED
    return None


def _receiver_fault(send: SendRecord, node: int, given: BlockContext, tries: Sequence[TryRecord] = ()) -> str | None:
    """How the node was down when a copy could have come to it, if it was. Between two tries, none could."""
    if node not in given.outages:
        return None
    transits = [given.transit(SendOptions("single", one.tree), send.source, node, one.left, one.left) for one in tries]
    transits = transits or [_transit(send, node, given)]
    exposures = [_exposure(send, transit, given, one_try=bool(tries)) for transit in transits]
    # A node that thaws reads what came, so its freeze can only have held up what had not left.
    harmless_freeze = send.all_left and not any(transit.crowded for transit in transits)
    for outage in given.outages[node]:
        if not (outage.thawed and harmless_freeze) and any(_overlaps(outage, *span, given) for span in exposures):
            return outage.how
    return None


def _exposure(
    send: SendRecord, transit: TransitTimes, given: BlockContext, one_try: bool = False
) -> tuple[float, float]:
    """From when to when the copies depended on the node that they were bound for."""
    # A long message's unconfirmed chunk may have arrived, and only its confirmation have gone with the node.
    last = transit.answered if send.size > CHUNK else transit.latest
    if REASONS[send.code] in (None, "blocked"):  # the last word on it had come by then
        return min(transit.earliest, send.ended), min(last, send.ended) if one_try else send.ended
    return transit.earliest, last


def _transit(send: SendRecord, node: int, given: BlockContext) -> TransitTimes:
    return given.transit(given.options, send.source, node, send.due, min(send.spent, send.ended))


def _overlaps(outage: Outage, first: float, last: float, given: BlockContext) -> bool:
    return outage.began <= last + given.slack and first - given.slack < outage.ended
