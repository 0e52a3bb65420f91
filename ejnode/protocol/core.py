"""One node's protocol: forwarding, and passing frames between its links and its other parts.

What always holds:
- Data is taken only from this node's parent link in the claimed source's tree, and replies go only to that
  parent. So every frame moves strictly down or up one tree and no route is endless, and a liar reaches no
  path but those it lies on.
  Routed frames follow no tree, and routed_forwarding.py has their rules.
- A malformed packet raises PeerError. A well-formed frame that makes no sense is dropped, since the
  neighbour that passed it on may be honest.
- Nothing waits for a full link. Data that cannot go on is refused back to its source.
"""

import math
from collections import defaultdict
from collections.abc import Collection

from msgspec import Struct
from msgspec.structs import replace

from ejnode.errors import PeerError
from ejnode.protocol.broadcast import BroadcastForwarder
from ejnode.protocol.events import FrameTapped, TracedCopySeen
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
    Routed,
    RoutedReply,
    answer,
    to_packets,
)
from ejnode.protocol.limits import CHUNK, MAX_PACKET, PUNCTUAL, TIMEOUT
from ejnode.protocol.link_shaping import LinkShaper, LinkShapers
from ejnode.protocol.outbox import Outbox
from ejnode.protocol.packets import MALFORMED, Bytes, PacketSplitter, encode
from ejnode.protocol.receiver import ROUTED, Receiver
from ejnode.protocol.routed_forwarding import RoutedForwarder
from ejnode.protocol.router_interface import RouterSettings
from ejnode.protocol.sender import Sender
from ejnode.protocol.slice_assembly import SliceAssembler
from ejnode.protocol.tree_cache import HERE, UNKNOWN, TreeCache

_decode = DECODER.decode
_NO_ROUTERS = RouterSettings()
_TIMER_GRAIN = 0.002
_PLUS_ONE = bytes([*range(1, 256), 0])
"""Not a flip, which a second corrupt node on the path would undo."""


class FrameCounts(Struct):
    """Frames put on links."""

    by_link: list[int]
    by_flow: defaultdict[int, int]
    """Data frames only: the rest are replies and echoes."""
    most_routed_hops: int = 0
    """The most links that any routed frame had crossed when it came."""

    @property
    def replies(self) -> int:
        return sum(self.by_link) - sum(self.by_flow.values())

    @classmethod
    def zero(cls, degree: int) -> "FrameCounts":
        return cls([0] * degree, defaultdict(int))


