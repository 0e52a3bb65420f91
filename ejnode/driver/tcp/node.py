"""A live node: one Trio task around one protocol core.

The task sleeps on its selector's descriptor. Each time it wakes it reads what is ready, lets the core
work, and makes one non-blocking write for each link. One cancel scope serves as its only timer.
After a turn in which several links were ready it only yields, and then looks again. That spares a busy node the cost of
arming its descriptor, and of having its wait cancelled for each message that it is given.
"""

import functools
import math
import socket
import sys
from collections.abc import Callable, Mapping

import trio
from trio.lowlevel import checkpoint, wait_readable

from ejnode.driver.event_queue import SHORTEST_HOP, EventQueue
from ejnode.driver.node import Endpoint, LinkWriter, Node, NodeObserver
from ejnode.driver.tcp import sockets
from ejnode.driver.tcp.connection import Connection
from ejnode.driver.tcp.connector import Connector
from ejnode.driver.tcp.poller import Poller
from ejnode.driver.tcp.sockets import Socket
from ejnode.driver.tcp.tls import TlsSession
from ejnode.errors import EmulatorError
from ejnode.protocol.core import Core
from ejnode.protocol.delivery_modes import OutgoingMessage
from ejnode.protocol.link_shaping import Shape

_TIMER_GRAIN = 0.001
_FROZEN_POLL = 0.02


