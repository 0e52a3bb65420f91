"""A node in virtual time, and the pipes that stand in for its connections. The same bytes cross them."""

import math
from collections.abc import Callable, Iterable

import trio

from ejnode.driver.event_queue import EventQueue
from ejnode.driver.node import Endpoint, Node, NodeObserver
from ejnode.maths.network import dials, opposite
from ejnode.protocol.core import Core
from ejnode.protocol.link_shaping import LinkShaper
from ejnode.protocol.packets import body_of

_HOST = "virtual"
_SOCKET_BUFFERS = 512 * 1024
"""About what the kernel takes for a live node that does not read."""


class Pipe:
    """One direction of a link that is up. Whatever is written arrives a hop later, unless the link closes first."""

    __slots__ = ("_event_queue", "_shaper", "far_link", "link", "open", "reader", "unread", "writer")

    _shaper: LinkShaper

    def __init__(self, event_queue: EventQueue, writer: "VirtualNode", link: int, reader: "VirtualNode") -> None:
        self.writer, self.link, self.reader, self.far_link = writer, link, reader, opposite(link)
        self.open = True
        self.unread: bytearray | None = None
        self._event_queue = event_queue

    def write(self, data: bytes, now: float) -> None:
        queue = self._event_queue
        (queue.batch if queue.batch_start == now else queue.start_batch(now)).append((self.arrive, data))

    def follow(self, shaper: LinkShaper) -> None:
        """A frame arrives a hop after it is due, so a shaped hop is one event and never wakes the writer."""
        self._shaper = shaper
        shaper.connect(self._event_queue, self._arrive_shaped)

    def _arrive_shaped(self, packet: bytes, now: float) -> None:
        if not self.open:
            return
        self._shaper.release(packet, now)
        reader = self.reader
        if reader.frozen or self.unread:
            self.arrive(packet, now)
            return
        core = reader.core
        if packet:
            core.receive_packet(self.far_link, body_of(packet), now)
        if (outbox := core.outbox).frames or outbox.events or outbox.alarm < reader._alarm:
            if reader.woken or now >= reader._alarm:
                reader._wake()
            else:  # shaped frames seldom come together, so it need not wait for the others of this instant
                reader.serve(now)

    def arrive(self, data: bytes, now: float) -> None:
        reader = self.reader
        if not self.open:
            return
        if reader.frozen or self.unread:
            self.unread = self.unread or bytearray()
            self.unread += data
            if len(self.unread) > _SOCKET_BUFFERS:
                self.writer.core.shapers[self.link].set_backlog(len(self.unread) - _SOCKET_BUFFERS, now)
            return
        reader.core.receive(self.far_link, data, now)
        if not reader.woken:
            reader.woken = True
            self._event_queue.woken.append(reader)

    def catch_up(self, _: None, now: float) -> None:
        """Hands over what came while the reader was frozen."""
        if self.unread and self.open and not self.reader.frozen:
            data, self.unread = bytes(self.unread), None
            if self.link in self.writer.core.shapers:
                self.writer.core.shapers[self.link].set_backlog(0, now)
            self.arrive(data, now)

    def close(self) -> None:
        reader, unread = self.reader, self.unread
        self.open, self.unread = False, None
        if self.far_link in reader.links:
            if unread and reader.frozen:
                reader._from_closed.append((self.far_link, bytes(unread[:_SOCKET_BUFFERS])))
            reader._link_down(self.far_link)
            reader._wake()


