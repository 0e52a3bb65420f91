"""Duplicate suppression.

What always holds:
- A message that has been recorded is never new again, however late its copies come.
- A sender's ids only rise, also from one life to the next, and each frame states the oldest id that its
  sender still cares about. Nothing older need be kept, so a source costs a floor and at most SPAN bits.
"""

from typing import Final

SEEN: Final = 1
TOO_OLD: Final = 2


class DuplicateTable:
    __slots__ = ("_sources",)

    def __init__(self) -> None:
        self._sources: dict[int, tuple[int, int]] = {}

    def look_up(self, source: int, id_: int) -> int:
        """SEEN, TOO_OLD, or 0 for a new message."""
        floor, seen = self._sources.get(source, (0, 0))
        return TOO_OLD if id_ < floor else seen >> (id_ - floor) & 1

    def record(self, source: int, id_: int, lag: int, seen_now: int = 1) -> None:
        """Notes a new message; with `seen_now` 0, only how far its sender has moved on."""
        floor, seen = self._sources.get(source, (0, 0))
        if id_ - lag > floor:
            floor, seen = id_ - lag, seen >> (id_ - lag - floor)
        self._sources[source] = floor, seen | seen_now << (id_ - floor)
