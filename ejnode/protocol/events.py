"""What a node tells whoever drives it, and the tray in which its parts leave their output."""

import math
from collections import defaultdict

from msgspec import Struct

from ejnode.protocol.frames import Frame


class Delivery(Struct, frozen=True, gc=False):
    """A whole message, at its destination."""

    source: int
    payload: bytes
    hops: int
    threshold: int
    broadcast: bool
    flow: int
    mark: int
    at: float = 0.0


class Sighting(Struct, frozen=True, gc=False):
    """One copy of a watched broadcast came by."""

    mark: int
    hops: int
    delivered: bool


class Passage(Struct, frozen=True, gc=False):
    """One copy of a short traced message came by."""

    source: int
    id: int
    tree: int
    hops: int


class Capture(Struct, frozen=True):
    """A frame passed through a tapped node."""

    frame: Frame


class Tray:
    __slots__ = ("alarm", "events", "frames")

    def __init__(self) -> None:
        self.frames: defaultdict[int, list[Frame]] = defaultdict(list)
        """By the link that they are to take."""
        self.events: list[object] = []
        self.alarm = math.inf
        """When the node next needs to be told the time."""

    def wake_at(self, when: float) -> None:
        if when < self.alarm:
            self.alarm = when
