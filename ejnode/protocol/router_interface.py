"""All that a router may see: its own node, and the packet. It has no view of other nodes or of the faults."""

import functools
import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ejnode.errors import InputError, quoted
from ejnode.maths.address_book import AddressBook
from ejnode.protocol.frames import Routed
from ejnode.protocol.limits import MAX_MEMO
from ejnode.protocol.program_values import NO_PARAMS, pack_value, unpack_value

Router = Callable[["RouterNode", "Packet"], str | None]
"""Gives the neighbour to send to, or None to give up."""

_UNREAD: Any = object()


@dataclass(frozen=True)
class RouterSettings:
    """What one life of a node gives its routers."""

    routers: Mapping[str, Callable[[str], Router]] = field(default_factory=dict)
    """The user's, by name. Each makes the router for a node, given its address."""
    seed: int = 0
    params: bytes = NO_PARAMS
    life: int = 0


class RouterNode:
    """A node as one of its routers sees it."""

    def __init__(
        self,
        alpha: str,
        address: str,
        book: AddressBook,
        name: str,
        given: RouterSettings,
        queued: Callable[[int], int],
    ) -> None:
        self.alpha = alpha
        self.address = address
        self.neighbours = self.up = book.neighbours_of(address)
        self.distance = book.distance
        self.neighbours_of = book.neighbours_of
        self.state: dict[Any, Any] = {}
        self._name = name
        self._given = given
        self._queued = queued

    @functools.cached_property
    def params(self) -> dict[str, Any]:
        return dict(unpack_value(self._given.params))

    @functools.cached_property
    def random(self) -> random.Random:
        return random.Random(f"{self._given.seed} router {self._name} {self.address} {self._given.life}")

    def queued(self, neighbour: str) -> int:
        """The bytes that wait on the link to a neighbour."""
        try:
            return self._queued(self.neighbours.index(neighbour))
        except ValueError:
            raise InputError(f"{quoted(neighbour)} has no queue here: name one of node.neighbours") from None


class Packet:
    """A routed frame as a router sees it."""

    __slots__ = ("_frame", "_memo", "_names", "_path", "destination")

    def __init__(self, frame: Routed, names: Mapping[int, str]) -> None:
        self.destination = names[frame.destination]
        self._frame = frame
        self._names = names
        self._path: tuple[str, ...] = ()
        self._memo = _UNREAD

    @property
    def source(self) -> str:
        return self._names[self._frame.source]

    @property
    def path(self) -> tuple[str, ...]:
        """The nodes visited so far, this one last."""
        if not self._path:
            self._path = tuple(map(self._names.__getitem__, self._frame.path))
        return self._path

    @property
    def memo(self) -> Any:
        """None at first. Whatever it holds when the router returns travels on."""
        if self._memo is _UNREAD:
            self._memo = unpack_value(self._frame.memo) if self._frame.memo else None
        return self._memo

    @memo.setter
    def memo(self, value: Any) -> None:
        self._memo = value


def store_memo(packet: Packet) -> None:
    """Into the frame, once the router has returned."""
    if packet._memo is not _UNREAD:
        packed = b"" if packet._memo is None else pack_value(packet._memo, "packet.memo")
        if len(packed) > MAX_MEMO:
            raise InputError(f"packet.memo takes {len(packed):,} bytes, and its limit is 64 KiB: keep less in it")
        packet._frame.memo = packed
