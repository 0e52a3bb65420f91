"""One node's protocol: forwarding, and the switchboard between its links and its other parts.

What always holds:
- Data is taken only from this node's parent link in the claimed source's tree, and replies go only to that
  parent. So every frame moves strictly down or up one tree and no route is endless, and a liar reaches no
  path but those it lies on.
- A malformed packet raises PeerError. A well-formed frame that makes no sense is dropped, since the
  neighbour that passed it on may be honest.
- Nothing waits for a full link. Data that cannot go on is refused back to its source.
"""

import math
from collections import defaultdict

from msgspec import Struct
from msgspec.structs import replace

from ejnode.errors import PeerError
from ejnode.protocol.compass import HERE, Compass
from ejnode.protocol.events import Capture, Tray
from ejnode.protocol.frames import (
    BLOCKED,
    CONGESTED,
    DECODER,
    Broadcast,
    Data,
    Echo,
    Frame,
    Reply,
    Route,
    answer,
    to_packets,
)
from ejnode.protocol.gathering import Gatherer
from ejnode.protocol.limits import LINK_QUEUE, MAX_PACKET, PUNCTUAL, REPLY_QUEUE, STALL, TICK, TICKS_A_SECOND
from ejnode.protocol.packets import MALFORMED, Splitter, encode, pack
from ejnode.protocol.receiving import Receiver
from ejnode.protocol.relaying import Relay
from ejnode.protocol.sending import Sender

_decode = DECODER.decode
_PLUS_ONE = bytes([*range(1, 256), 0])
"""Not a flip, which a second corrupt node on the path would undo."""


class Port(Struct):
    """A link that is up. The driver keeps the last three fields current."""

    splitter: Splitter
    backlog: int = 0
    stuck_since: float = math.inf
    one_by_one: bool = False
    """Whether each frame needs a packet of its own, as when the link may lose some."""


class Meter(Struct):
    """Frames put on links."""

    by_link: list[int]
    by_flow: defaultdict[int, int]
    """Data frames only: the rest are replies and echoes."""

    @property
    def replies(self) -> int:
        return sum(self.by_link) - sum(self.by_flow.values())

    @classmethod
    def zero(cls, degree: int) -> "Meter":
        return cls([0] * degree, defaultdict(int))