class Core:
    __slots__ = (
        "_broadcasts",
        "_by_flow",
        "_by_link",
        "_depth",
        "_modulus",
        "_out",
        "_parents",
        "_routed",
        "_router_settings",
        "_size",
        "_slice_assembler",
        "_ticked",
        "corrupt",
        "frame_counts",
        "me",
        "outbox",
        "receiver",
        "sender",
        "shapers",
        "splitters",
        "tapped",
        "tree_cache",
    )  # fmt: skip

    def __init__(
        self,
        tree_cache: TreeCache,
        me: int,
        first_id: int = 0,
        frame_counts: FrameCounts | None = None,
        shapers: LinkShapers | None = None,
        routers: RouterSettings | None = None,
    ) -> None:
        """`first_id` must lie above every id of this address's earlier lives.

        The frame counts and the shapers outlive those lives.
        """
        self.me = me
        self.tree_cache = tree_cache
        self.frame_counts = frame_counts or FrameCounts.zero(tree_cache.network.degree)
        self.shapers = LinkShapers() if shapers is None else shapers
        self.outbox = Outbox()
        self.splitters: dict[int, PacketSplitter] = {}
        """The links that are up."""
        self.sender = Sender(me, tree_cache, self.outbox, first_id)
        self.receiver = Receiver(self.outbox)
        self.corrupt = False
        self.tapped = False
        self._slice_assembler = SliceAssembler(self.outbox, self.receiver, tree_cache.trees.count)
        self._broadcasts = BroadcastForwarder(me, tree_cache, self.outbox, self.receiver)
        self._routed: RoutedForwarder | None = None
        """Made when the first routed frame comes, since most nodes never see one."""
        self._router_settings = routers or _NO_ROUTERS
        self._size = tree_cache.network.size
        self._ticked = 0.0
        self._modulus = self._size if tree_cache.network.cyclic else 0
        """If there is one, an offset is a difference of two nodes' numbers under it."""
        self._depth, self._parents = tree_cache.depth, tree_cache.known_parents
        self._out, self._by_link, self._by_flow = (
            self.outbox.frames,
            self.frame_counts.by_link,
            self.frame_counts.by_flow,
        )

    @property
    def router_names(self) -> Collection[str]:
        """The user's."""
        return self._router_settings.routers.keys()

    def link_up(self, link: int) -> None:
        self.splitters[link] = PacketSplitter(MAX_PACKET)
        if self._routed:
            self._routed.set_links(self.splitters)

    def link_down(self, link: int, now: float) -> None:
        del self.splitters[link]
        if link in self.shapers:
            self.shapers[link].close(now)
        self._broadcasts.lose(link)
        if self._routed:
            self._routed.set_links(self.splitters)

    def tick(self, now: float) -> None:
        """To be called once `outbox.alarm` has come."""
        lost = self._lost_time(now)
        self.outbox.alarm, self._ticked = math.inf, now
        self._broadcasts.tick(now, lost)
        self.sender.tick(now, lost)

    def receive(self, link: int, data: bytes, now: float) -> None:
        """Any piece of a link's stream."""
        for body in self.splitters[link].feed(data):
            self.receive_packet(link, body, now)

    def receive_packet(self, link: int, body: Bytes, now: float) -> None:
        # Every hop of every message runs this loop, so Algorithm 2 is written out in it with no calls, and
        # each kind of frame reads its fields in a branch of its own, which the interpreter can specialise.
        # A frame goes straight into a clear shaper, as `transmit` would put it, if the outbox has none to overtake.
        try:
            frames = _decode(body)
        except MALFORMED as error:
            raise PeerError(f"malformed packet: {error}") from None
        if self.tapped:
            self._tap(frames)
        me, modulus = self.me, self._modulus
        parents, out = self._parents, self._out
        for f in frames:
            if type(f) is Route:
                offset = (me - f.source) % modulus if modulus else self.tree_cache.network.offset(me, f.source)
                hops = f.hops + 1
                if parents[f.tree][offset] != link and self.tree_cache.parent_link(f.tree, offset) != link:
                    continue
                if hops > self._depth:
                    continue
                f.hops = hops
                if f.trace is not None:
                    if len(f.trace) != hops:
                        continue
                    f.trace.append(me)
                    if f.size <= CHUNK:
                        self.outbox.events.append(TracedCopySeen(f.source, f.id, f.tree, hops))
                if f.destination == me:
                    if f.source >= self._size:
                        continue
                    if f.threshold:
                        self._slice_assembler.take(f, link, now)
                    else:
                        self._consume(f, link, now)
                    continue
                if f.steps:
                    f.steps -= 1
                elif f.path:
                    f.dir, steps = f.path.pop()
                    f.steps = steps - 1
                else:
                    continue
                if out or (shaper := self.shapers.get(f.dir)) is None or not shaper.is_clear or self.corrupt:
                    out[f.dir].append(f)
                else:
                    shaper.put(encode(encode([f])), now)
                    self._by_link[f.dir] += 1
                    self._by_flow[f.flow] += 1
            elif type(f) is Reply:
                if f.source == me:
                    self.sender.on_reply(f, now)
                else:
                    offset = (me - f.source) % modulus if modulus else self.tree_cache.network.offset(me, f.source)
                    parent = parents[f.tree][offset]
                    if out or (shaper := self.shapers.get(parent)) is None or not shaper.is_clear:
                        out[self.tree_cache.parent_link(f.tree, offset) if parent == UNKNOWN else parent].append(f)
                    else:
                        shaper.put(encode(body if len(frames) == 1 else encode([f])), now)
                        self._by_link[parent] += 1
            elif type(f) is Routed:
                (self._routed or self._start_routing()).take(f, link)
            elif type(f) is RoutedReply:
                (self._routed or self._start_routing()).take_reply(f)
            elif type(f) is Echo:
                self._broadcasts.on_echo(f, link)
            elif type(f) is Broadcast:
                self._take_broadcast(f, link, now)

    def transmit(self, now: float) -> list[tuple[int, bytes]]:
        """The bytes that are due on each link. Frames for a shaped link go into its shaper instead."""
        out, packets = self._out, []
        while out:
            link, frames = out.popitem()
            if link not in self.splitters:
                self._turn_back(link, frames, now)
                continue
            if self.corrupt:
                frames = list(map(self._corrupted, frames))
            if (shaper := self.shapers.get(link)) is not None:
                if shaper.shape is not None:
                    for f in frames:
                        if shaper.is_clear or self._has_room(f, link, shaper, now):
                            shaper.put(encode(encode([f])), now)
                            self._by_link[link] += 1
                            if type(f) is Route or (type(f) is not Reply and isinstance(f, Data)):
                                self._by_flow[f.flow] += 1
                    continue
                if shaper.backlog:
                    frames = self._with_room(frames, link, shaper, now)
            self._by_link[link] += len(frames)
            for f in frames:
                if type(f) is Route or (type(f) is not Reply and isinstance(f, Data)):
                    self._by_flow[f.flow] += 1
            if frames:
                packets.append((link, encode(encode(frames)) if len(frames) == 1 else to_packets(frames)))
        return packets

    def _lost_time(self, now: float) -> float:
        """How much of the time since the last tick the machine took from the network.

        A hop waits for a turn of the scheduler, and so does this tick: its lateness samples how long turns take.
        Each turn counts for so little that the deepest round trip fits well within the default timeout.
        """
        turn = max(_TIMER_GRAIN, min(PUNCTUAL, TIMEOUT / (16 * self.tree_cache.depth)))
        late = now - self.outbox.alarm
        return (now - self._ticked) * (1 - turn / late) if late > turn else 0.0

    def _consume(self, f: Route, link: int, now: float) -> None:
        reply = answer(f, self.receiver.accept(f, f.payload, 0, now))
        # A message for the inbox makes no event, so only its reply in the outbox has the node served.
        if self._out or not f.flow or (shaper := self.shapers.get(link)) is None or not shaper.is_clear:
            self._out[link].append(reply)
        else:
            shaper.put(encode(encode([reply])), now)
            self._by_link[link] += 1

    def _start_routing(self) -> RoutedForwarder:
        self._routed = RoutedForwarder(self.me, self.tree_cache, self.outbox, self.shapers, self._router_settings)
        self._routed.set_links(self.splitters)
        return self._routed

    def _route(self, f: Routed, now: float) -> None:
        routed = self._routed or self._start_routing()
        if f.hops > self.frame_counts.most_routed_hops:
            self.frame_counts.most_routed_hops = f.hops
        if f.destination == self.me:
            routed.reply(f, self.receiver.accept(f, f.payload, ROUTED, now))
        else:
            routed.forward(f, now)

    def _take_broadcast(self, f: Broadcast, link: int, now: float) -> None:
        if f.source < self._size and f.hops < self.tree_cache.depth and self._parent_link(f) == link:
            f.hops += 1
            self._broadcasts.take(f, link, now)

    def _parent_link(self, f: Data) -> int:
        return self.tree_cache.parent_link(f.tree, self.tree_cache.network.offset(self.me, f.source))

    def _turn_back(self, link: int, frames: list[Frame], now: float) -> None:
        """Deals with frames that have no connection to take."""
        for f in frames:
            if link != HERE:
                self._refuse(f, link, BLOCKED)
            elif isinstance(f, Routed):
                self._route(f, now)
            elif isinstance(f, RoutedReply):
                self.sender.on_reply(Reply(f.source, f.tree, f.id, f.chunk, f.status, 0, b"", b"", f.trace), now)
            elif isinstance(f, Route):
                f.dir = 0  # it took no link, and its reply must name one that exists
                (self._slice_assembler.take if f.threshold else self._consume)(f, HERE, now)
            elif isinstance(f, Reply):
                self.sender.on_reply(f, now)
            elif isinstance(f, Broadcast):
                self._broadcasts.take(f, HERE, now)
            else:
                self.sender.on_echo(f, now)

    def _with_room(self, frames: list[Frame], link: int, shaper: LinkShaper, now: float) -> list[Frame]:
        return [f for f in frames if self._has_room(f, link, shaper, now)]

    def _has_room(self, f: Frame, link: int, shaper: LinkShaper, now: float) -> bool:
        """Refuses data for which the link has none."""
        if not isinstance(f, Data):
            return shaper.takes_replies(now)
        if status := shaper.refusal(now):
            shaper.refusals += 1
            self._refuse(f, link, status)
        return not status

    def _refuse(self, f: Frame, link: int, status: int) -> None:
        if isinstance(f, Route):
            self.outbox.frames[HERE if f.source == self.me else self._parent_link(f)].append(answer(f, status))
        elif isinstance(f, Routed):
            (self._routed or self._start_routing()).reply(f, status)
        elif isinstance(f, Broadcast):
            self._broadcasts.refuse(f, link, status == CONGESTED)

    def _corrupted(self, f: Frame) -> Frame:
        if isinstance(f, Data) and f.source != self.me:
            return replace(f, payload=f.payload.translate(_PLUS_ONE))
        return f

    def _tap(self, frames: list[Frame]) -> None:
        for f in frames:
            passing = f.destination != self.me if isinstance(f, Route | Routed) else f.source != self.me
            if passing and not isinstance(f, Echo):
                self.outbox.events.append(FrameTapped(replace(f)))
