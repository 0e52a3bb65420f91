"""Flow control at the source: which messages may be under way, shared fairly among their destinations.

What always holds:
- Messages to one destination start in the order given. All take rising ids as they start.
- A destination may hold no more than is then left of twice the budget. So one alone gets the budget, and however many
  are silent, each leaves room for the others. This is the dynamic threshold of shared-memory switches.
- A destination with nothing under way may start one message all the same, up to RESERVE budgets in all. Past that,
  such destinations take turns.
- No destination gets an id that is SPAN or more above the oldest unfinished one that it can get.
- Nothing waits while the window is empty.

A broadcast's destination is its source.
"""

from collections import OrderedDict
from collections.abc import Sequence

from ejnode.protocol.delivery_modes import OutgoingMessage
from ejnode.protocol.limits import RESERVE, SPAN


class SendWindow:
    __slots__ = ("_budget", "_floor", "_held", "_idle", "_me", "_next", "_total", "_waiting", "active")

    def __init__(self, budget: int, me: int, first_id: int) -> None:
        self.active: dict[int, OutgoingMessage] = {}
        self._budget = budget
        self._me = me
        self._total = 0
        self._held: dict[int, int] = {}
        """The cost of what is under way to each destination."""
        self._waiting: dict[int, OrderedDict[OutgoingMessage, None]] = {}
        self._idle: OrderedDict[int, None] | None = None
        """The destinations that wait with nothing under way. Any other is looked at when a message to it ends."""
        self._floor = self._next = first_id

    def all_waiting(self) -> list[OutgoingMessage]:
        return [s for queue in self._waiting.values() for s in queue]

    def offer(self, s: OutgoingMessage) -> bool:
        """Whether it may start now. If not, it waits here."""
        if s.destination not in self._waiting and self._admit(s):
            return True
        self._waiting.setdefault(s.destination, OrderedDict())[s] = None
        self._note_if_idle(s.destination)
        return False

    def withdraw(self, s: OutgoingMessage) -> bool:
        """Whether it was still waiting."""
        if s not in self._waiting.get(s.destination, ()):
            return False
        self._remove(s)
        return True

    def release(self, s: OutgoingMessage) -> Sequence[OutgoingMessage]:
        """Ends a message, and gives those that start in its place."""
        active = self.active
        del active[s.id]
        self._total -= s.cost
        if held := self._held.pop(s.destination) - s.cost:
            self._held[s.destination] = held
        while self._floor not in active and self._floor < self._next:
            self._floor += 1
        if not self._waiting:
            return ()
        self._note_if_idle(s.destination)
        started = self._start_idle()
        return started + self._start_waiting(s.destination) if s.destination in self._held else started

    def _admit(self, s: OutgoingMessage) -> bool:
        held, total = self._held.get(s.destination, 0), self._total + s.cost
        if self.active and (total + held + s.cost > 2 * self._budget if held else total > RESERVE * self._budget):
            return False
        lag = self._next - self._floor
        if lag >= SPAN and (lag := self._next - self._floor_for(s.destination)) >= SPAN:
            return False
        s.id, s.lag = self._next, lag
        self._next += 1
        self._total, self._held[s.destination] = total, held + s.cost
        self.active[s.id] = s
        return True

    def _floor_for(self, destination: int) -> int:
        """The oldest unfinished id that this destination can get."""
        if destination == self._me:
            return self._floor
        return next((s.id for s in self.active.values() if s.destination in (destination, self._me)), self._next)

    def _start_idle(self) -> list[OutgoingMessage]:
        started: list[OutgoingMessage] = []
        while self._idle:
            # A broadcast may be waiting for the oldest message of all, and must not make the others do so.
            other = next((destination for destination in self._idle if destination != self._me), None)
            turns = dict.fromkeys([next(iter(self._idle)), other])
            more = [s for destination in turns if destination is not None for s in self._start_waiting(destination)]
            if not more:
                break
            started += more
        return started

    def _start_waiting(self, destination: int) -> list[OutgoingMessage]:
        started = []
        while destination in self._waiting and self._admit(s := next(iter(self._waiting[destination]))):
            self._remove(s)
            started.append(s)
        return started

    def _remove(self, s: OutgoingMessage) -> None:
        queue = self._waiting[s.destination]
        del queue[s]
        if not queue:
            del self._waiting[s.destination]
        if self._idle and (not queue or s.destination in self._held):
            self._idle.pop(s.destination, None)

    def _note_if_idle(self, destination: int) -> None:
        if destination in self._waiting and destination not in self._held:
            self._idle = self._idle or OrderedDict()
            self._idle[destination] = None
