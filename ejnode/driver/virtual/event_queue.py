"""All that is going to happen in a virtual network, in order of time. It knows nothing of Trio.

What always holds:
- Time moves only here, and only forwards.
- At each instant, all that is due happens in the order in which it was planned. Then each node that was
  touched is served once, so frames that came together leave together.
"""

import math
from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any, Protocol

Action = tuple[Callable[[Any, float], None], Any]
"""A function, and the argument that it takes before the time."""

SHORTEST_HOP = 1e-9
KEY_SCALE = 2.0**30
"""Close times collide in a dict, since their hashes end alike. Multiplied by this, which is exact, they do not."""


class WakeableNode(Protocol):
    woken: bool
    frozen: bool
    stopped: bool

    def serve(self, now: float) -> None: ...


class EventQueue:
    __slots__ = ("actions", "hop_time", "next_hop", "now", "tasks_scheduled", "times", "woken")

    def __init__(self, hop_time: float) -> None:
        self.now = 0.0
        self.hop_time = hop_time
        self.woken: list[WakeableNode] = []
        self.next_hop: list[Action] | None = None
        """What is due one hop from now, if that has been looked up."""
        self.tasks_scheduled = 0
        """Raised from outside, to have `advance` return at the end of this instant."""
        self.times: list[float] = []
        """A heap of the instants at which something is due."""
        self.actions: dict[float, list[Action]] = {}
        """By the time multiplied by KEY_SCALE."""

    @property
    def next_time(self) -> float:
        return self.now if self.woken else self.times[0] if self.times else math.inf

    def at(self, when: float) -> list[Action]:
        """The list of what is due then, to append to."""
        actions = self.actions.get(when * KEY_SCALE)
        if actions is None:
            actions = self.actions[when * KEY_SCALE] = []
            heappush(self.times, when)
        return actions

    def after_a_hop(self) -> list[Action]:
        # In whole nanoseconds, so that equal sums of hops meet at one instant however their floats round.
        self.next_hop = self.at(math.floor((self.now + self.hop_time) * 1e9 + 0.5) / 1e9)
        return self.next_hop

    def jump(self, when: float) -> None:
        """Moves to a time before which nothing is due."""
        self.now, self.next_hop = when, None

    def advance(self, limit: float, most: int) -> None:
        """Plays at most so many instants, all before `limit`, which lies ahead."""
        times, take, now = self.times, self.actions.pop, self.now
        for _ in range(most):
            if times and (times[0] <= now if self.woken else times[0] < limit):
                if (when := heappop(times)) > now:
                    now = self.now = when
                self.next_hop = None
                for action, argument in take(when * KEY_SCALE):
                    action(argument, now)
            elif not self.woken:
                return
            if self.woken:
                woken, self.woken = self.woken, []
                for node in woken:
                    node.woken = False
                    if not (node.frozen or node.stopped):
                        node.serve(now)
            if self.tasks_scheduled:
                return