class TcpNode(Node):
    def __init__(
        self, core: Core, secret: bytes, listener: socket.socket, observer: NodeObserver, encrypt: bool
    ) -> None:
        """The node owns `listener` from here on, and `run` must follow."""
        super().__init__(core, observer, trio.lowlevel.current_clock().current_time)
        self.endpoint = listener.getsockname()[:2]
        self._poller = Poller()
        self._connector = Connector(core.tree_cache.trees, core.me, secret, listener, self._poller, self, encrypt)
        self._timer = trio.CancelScope()
        self._gone = trio.Event()
        self._shaped: EventQueue | None = None
        """The frames on its shaped links. It is made when a link first has a shaper."""
        self._due: dict[int, list[bytes]] = {}
        self._submitted: list[OutgoingMessage] = []
        self._polls_again = False

    @trio.lowlevel.enable_ki_protection  # Ctrl-C then goes to the main task, and finds no node half way through a step
    async def run(self) -> None:
        """Serves until `stop` or cancellation."""
        selector, handlers, connector, clock = (
            self._poller.selector,
            self._poller.handlers,
            self._connector,
            self._clock,
        )
        descriptor, poll = selector.fileno(), selector.poll
        try:
            while not self.stopped:
                self._timer, self._alarm, self.woken = trio.CancelScope(), math.inf, False
                with self._timer:
                    if self.frozen:
                        self._start_submitted(clock())
                        self._write_while_frozen(clock())
                        await trio.sleep_forever()
                    while not self.woken:  # with one message in flight, each turn of this loop is a hop
                        ready, now = poll(0, 64), clock()
                        self._polls_again = len(ready) > 1
                        for fd, events in ready:
                            if fd in handlers:  # an earlier handler may have closed it
                                handlers[fd](events, now)
                        if now >= connector.alarm:
                            connector.tick(now)
                        if self._submitted:
                            self._start_submitted(now)
                        if self._shaped:  # first, so that a queue which has just been freed goes ahead
                            self._write_due(now)
                        self.serve(now)
                        if self._shaped:
                            self._await_due()
                        if connector.alarm < self._alarm:
                            self._set_alarm(connector.alarm)
                        await (checkpoint() if self._polls_again else wait_readable(descriptor))
        finally:
            self.stop()
            selector.close()
            self._gone.set()

    def stop(self) -> None:
        if not self.stopped:
            self._connector.close()
            super().stop()

    async def wait_until_gone(self) -> None:
        await self._gone.wait()

    def set_peer(self, link: int, endpoint: Endpoint | None) -> None:
        connector, now = self._connector, self._clock()
        connector.set_peer(link, endpoint, link in self.links, now)
        if not self.frozen:
            connector.dial_if_due(link, now)
            if connector.alarm < self._alarm:
                self._set_alarm(connector.alarm)

    @property
    def is_sending(self) -> bool:
        return bool(self._submitted) or super().is_sending

    def submit(self, message: OutgoingMessage, now: float) -> None:
        """A quiet node writes at once. A busy one starts its messages together in its next turn, so that their frames
        are still in the processor's cache when they are encoded, and share one write for each link.
        """
        core = self.core
        if self.woken or self._submitted or core.sender.under_way or message.destination == core.me or self.frozen:
            self._submitted.append(message)
            if self.frozen or not self._polls_again:
                self._wake()
            return
        core.sender.submit(message, now)
        for link, packet in core.transmit(now):
            self.links[link].write(packet, now)
        if self._shaped:
            self._write_due(now)
            self._await_due()
        if core.outbox.events:
            self._wake()
        elif core.outbox.alarm < self._alarm:
            self._set_alarm(core.outbox.alarm)

    def shape(self, shapes: Mapping[int, Shape]) -> None:
        super().shape(shapes)
        self._await_due()

    def give_up(self, reason: str) -> None:
        self._start_submitted(self._clock())
        super().give_up(reason)

    def has_unread(self) -> bool:
        return any(connection.has_unread() for connection in self._connections())

    def connected(self, link: int, sock: Socket, tls_session: TlsSession | None, rest: bytes, now: float) -> None:
        if link in self.links:  # the neighbour has started afresh, so the old connection is dead
            self._link_down(link)
        connection = Connection(link, sock, tls_session, self.core, self._poller, self._link_down)
        self._link_up(link, connection)
        if rest:
            connection.feed(rest, now)
        if self._connector.alarm == math.inf:
            self._set_alarm(math.inf)  # drops the handshakes' timer, so that an idle node never stirs

    def is_cut(self, link: int) -> bool:
        return link in self._cut

    def warn(self, text: str) -> None:
        self._observer.warned(self.core.me, text)

    def _cancel(self, message: OutgoingMessage) -> None:
        self._start_submitted(self._clock())
        super()._cancel(message)

    def _start_submitted(self, now: float) -> None:
        for message in self._submitted:
            self.core.sender.submit(message, now)
        self._submitted.clear()

    def _write_while_frozen(self, now: float) -> None:
        """All that a frozen node's task does. It cannot wait on its selector, which is full of what it has not read."""
        self._write_due(now)
        self._await_due()
        for connection in self._connections():
            if connection.unsent:
                connection.drain(now)
                self._set_alarm(min(self._alarm, now + _FROZEN_POLL))

    def _follow(self, link: int) -> None:
        self._shaped = self._shaped or EventQueue()
        self.core.shapers[link].connect(self._shaped, functools.partial(self._on_due, link, self.links[link]))

    def _on_due(self, link: int, connection: LinkWriter, packet: bytes, due: float) -> None:
        if self.links.get(link) is connection:
            self.core.shapers[link].release(packet, due + SHORTEST_HOP)  # which makes up for the queue's rounding
            self._due.setdefault(link, []).append(packet)

    def _write_due(self, now: float) -> None:
        """Writes the frames that shaped links have held for long enough."""
        if self._shaped:
            self._shaped.advance(now + SHORTEST_HOP, sys.maxsize)
            while self._due:
                link, packets = self._due.popitem()
                if data := b"".join(packets):
                    self.links[link].write(data, now)

    def _await_due(self) -> None:
        if self._shaped and (due := self._shaped.next_time(self._alarm)) < self._alarm:
            self._set_alarm(due)

    def _connections(self) -> list[Connection]:
        return [writer for writer in self.links.values() if isinstance(writer, Connection)]

    def _set_alarm(self, when: float) -> None:
        self._timer.deadline = self._alarm = when

    def _wake(self) -> None:
        if not self.woken:
            self.woken = True
            self._timer.cancel()

    def _link_down(self, link: int) -> None:
        super()._link_down(link)
        self._connector.redial(link, self._clock())


class TcpDriver:
    virtual = False

    def __init__(self, address: str, secret: bytes, encrypt: bool, nursery: trio.Nursery) -> None:
        self._encrypt = encrypt
        self._address = address
        self._secret = secret
        self._nursery = nursery

    def start(self, core: Core, observer: NodeObserver) -> Node:
        try:
            node = TcpNode(core, self._secret, sockets.listen_for_links((self._address, 0)), observer, self._encrypt)
        except OSError as error:
            raise EmulatorError(
                f"cannot start a node on {self._address}: {error.strerror}; stop other clusters, or use more workers"
            ) from None
        self._nursery.start_soon(node.run, name=f"node {core.me}")
        return node

    async def pace(self, step: Callable[[float], float], first: float) -> None:
        due = first
        while due < math.inf:
            # Timers fire up to a millisecond late, which would count as latency: spend that last bit yielding.
            await trio.sleep_until(due - _TIMER_GRAIN)
            while trio.current_time() < due:
                await checkpoint()
            due = step(trio.current_time())
