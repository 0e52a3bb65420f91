"""The faults of a timeline that have begun and are not undone, and the state that they make together."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ejnode.maths.network import Network
from launcher.cluster.fault_state import (
    End,
    FaultState,
)

Occurrence = tuple[int, int]
"""A fault's place in the file, and how often it has come before."""
Change = Callable[[FaultState], FaultState]


@dataclass
class TimedShape:
    ends: frozenset[End] | None
    changes: dict[str, Any]
    healed: set[End] = field(default_factory=set)


class FaultsInForce:
    """The faults that have begun and are not undone."""

    def __init__(self, network: Network) -> None:
        self._settled = FaultState(network)
        """What the lasting faults before the oldest timed one have made."""
        self._changes: dict[Occurrence, tuple[Change, bool]] = {}
        """The others in order, each with whether it lasts."""
        self._timed_shapes: dict[Occurrence, TimedShape] = {}
        self.beneath = self._settled
        """The state without the timed shapes."""

    @property
    def state(self) -> FaultState:
        state = self.beneath
        for timed in self._timed_shapes.values():
            state = state.adjust(timed.ends, timed.changes, timed.healed)
        return state

    def add(self, which: Occurrence, change: Change | TimedShape, lasts: bool) -> None:
        if isinstance(change, TimedShape):
            self._timed_shapes[which] = change
        else:
            self._changes[which] = change, lasts
            self.beneath = change(self.beneath)

    def heal(self, links: list[End] | None) -> None:
        if links is None:
            self._timed_shapes.clear()
        for timed in self._timed_shapes.values():
            timed.healed |= self.beneath.ends(links or ())

    def undo(self, which: Occurrence) -> None:
        self._timed_shapes.pop(which, None)
        if self._changes.pop(which, None):
            for settled, _ in list(itertools.takewhile(lambda entry: entry[1][1], self._changes.items())):
                self._settled = self._changes.pop(settled)[0](self._settled)
            self.beneath = functools.reduce(lambda f, entry: entry[0](f), self._changes.values(), self._settled)
