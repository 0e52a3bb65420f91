"""What crosses a link once the handshake is over. docs/protocol.md is the specification.

The bounds in these types are checked as a packet is decoded, so a malformed frame stops at the first
honest node and costs only the link that it came in on. No forwarder may push a field past its bound:
that would let a liar cost some other, innocent link.
"""

from typing import Annotated, Final

from msgspec import Meta, Struct
from msgspec.msgpack import Decoder

from ejnode.protocol.limits import (
    CHUNK,
    MAX_HOPS,
    MAX_MEMO,
    MAX_MESSAGE,
    MAX_PACKET,
    MAX_ROUTED_HOPS,
    MAX_ROUTER_NAME,
    MAX_TIMEOUT,
    SPAN,
)
from ejnode.protocol.packets import pack_long

Natural = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Link = Annotated[int, Meta(ge=0, le=35)]
Tree = Annotated[int, Meta(ge=1, le=36)]
Chunk = Annotated[int, Meta(ge=0, lt=MAX_MESSAGE // CHUNK)]
Short = Annotated[bytes, Meta(max_length=16)]
Runs = Annotated[list[tuple[Link, Annotated[int, Meta(ge=1, le=MAX_HOPS)]]], Meta(max_length=24)]
NoTree = Annotated[int, Meta(ge=0, le=0)]
Nodes = Annotated[list[Natural], Meta(min_length=1, max_length=MAX_ROUTED_HOPS)]
Trace = Annotated[list[Natural], Meta(max_length=MAX_HOPS)] | None

# The status of a Reply. Plain integers, because an enum costs a look-up on every frame.
DELIVERED: Final = 0
STORED: Final = 1
HELD: Final = 2
CONGESTED: Final = 3
BUSY: Final = 4
BLOCKED: Final = 5
INBOX_FULL: Final = 6
ALTERED: Final = 7
STALE: Final = 8
TOO_MANY_HOPS: Final = 9
ROUTER_FAILED: Final = 10

APPLICATION: Final = 0
"""The flow whose messages go to the inbox. Any other flow is measured and thrown away."""


class Header(Struct, array_like=True, gc=False, forbid_unknown_fields=True):
    source: Natural
    tree: Tree
    id: Natural
    chunk: Chunk


class Data(Header):
    hops: Annotated[int, Meta(ge=0, le=MAX_HOPS)]
    lag: Annotated[int, Meta(ge=0, lt=SPAN)]
    """The source has finished with every id below id - lag."""
    flow: Annotated[int, Meta(ge=0, le=255)]
    mark: Natural
    size: Annotated[int, Meta(ge=0, le=MAX_MESSAGE)]
    payload: Annotated[bytes, Meta(max_length=CHUNK)]


class Route(Data, tag=0):
    """The paper's Route message. `path` is its P, with the next run last."""

    destination: Natural
    dir: Link
    steps: Annotated[int, Meta(ge=0, le=MAX_HOPS)]
    path: Runs
    threshold: Annotated[int, Meta(ge=0, le=36)]
    """0, or how many slices rebuild the chunk."""
    token: Short
    """Known only on this slice's path, and repeated in a refusal: nobody else can refuse it."""
    trace: Trace


class Reply(Header, tag=1):
    """An acknowledgement or a refusal. It climbs the source's tree, so it retraces the copy's path."""

    status: Annotated[int, Meta(ge=DELIVERED, le=STALE)]
    link: Link
    """The link that the copy last took or was about to take."""
    token: Short
    proof: Short
    trace: Trace


class Broadcast(Data, tag=2):
    wait: Annotated[int, Meta(ge=0, le=int(MAX_TIMEOUT * 1000))]
    """Milliseconds for which the receiver may wait for its children's echoes."""
    watched: bool


class Echo(Header, tag=3):
    """A child's word to its parent on what became of a broadcast in its subtree."""

    reached: Natural
    congested: bool
    silent: bool


class Routed(Data, tag=4):
    """A copy that follows no tree: the named router chooses its next link at each node."""

    tree: NoTree
    destination: Natural
    router: Annotated[str, Meta(max_length=MAX_ROUTER_NAME)]
    path: Nodes
    """The nodes visited so far, the one that sent it last."""
    memo: Annotated[bytes, Meta(max_length=MAX_MEMO)]
    """The router's own, packed. Empty stands for None."""
    traced: bool


class RoutedReply(Header, tag=5):
    """The answer to a Routed frame. It retraces that frame's path, with the loops taken out."""

    tree: NoTree
    status: Annotated[int, Meta(ge=DELIVERED, le=ROUTER_FAILED)]
    back: Nodes
    """The nodes still to visit, the next one last."""
    trace: Trace


Frame = Route | Reply | Broadcast | Echo | Routed | RoutedReply
DECODER: Decoder[list[Frame]] = Decoder(Annotated[list[Frame], Meta(max_length=MAX_PACKET // 8)])


def answer(frame: Route, status: int) -> Reply:
    return Reply(frame.source, frame.tree, frame.id, frame.chunk, status, frame.dir, frame.token, b"", frame.trace)


def to_packets(frames: list[Frame]) -> bytes:
    """The frames as one packet, or as several where one would be over the limit."""
    packet = pack_long(frames)
    if len(packet) <= MAX_PACKET:
        return packet
    each = max(1, len(frames) * MAX_PACKET // len(packet) * 3 // 4)
    return b"".join(to_packets(frames[at : at + each]) for at in range(0, len(frames), each))