class VirtualNode(Node):
    __slots__ = ("_driver", "_event_queue", "_from_closed", "_undialled")

    def __init__(self, core: Core, observer: NodeObserver, driver: "VirtualDriver") -> None:
        super().__init__(core, observer, driver.clock)
        self.endpoint = _HOST, core.me
        self._driver = driver
        self._event_queue = driver.event_queue
        self._undialled: dict[int, int] = {}
        """The links that it is to dial and that are not up, each with the node at its other end."""
        self._from_closed: list[tuple[int, bytes]] = []
        """What reached it while it was frozen, on links whose other end has closed them since."""

    def set_peer(self, link: int, endpoint: Endpoint | None) -> None:
        self._undialled.pop(link, None)
        if endpoint is not None and dials(link) and link not in self.links:
            self._undialled[link] = endpoint[1]
            self._dial()

    def has_unread(self) -> bool:
        return bool(self._from_closed) or any(pipe.unread for pipe in self._incoming())

    def stop(self) -> None:
        super().stop()
        self._driver.nodes.pop(self.core.me, None)

    async def wait_until_gone(self) -> None:
        pass

    def thaw(self) -> None:
        if self.frozen:
            super().thaw()
            self._read_closed_links()
            for pipe in self._incoming():
                self._event_queue.at(self._event_queue.now, pipe.catch_up)
            for number in self.core.me, *self.core.tree_cache.network.neighbours(self.core.me):
                if number in self._driver.nodes:
                    self._driver.nodes[number]._dial()

    def cut(self, links: Iterable[int]) -> None:
        super().cut(links)
        if self._from_closed:
            self._from_closed = [(link, data) for link, data in self._from_closed if link not in self._cut]

    def _read_closed_links(self) -> None:
        """As a live node reads a socket to its end. None has been opened again, for that needs both ends awake."""
        now = self._event_queue.now
        for link, data in self._from_closed:
            self.core.link_up(link)
            self.core.receive(link, data, now)
            self.core.link_down(link, now)
        self._from_closed = []

    def _dial(self) -> None:
        """It takes no time, and needs both ends awake."""
        for link, number in list(self._undialled.items()):
            other, far_link = self._driver.nodes.get(number), opposite(link)
            if other is not None and not (self.frozen or other.frozen or far_link in other._cut):
                del self._undialled[link]
                self._link_up(link, self._driver.pipe(self._event_queue, self, link, other))
                other._link_up(far_link, self._driver.pipe(self._event_queue, other, far_link, self))

    def _incoming(self) -> list[Pipe]:
        ends = (pipe.reader.links[pipe.far_link] for pipe in self.links.values() if isinstance(pipe, Pipe))
        return [pipe for pipe in ends if isinstance(pipe, Pipe)]

    def _follow(self, link: int) -> None:
        pipe = self.links[link]
        assert isinstance(pipe, Pipe)
        pipe.follow(self.core.shapers[link])

    def _wake(self) -> None:
        if not self.woken:
            self.woken = True
            self._event_queue.woken.append(self)

    def _set_alarm(self, when: float) -> None:
        self._alarm = when
        self._event_queue.at(when, self._on_alarm, when)

    def _on_alarm(self, when: float, now: float) -> None:
        if when == self._alarm:  # else an earlier alarm has replaced this one
            self._alarm = math.inf
            self._wake()


class VirtualDriver:
    """The nodes of one network."""

    virtual = True

    def __init__(
        self, event_queue: EventQueue, pipe: Callable[[EventQueue, VirtualNode, int, VirtualNode], Pipe] = Pipe
    ) -> None:
        self.event_queue = event_queue
        self.nodes: dict[int, VirtualNode] = {}
        self.pipe = pipe

    def clock(self) -> float:
        return self.event_queue.now

    def start(self, core: Core, observer: NodeObserver) -> VirtualNode:
        node = self.nodes[core.me] = VirtualNode(core, observer, self)
        return node

    async def run(self) -> None:
        """Until it is cancelled. Then the network stands still, as a live one does when its tasks end."""
        try:
            await trio.sleep_forever()
        finally:
            for node in list(self.nodes.values()):
                node.stop()

    async def pace(self, step: Callable[[float], float], first: float) -> None:
        """From the event queue, which is quicker than a task. So it comes after all that tasks do at that time."""
        over = trio.Event()

        def take_step(_: None, now: float) -> None:
            if not over.is_set():
                due = step(now)
                if due < math.inf:
                    self.event_queue.at(due, take_step)
                else:
                    over.set()

        self.event_queue.at(first, take_step)
        try:
            await over.wait()
        finally:
            over.set()
