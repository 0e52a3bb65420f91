"""How fast the chunks of one long message leave.

What always holds:
- CHUNK_WINDOW chunks may be unanswered, whatever is known of the path.
- Beyond those, as many as the path holds: its shortest round trip over the gap at which confirmations have come.
  They leave at that gap, so that they fill the path and not a queue.
- A refusal for want of room doubles the gap.
- A broadcast also sends a chunk whenever none has left for a while. Its echoes wait for every frozen node, and
  the live ones should not.
"""

import math
from collections import deque

from ejnode.protocol.limits import CHUNK_WINDOW, MAX_CHUNK_WINDOW

_SHORTEST_GAP = 0.0005
"""About a gigabit a second. Confirmations that come in one batch say only that the path is fast."""
_CATCH_UP = 0.002
"""Seconds by which a timer may be late without slowing the message."""
_IDLE = 0.01


class ChunkPacer:
    __slots__ = ("_broadcast", "_confirmations", "_gap", "_last", "_next", "_refused", "_trip")

    def __init__(self, broadcast: bool) -> None:
        self._broadcast = broadcast
        self._confirmations: deque[float] = deque(maxlen=CHUNK_WINDOW)
        self._gap = self._trip = math.inf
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
        self._next = min(max(self._next, now - _CATCH_UP), now) + (self._gap if self._gap < math.inf else 0)

    def confirmed(self, trip: float, now: float) -> None:
        self._trip = min(self._trip, trip)
        self._confirmations.append(now)
        if len(self._confirmations) == CHUNK_WINDOW:
            gap = (now - self._confirmations[0]) / (CHUNK_WINDOW - 1)
            self._gap = min(self._gap, max(gap, _SHORTEST_GAP))

    def refused(self, now: float) -> None:
        # Once a round trip: the chunks that left meanwhile will be refused for the same cause. A broadcast's
        # refusals may all come from the full links of one frozen node.
        if now - self._refused >= self._trip and not self._broadcast:
            self._gap, self._refused = 2 * self._gap, now

    def hold_back(self, now: float) -> None:
        """The machine is behind, so a lull means nothing."""
        self._last = now
