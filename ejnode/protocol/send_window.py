"""Flow control at the source: which messages may be under way.

What always holds:
- Messages start in the order given, and take rising ids as they do.
- The messages under way cost no more than the budget, and their ids lie within SPAN of each other.
- Nothing waits while the window is empty.
"""

from collections import OrderedDict

from ejnode.protocol.delivery_modes import OutgoingMessage
from ejnode.protocol.limits import SPAN


class SendWindow:
    __slots__ = ("_floor", "_next", "_room", "active", "waiting")

    def __init__(self, budget: int, first_id: int) -> None:
        self.active: dict[int, OutgoingMessage] = {}
        self.waiting: OrderedDict[OutgoingMessage, None] = OrderedDict()
        self._room = budget
        self._floor = self._next = first_id

    def admit(self, s: OutgoingMessage) -> bool:
        lag = self._next - self._floor
        if (s.cost > self._room and self.active) or lag >= SPAN:
            return False
        s.id, s.lag = self._next, lag
        self._next += 1
        self._room -= s.cost
        self.active[s.id] = s
        return True

    def release(self, s: OutgoingMessage) -> None:
        active = self.active
        del active[s.id]
        self._room += s.cost
        while self._floor not in active and self._floor < self._next:
            self._floor += 1
