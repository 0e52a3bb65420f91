"""What a node tells whoever drives it."""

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
    routed: bool = False


class BroadcastSeen(Struct, frozen=True, gc=False):
    """One copy of a watched broadcast came by."""

    mark: int
    hops: int
    delivered: bool


class TracedCopySeen(Struct, frozen=True, gc=False):
    """One copy of a short traced message came by."""

    source: int
    id: int
    tree: int
    hops: int


class TracedDelivery(Struct, frozen=True, gc=False):
    """A traced message, or a watched broadcast, was delivered here."""

    id: int
    message: Delivery


class FrameTapped(Struct, frozen=True):
    """A frame passed through a tapped node."""

    frame: Frame


class RouterMistake(Struct, frozen=True):
    """A router has cost a frame: by an error, or else by keeping it moving for `hops`."""

    name: str
    router: object
    error: BaseException | None
    hops: int = 0
