"""A live node: one Trio task around one protocol core.

The task sleeps on its selector's descriptor. Each time it wakes it reads what is ready, lets the core
work, and makes one non-blocking write for each link. One cancel scope serves as its only timer.
"""

import math
import socket
from collections.abc import Callable, Iterable, Mapping

import trio
from trio.lowlevel import wait_readable

from ejnode.driver.link import Link
from ejnode.driver.poller import Poller
from ejnode.driver.shaping import Shape, Shaper
from ejnode.driver.sockets import Endpoint
from ejnode.driver.wiring import Wiring
from ejnode.protocol.core import Core
from ejnode.protocol.events import Delivery
from ejnode.protocol.flights import Sending
from ejnode.protocol.terms import Terms


class Observer:
    """Whoever runs a node may watch it through these calls, which must not wait."""

    def linked(self, node: int, link: int, up: bool) -> None:
        pass

    def happened(self, node: int, event: object) -> None:
        """A Delivery in a measured flow, a Sighting or a Capture."""

    def warned(self, node: int, text: str) -> None:
        pass


class Node:
    def __init__(self, core: Core, secret: bytes, listener: socket.socket, observer: Observer) -> None:
        """The node owns `listener` from here on, and `run` must follow."""
        self.core = core
        self.endpoint: Endpoint = listener.getsockname()[:2]
        self.links: dict[int, Link] = {}
        self.frozen = False
        self.stopped = False
        self._inbox = core.receiver.inbox
        self._observer = observer
        self._poller = Poller()
        self._wiring = Wiring(core.compass.trees, core.me, secret, listener, self._poller, self._link_up, self._warn)
        self._shapers: dict[int, Shaper] = {}
        self._nap = trio.CancelScope()
        self._alarm = math.inf
        self._woken = False
        self._thawed = trio.lowlevel.ParkingLot()
        self._readers = trio.lowlevel.ParkingLot()
        self._parts = (
            trio.lowlevel.current_clock().current_time, self._poller.selector.poll, self._poller.handlers,
            core, core.tray, self._wiring, self.links, self._shapers, self._inbox.messages,
        )  # fmt: skip

    @property
    def busy(self) -> bool:
        """Whether a message is unanswered, or a shaped link is holding a frame back."""
        holding = any(shaper.bytes for number, shaper in self._shapers.items() if number in self.links)
        return not self.frozen and (holding or self.core.sender.under_way > 0)

    async def run(self) -> None:
        """Serves until `stop` or cancellation."""
        fd = self._poller.selector.fileno()
        try:
            while not self.stopped:
                if self.frozen:
                    await self._thawed.park()
                    continue
                self._nap, self._alarm, self._woken = trio.CancelScope(), math.inf, False
                self._step()
                with self._nap:
                    while True:
                        await wait_readable(fd)
                        if self._woken:
                            break
                        self._step()
        finally:
            self.stop()
            self._poller.selector.close()

    def stop(self) -> None:
        """A crash: the sockets close now, and the task ends when it next runs."""
        if self.stopped:
            return
        self.stopped = True
        self._wiring.close()
        for number in list(self.links):
            self.links.pop(number).close()
        self.give_up("source killed")
        self._thawed.unpark_all()
        self._readers.unpark_all()

    def freeze(self) -> None:
        self.frozen = True
        self.give_up("source frozen")

    def thaw(self) -> None:
        self.frozen = False
        self._thawed.unpark_all()

    def wire(self, link: int, endpoint: Endpoint | None) -> None:
        self._wiring.wire(link, endpoint, link in self.links, trio.current_time())
        self._wake()

    def cut(self, links: Iterable[int]) -> None:
        """Closes these links and answers no call on them. Any other is free to come back."""
        self._wiring.cut = frozenset(links)
        for number in self._wiring.cut & self.links.keys():
            self._link_down(number)
        self._wake()

    def shape(self, shapes: Mapping[int, Shape], seed: str) -> None:
        """Shapes what leaves on these links, and on no others."""
        for number in {*shapes, *self._shapers}:
            old, shape = self._shapers.get(number), shapes.get(number)
            if old is not None and old.shape == shape:
                continue
            self._shapers.pop(number, None)
            if shape is not None:
                self._shapers[number] = Shaper(shape, f"{seed} {number}")
            if number in self.links:
                self.links[number].reshape(self._shapers.get(number), trio.current_time())
        self._wake()

    def submit(self, sending: Sending, now: float) -> None:
        """Starts a message. Its `done` is called later, from this node's task."""
        sender = self.core.sender
        sender.submit(sending, now)
        if self._woken:
            return
        if sender.under_way > 1:
            self._wake()  # a busy node gathers what it is given into one write a link
            return
        self._flush(now)
        if self.core.tray.events or sending.destination == self.core.me:
            self._wake()
        else:
            self._set_alarm(self.core.tray.alarm)

    async def send(
        self,
        destination: int,
        payload: bytes,
        terms: Terms,
        mark: int = 0,
        progress: Callable[[int, int], None] | None = None,
    ) -> Sending:
        """Sends one message and waits for its outcome. `progress` is told chunks done and in all."""
        await self.wait_until_thawed()
        finished = trio.Event()
        sending = Sending(destination, payload, terms, lambda _: finished.set(), mark, trio.current_time())
        if self.stopped:
            await trio.lowlevel.checkpoint()  # where a program that sends in a loop meets its cancellation
            sending.reason = "source killed"
            return sending
        self.submit(sending, sending.since)
        try:
            while progress is not None and sending.chunks > 1 and not finished.is_set():
                progress(sending.confirmed_chunks, sending.chunks)
                with trio.move_on_after(0.1):
                    await finished.wait()
            await finished.wait()
        finally:
            if not finished.is_set():
                self.core.sender.cancel(sending, "cancelled", trio.current_time())
                self._wake()
        return sending

    def give_up(self, reason: str) -> None:
        """Ends every message that the node is sending."""
        self._wake()
        self.core.sender.abandon(reason, trio.current_time())
        self._announce()

    async def wait_for_message(self) -> bool:
        """Waits until the inbox has a message, and leaves it there. False if the node stops first."""
        inbox = self._inbox
        while not self.stopped:
            await self.wait_until_thawed()
            if inbox.messages:
                return True
            inbox.expect()
            if not self.stopped:
                await self._readers.park()
        return False

    def take_message(self) -> Delivery | None:
        return self._inbox.take(trio.current_time())

    def put_back(self, message: Delivery) -> None:
        self._inbox.put_back(message)
        self._wake()

    async def wait_until_thawed(self) -> None:
        while self.frozen and not self.stopped:
            await self._thawed.park()

    def _step(self) -> None:
        # With one message in flight this runs once a hop, so it keeps to locals and few calls.
        clock, poll, handlers, core, tray, wiring, links, shapers, waiting = self._parts
        now = clock()
        for fd, events in poll(0, 64):
            if fd in handlers:  # an earlier handler may have closed it
                handlers[fd](events, now)
        if now >= wiring.alarm:
            wiring.tick(now)
        if now >= tray.alarm:
            core.tick(now)
        if shapers:
            self._flush(now)
        else:
            for number, packet in core.transmit(now):
                links[number].write(packet, now)
        if tray.events:
            self._announce()
        if waiting and self._readers:
            self._readers.unpark_all()
        if tray.alarm < self._alarm or wiring.alarm < self._alarm:
            self._set_alarm(min(tray.alarm, wiring.alarm))

    def _flush(self, now: float) -> None:
        for number, packet in self.core.transmit(now):
            if number in self._shapers:
                self._shapers[number].put(packet, now)
            else:
                self.links[number].write(packet, now)
        for number in self._shapers:
            if number in self.links:
                self._set_alarm(self.links[number].release(now))

    def _announce(self) -> None:
        tray, me = self.core.tray, self.core.me
        events, tray.events = tray.events, []
        for event in events:
            if type(event) is Sending:
                event.done(event)
            else:
                self._observer.happened(me, event)

    def _set_alarm(self, when: float) -> None:
        if when < self._alarm:
            self._nap.deadline = self._alarm = when

    def _wake(self) -> None:
        if not self._woken:
            self._woken = True
            self._nap.cancel()

    def _link_up(self, number: int, sock: socket.socket, rest: bytes, now: float) -> None:
        if number in self.links:  # the neighbour has started afresh, so the old connection is dead
            self._link_down(number)
        link = self.links[number] = Link(number, sock, self.core, self._poller, self._link_down)
        if shaper := self._shapers.get(number):
            shaper.take(math.inf)
            link.reshape(shaper, now)
        self._observer.linked(self.core.me, number, True)
        link.feed(rest, now)
        if self._wiring.alarm == math.inf:
            self._wake()  # to drop the handshakes' timer, so that an idle node never stirs

    def _link_down(self, number: int) -> None:
        self.links.pop(number).close()
        self._wiring.redial(number, trio.current_time())
        self._observer.linked(self.core.me, number, False)

    def _warn(self, text: str) -> None:
        self._observer.warned(self.core.me, text)
