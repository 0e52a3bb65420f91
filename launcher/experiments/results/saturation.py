"""Whether a block offered more than the network could carry, so that its latency is no steady state."""

import itertools
import math
from collections.abc import Sequence

from launcher.experiments.results.outcome_rules import Judgement
from launcher.experiments.results.summary_file import Counts
from launcher.experiments.scenarios.fault_timeline import Instant
from launcher.workers.traffic_records import SendRecord

_PARTS = 4
_LEAST_GROWTH = 0.01
"""Seconds of latency gained in each second."""
_STANDARD_ERRORS = 2
_MOST_CONGESTED = 0.01
_LEAST_ACCEPTED = 0.98
_LEAST_OF_A_BURST = 0.8
_QUEUED = 3


class LatencyTrend:
    """The time from due to delivered, in each quarter of a sending interval."""

    def __init__(self, interval: tuple[float, float]) -> None:
        self._start, self._width = interval[0], (interval[1] - interval[0]) / _PARTS
        self._sums = [[0.0, 0.0, 0.0] for _ in range(_PARTS)]
        """Of ones, of the times, and of their squares."""

    def add(self, sends: Sequence[SendRecord], judgements: Sequence[Judgement]) -> None:
        if self._width <= 0:
            return
        for send, judgement in zip(sends, judgements, strict=True):
            if judgement.arrived is not None and not send.warmup:
                sums = self._sums[min(_PARTS - 1, int((send.due - self._start) / self._width))]
                taken = judgement.arrived - send.due
                sums[0] += 1
                sums[1] += taken
                sums[2] += taken * taken

    @property
    def keeps_growing(self) -> bool:
        """Twice running, by more than chance would give. The last messages may be quicker, with none behind them."""
        grew = [self._grew(*pair) for pair in itertools.pairwise(self._sums)]
        return any(map(all, itertools.pairwise(grew)))

    def _grew(self, *quarters: list[float]) -> bool:
        if any(count < 2 for count, _, _ in quarters):
            return False
        before, after = (total / count for count, total, _ in quarters)
        variance = sum(max(0.0, squares - total * total / n) / (n - 1) / n for n, total, squares in quarters)
        return after - before > max(_LEAST_GROWTH * self._width, _STANDARD_ERRORS * math.sqrt(variance))


def is_saturated(counts: Counts, trend: LatencyTrend, instants: Sequence[Instant]) -> bool:
    """Either messages found no room, or those that got through fell ever further behind."""
    limited = any(shape.rate for instant in instants for shape in instant.state.all_shapes)
    frozen = any(instant.state.frozen for instant in instants)
    if not limited and (frozen or any(instant.at for instant in instants)):
        return False  # the faults may be what holds messages up
    if counts.reasons.get("congested", 0) > _MOST_CONGESTED * counts.sent:
        return True
    if not counts.offered_per_second or counts.accepted_per_second is None:
        return False
    accepted = counts.accepted_per_second / counts.offered_per_second
    if trend.keeps_growing and accepted < _LEAST_ACCEPTED:
        return True
    # A burst can be too short for a trend. Much of it then arrives afterwards, far slower than its quickest message.
    one_way, hops = counts.one_way_ms, counts.hops
    slowed = one_way is not None and hops is not None and one_way.mean > _QUEUED * one_way.min * hops.mean
    return limited and not frozen and slowed and accepted < _LEAST_OF_A_BURST * counts.delivered / counts.sent
