"""What a cluster's programs have recorded and returned, in all their lives."""

from collections.abc import Iterator
from typing import Any

from ejnode.maths.network import Network
from ejnode.programs.interface import RETURNED
from ejnode.protocol.program_values import unpack_value
from launcher.workers.program_recorder import HistoryBound
from launcher.workers.rpc_types import Recorded, Returned


class History:
    def __init__(self, network: Network) -> None:
        self.full_at: float | None = None
        """From when on records are left out."""
        self.returns: list[Returned] = []
        """Of those that have a value."""
        self._network = network
        self._events: list[Recorded | Returned] = []
        self._bound = HistoryBound()

    def __len__(self) -> int:
        return len(self._events)

    @property
    def shortfall(self) -> str | None:
        if self.full_at is None:
            return None
        return f"the history is incomplete: at {self.full_at:g} s it reached {HistoryBound.WORDS}. Record less"

    def add(self, event: Recorded | Returned) -> None:
        packed = event.fields if isinstance(event, Recorded) else event.value
        if packed is None or not self._bound.admits(packed):
            self.full_at = event.at if self.full_at is None else min(self.full_at, event.at)
        elif packed:
            self._events.append(event)
            self.returns += [event] if isinstance(event, Returned) else []

    def records(self) -> Iterator[dict[str, Any]]:
        """Fresh copies, in time order. Those of one instant on one worker stay in the order in which they were made."""
        for event in sorted(self._events, key=lambda event: event.at):
            record = {"at": event.at, "node": self._network.address(event.node), "life": event.life}
            if isinstance(event, Returned):
                yield record | {"kind": RETURNED, "value": unpack_value(event.value)}
            else:
                yield record | {"kind": event.kind} | unpack_value(event.fields or b"")
