"""All that is going to happen, in order of time. It knows nothing of Trio.

A virtual network has one for everything. A live node has one for the frames on its shaped links.

What always holds:
- Time moves only here, and only forwards.
- At each instant, all that is due happens in the order in which it was planned. Then each node that was
  touched is served once, so frames that came together leave together.

It is a calendar queue. Events are appended to slots of time, and a slot is sorted once, when time reaches it. A slot is
one hop wide, so what a link carries lands in a later slot than the open one.
"""

import math
import sys
from bisect import insort
from collections import deque
from heapq import heappop, heappush
from math import floor
from operator import itemgetter
from typing import Protocol

from ejnode.protocol.link_shaping import Action, Event

SHORTEST_HOP = 1e-9
_SLOT_WITH_NO_HOP = 0.001
_FAR_FUTURE = 1e299
_FEW_CANCELLED = 1024
_TIME = itemgetter(0)

Batch = list[tuple[Action, object]]


class WakeableNode(Protocol):
    woken: bool
    frozen: bool
    stopped: bool

    def serve(self, now: float) -> None: ...


class EventQueue:
    __slots__ = (
        "_hop_time", "_numbers", "_open_number", "_open_slot", "_slots", "_slots_a_second", "_sweep_in", "batch",
        "batch_start", "now", "tasks_scheduled", "woken",
    )  # fmt: skip

    def __init__(self, hop_time: float = 0.0) -> None:
        self.now = 0.0
        self.woken: list[WakeableNode] = []
        self.tasks_scheduled = 0
        """Raised from outside, to have `advance` return at the end of this instant."""
        self.batch: Batch = []
        self.batch_start: float | None = None
        """The batch is one event, a hop after this time, for all that unshaped links are given at that instant."""
        self._hop_time = hop_time
        self._slots_a_second = 1 / (hop_time or _SLOT_WITH_NO_HOP)
        self._open_slot: deque[Event] = deque()
        self._open_number = 0
        """The events of this slot and of earlier ones are in `_open_slot`, in order. The present is never beyond it."""
        self._slots: dict[int, list[Event]] = {}
        self._numbers: list[int] = []
        """The later slots by number, and a heap of those numbers."""
        self._sweep_in = _FEW_CANCELLED

    def next_time(self, limit: float = math.inf) -> float:
        """When something is next due, or `limit` if that comes first."""
        if self.woken:
            return min(self.now, limit)
        return min(self._open_slot[0][0], limit) if self._open_slot or self._open_next(limit) else limit

    def at(self, when: float, action: Action, argument: object = None) -> None:
        self._add([when, action, argument], self._slot_number(when))

    def after_a_hop(self, start: float, action: Action, argument: object) -> Event:
        try:
            # In whole nanoseconds, so that equal sums of hops meet at one instant however their floats round.
            when = floor((start + self._hop_time) * 1e9 + 0.5) / 1e9
        except OverflowError:  # a link's rate may be as good as 0
            when = _FAR_FUTURE
        event = [when, action, argument]
        if slot := self._slots.get(number := floor(when * self._slots_a_second)):
            slot.append(event)
        else:
            self._add(event, number)
        return event

    def start_batch(self, now: float) -> Batch:
        self.batch, self.batch_start = [], now
        self.after_a_hop(now, self._play_batch, self.batch)
        return self.batch

    def cancel(self, event: Event) -> None:
        """It keeps its place and does nothing, until such events may be half of all."""
        event[1:] = _do_nothing, None
        self._sweep_in -= 1
        if not self._sweep_in:
            slots = ((number, [e for e in slot if e[1] is not _do_nothing]) for number, slot in self._slots.items())
            self._slots = {number: slot for number, slot in slots if slot}
            self._numbers = sorted(self._slots)
            self._sweep_in = max(_FEW_CANCELLED, sum(map(len, self._slots.values())))

    def jump(self, when: float) -> None:
        """Moves to a later time. Anything that is due before it will happen then."""
        self.now = when
        while self._open_next(when):
            pass
        self._open_number = max(self._open_number, self._slot_number(when))
        for event in self._open_slot:
            if event[0] >= when:
                break
            event[0] = when

    def advance(self, limit: float, most: int) -> None:
        """Plays at most so many instants, all before `limit`, which lies ahead."""
        events = self._open_slot
        for _ in range(most):
            if not self.woken:
                if not events and not self._open_next(limit):
                    return
                now, action, argument = event = events.popleft()
                if now >= limit:
                    events.appendleft(event)
                    return
                self.now = now
                action(argument, now)
                if not (self.woken or self.tasks_scheduled):
                    continue
            now = self.now
            while events and events[0][0] <= now:
                _, action, argument = events.popleft()
                action(argument, now)
            woken, self.woken = self.woken, []
            for node in woken:
                node.woken = False
                if not (node.frozen or node.stopped):
                    node.serve(now)
            if self.tasks_scheduled:
                return

    def _play_batch(self, batch: Batch, now: float) -> None:
        self.batch_start = None  # on a late clock a short hop takes no time, and this batch must get no more
        for action, argument in batch:
            action(argument, now)

    def _slot_number(self, when: float) -> int:
        return floor(min(when * self._slots_a_second, sys.float_info.max))

    def _add(self, event: Event, number: int) -> None:
        if number <= self._open_number:
            event[0] = max(event[0], self.now)
            insort(self._open_slot, event, key=_TIME)
        elif number in self._slots:
            self._slots[number].append(event)
        else:
            self._slots[number] = [event]
            heappush(self._numbers, number)

    def _open_next(self, limit: float) -> bool:
        """Opens the next slot that has events, if it starts by `limit`."""
        if not self._numbers or self._numbers[0] > limit * self._slots_a_second:
            return False
        self._open_number = heappop(self._numbers)
        slot = self._slots.pop(self._open_number)
        if len(slot) > 1:
            slot.sort(key=_TIME)
        self._open_slot += slot
        return True


def _do_nothing(argument: object, now: float) -> None:
    """The action of an event that has been cancelled."""