class Core:
    def __init__(self, compass: Compass, me: int, first_id: int = 0, meter: Meter | None = None) -> None:
        """`first_id` must lie above every id of this address's earlier lives."""
        self.me = me
        self.compass = compass
        self.meter = meter or Meter.zero(compass.network.degree)
        self.tray = Tray(max(TICK, compass.network.size / TICKS_A_SECOND))
        self.ports: dict[int, Port] = {}
        self.sender = Sender(me, compass, self.tray, first_id)
        self.receiver = Receiver(self.tray)
        self.corrupt = False
        self.tapped = False
        self._gatherer = Gatherer(self.tray, self.receiver, compass.trees.count)
        self._relay = Relay(me, compass, self.tray, self.receiver)
        self._size = compass.network.size
        flat = len(compass.network.rings) == 1
        self._constants = me, self._size, flat, compass, compass.known_parents, compass.depth, self.tray.frames
        self._outlets = self.tray.frames, self.ports, self.meter.by_link, self.meter.by_flow

    def link_up(self, link: int) -> Port:
        port = self.ports[link] = Port(Splitter(MAX_PACKET))
        return port

    def link_down(self, link: int) -> None:
        del self.ports[link]
        self._relay.lose(link)

    def tick(self, now: float) -> None:
        """To be called once `tray.alarm` has come."""
        late = max(0.0, now - self.tray.alarm - PUNCTUAL)
        self.tray.alarm = math.inf
        self._relay.tick(now, late)
        self.sender.tick(now, late)

    def receive(self, link: int, data: bytes, now: float) -> None:
        # Every hop of every message runs this loop, so Algorithm 2 is written out in it with no calls, and
        # each kind of frame reads its fields in a branch of its own, which the interpreter can specialise.
        me, size, flat, compass, parents, depth, out = self._constants
        for body in self.ports[link].splitter.feed(data):
            try:
                frames = _decode(body)
            except MALFORMED as error:
                raise PeerError(f"malformed packet: {error}") from None
            if self.tapped:
                self._tap(frames)
            for f in frames:
                if type(f) is Route:
                    offset = (me - f.source) % size if flat else compass.network.offset(me, f.source)
                    hops = f.hops + 1
                    if (parents[offset] if offset in parents else compass.parent_links(offset))[f.tree] != link:
                        continue
                    if hops > depth:
                        continue
                    f.hops = hops
                    if f.trace is not None:
                        if len(f.trace) != hops:
                            continue
                        f.trace.append(me)
                    if f.destination == me:
                        self._consume(f, link, now)
                    elif f.steps:
                        f.steps -= 1
                        out[f.dir].append(f)
                    elif f.path:
                        f.dir, steps = f.path.pop()
                        f.steps = steps - 1
                        out[f.dir].append(f)
                elif type(f) is Reply:
                    if f.source == me:
                        self.sender.hear(f, now)
                    else:
                        offset = (me - f.source) % size if flat else compass.network.offset(me, f.source)
                        out[(parents[offset] if offset in parents else compass.parent_links(offset))[f.tree]].append(f)
                elif type(f) is Echo:
                    self._relay.hear(f, link)
                elif type(f) is Broadcast and self._parent_link(f) == link and f.hops < depth and f.source < size:
                    f.hops += 1
                    self._relay.take(f, link, now)

    def transmit(self, now: float) -> list[tuple[int, bytes]]:
        """The bytes that are due on each link."""
        out, ports, by_link, by_flow = self._outlets
        packets = []
        while out:
            link, frames = out.popitem()
            if link not in ports:
                self._turn_back(link, frames, now)
                continue
            port = ports[link]
            if port.backlog and not (frames := self._ration(link, port, frames, now)):
                continue
            if self.corrupt:
                frames = [self._corrupted(f) for f in frames]
            by_link[link] += len(frames)
            for f in frames:
                if type(f) is Route or type(f) is Broadcast:
                    by_flow[f.flow] += 1
            if len(frames) == 1:
                packets.append((link, encode(encode(frames))))
            elif port.one_by_one:
                for f in frames:
                    packets.append((link, pack([f])))
            else:
                packets.append((link, to_packets(frames)))
        return packets

    def _consume(self, f: Route, link: int, now: float) -> None:
        if f.source >= self._size:
            return
        if f.threshold:
            self._gatherer.take(f, link, now)
        else:
            self.tray.frames[link].append(answer(f, self.receiver.accept(f, f.payload, 0, now)))

    def _parent_link(self, f: Data) -> int:
        return self.compass.parent_links(self.compass.network.offset(self.me, f.source))[f.tree]

    def _turn_back(self, link: int, frames: list[Frame], now: float) -> None:
        """Deals with frames that have no connection to take."""
        for f in frames:
            if link != HERE:
                self._refuse(f, link, BLOCKED)
            elif isinstance(f, Route):
                f.dir = 0  # it took no link, and its reply must name one that exists
                self._consume(f, HERE, now)
            elif isinstance(f, Reply):
                self.sender.hear(f, now)
            elif isinstance(f, Broadcast):
                self._relay.take(f, HERE, now)
            else:
                self.sender.hear_echo(f, now)

    def _ration(self, link: int, port: Port, frames: list[Frame], now: float) -> list[Frame]:
        """Those of the frames that a link with a backlog can still take."""
        stalled = now - port.stuck_since > STALL
        if port.backlog < LINK_QUEUE and not stalled:
            return frames
        for f in frames:
            self._refuse(f, link, BLOCKED if stalled else CONGESTED)
        return [f for f in frames if not isinstance(f, Data)] if port.backlog < REPLY_QUEUE else []

    def _refuse(self, f: Frame, link: int, status: int) -> None:
        if isinstance(f, Route):
            self.tray.frames[HERE if f.source == self.me else self._parent_link(f)].append(answer(f, status))
        elif isinstance(f, Broadcast):
            self._relay.refuse(f, link, status == CONGESTED)

    def _corrupted(self, f: Frame) -> Frame:
        if isinstance(f, Data) and f.source != self.me:
            return replace(f, payload=f.payload.translate(_PLUS_ONE))
        return f

    def _tap(self, frames: list[Frame]) -> None:
        for f in frames:
            passing = f.destination != self.me if isinstance(f, Route) else f.source != self.me
            if passing and not isinstance(f, Echo):
                self.tray.events.append(Capture(replace(f)))
