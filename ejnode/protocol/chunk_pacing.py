"""How fast the chunks of one long message leave.

What always holds:
- CHUNK_WINDOW chunks may be unanswered, whatever is known of the path.
- Beyond those, as many as the path holds: its shortest round trip over the gap at which confirmations have come.
  They leave at that gap, so that they fill the path and not a queue.
- Confirmations that come in one batch say only that the path is fast. So the gap has a floor, which halves while
  round trips show no queue, and rises again when they do.
- A refusal for want of room doubles the gap.
- A broadcast also sends a chunk whenever none has left for a while. Its echoes wait for every frozen node, and
  the live ones should not.
"""

import math
from collections import deque

from ejnode.protocol.limits import CHUNK_WINDOW, MAX_CHUNK_WINDOW

_FIRST_FLOOR = 0.0005
"""About a gigabit a second."""
_LOWEST_FLOOR = 1e-7
_NO_QUEUE, _QUEUE = 1.25, 2.0
"""Times the shortest round trip."""
_CATCH_UP = 0.002
_BURST = 4
"""Seconds by which a timer may be late without slowing the message, and the most chunks that then leave at once."""
_IDLE = 0.01


class ChunkPacer:
    __slots__ = (
        "_broadcast",
        "_confirmations",
        "_confirmed",
        "_floor",
        "_gap",
        "_last",
        "_measured",
        "_next",
        "_refused",
        "_trip",
    )

    def __init__(self, broadcast: bool) -> None:
        self._broadcast = broadcast
        self._confirmations: deque[float] = deque(maxlen=CHUNK_WINDOW)
        self._gap = self._measured = self._trip = math.inf
        self._floor, self._confirmed = _FIRST_FLOOR, 0
        self._last = self._next = self._refused = -math.inf

    def next_departure(self, unanswered: int) -> float:
        """When one more chunk may leave, if nothing is heard meanwhile."""
        if unanswered < CHUNK_WINDOW:
            return -math.inf
        known = self._gap < math.inf
        if known and unanswered < min(MAX_CHUNK_WINDOW, CHUNK_WINDOW + int(self._trip / self._gap)):
            return self._next
        return self._last + max(_IDLE, 2 * self._gap if known else 0) if self._broadcast else math.inf

    def departed(self, now: float) -> None:
        self._last = now
        self._next = min(max(self._next, now - min(_CATCH_UP, _BURST * self._gap)), now) + (
            self._gap if self._gap < math.inf else 0
        )

    def confirmed(self, trip: float, now: float) -> None:
        self._trip = min(self._trip, trip)
        self._confirmations.append(now)
        self._confirmed += 1
        if not self._confirmed % CHUNK_WINDOW:
            if trip <= _NO_QUEUE * self._trip and self._refused == -math.inf:
                self._floor = max(self._floor / 2, _LOWEST_FLOOR)
            elif trip >= _QUEUE * self._trip:
                self._floor = min(self._floor * 2, _FIRST_FLOOR)
        if self._confirmed >= CHUNK_WINDOW:
            self._measured = min(self._measured, (now - self._confirmations[0]) / (CHUNK_WINDOW - 1))
            self._gap = max(self._measured, self._floor)

    def refused(self, now: float) -> None:
        # Once a round trip: the chunks that left meanwhile will be refused for the same cause. A broadcast's
        # refusals may all come from the full links of one frozen node.
        if now - self._refused >= self._trip and not self._broadcast:
            self._gap = self._measured = 2 * self._gap
            self._floor, self._refused = min(2 * self._floor, _FIRST_FLOOR), now

    def hold_back(self, now: float) -> None:
        """The machine is behind, so a lull means nothing."""
        self._last = now
