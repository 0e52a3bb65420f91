"""What a node does when it is run, told to send, frozen or killed. A driver adds its links and its timer."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Protocol

import trio

from ejnode.protocol.core import Core
from ejnode.protocol.delivery_modes import OutgoingMessage
from ejnode.protocol.events import Delivery
from ejnode.protocol.limits import CHUNK
from ejnode.protocol.link_shaping import Shape
from ejnode.protocol.send_options import SendOptions

Endpoint = tuple[str, int]
"""A numeric address and a port."""

SPIN = 32
"""So many outcomes in a row that took no time are a loop, which would keep virtual time from ever moving."""
_SPIN_PAUSE = 0.001


class NodeObserver:
    """Whoever runs a node may watch it through these calls, which must not wait."""

    def linked(self, node: int, link: int, up: bool) -> None:
        pass

    def happened(self, node: int, event: object) -> None:
        """One of `protocol.events`. A Delivery comes only in a measured flow."""

    def warned(self, node: int, text: str) -> None:
        pass


class LinkWriter(Protocol):
    """This node's end of a link that is up."""

    def write(self, data: bytes, now: float) -> None:
        """Never waits."""

    def close(self) -> None: ...


class Node(ABC):
    __slots__ = (
        "_alarm",
        "_clock",
        "_cut",
        "_ever_read",
        "_inbox",
        "_instant_outcomes",
        "_observer",
        "_readers",
        "_thawed",
        "core",
        "endpoint",
        "frozen",
        "links",
        "stopped",
        "woken",
    )  # fmt: skip
    endpoint: Endpoint

    def __init__(self, core: Core, observer: NodeObserver, clock: Callable[[], float]) -> None:
        self.core = core
        self.links: dict[int, LinkWriter] = {}
        self.frozen = False
        self.stopped = False
        self._cut: frozenset[int] = _NO_LINKS
        self._clock = clock
        self._inbox = core.receiver.inbox
        self._observer = observer
        self._alarm = math.inf
        self.woken = False
        self._instant_outcomes = 0
        self._thawed = trio.lowlevel.ParkingLot()
        self._readers = trio.lowlevel.ParkingLot()
        self._ever_read = False

    @abstractmethod
    def set_peer(self, link: int, endpoint: Endpoint | None) -> None:
        """Says where a link's other end is; None stops the dialling."""

    @abstractmethod
    def has_unread(self) -> bool:
        """Whether bytes have come that the node has not read."""

    @abstractmethod
    async def wait_until_gone(self) -> None:
        """Follows `stop`, and returns when the node holds nothing of the machine's."""

    @abstractmethod
    def _follow(self, link: int) -> None:
        """Has a link that is up also carry the frames of its shaper, each in its time."""

    @abstractmethod
    def _wake(self) -> None:
        """Has the node served soon, and not from within this call."""

    @abstractmethod
    def _set_alarm(self, when: float) -> None:
        """Has the node served at that time, which is before `_alarm`."""

    @property
    def held_frames(self) -> int:
        """Those that are queued or in flight on its shaped links."""
        return sum(shaper.frames for shaper in self.core.shapers.values())

    @property
    def is_sending(self) -> bool:
        """Whether some message of its own has yet to have an outcome."""
        return self.core.sender.under_way > 0

    def stop(self) -> None:
        """A crash: every link closes now."""
        if self.stopped:
            return
        self.stopped = True
        for link in list(self.links):
            self._link_down(link)
        self.give_up("source killed")
        self._thawed.unpark_all()
        self._readers.unpark_all()

    def freeze(self) -> None:
        """The node hangs. Its links do not: what they hold goes on its way."""
        self.frozen = True
        self.give_up("source frozen")

    def thaw(self) -> None:
        if self.frozen:
            self.frozen = False
            self._thawed.unpark_all()
            self._wake()

    def cut(self, links: Iterable[int]) -> None:
        """Closes these links and answers no call on them. Any other is free to come back."""
        self._cut = frozenset(links) or _NO_LINKS
        for link in sorted(self._cut & self.links.keys()):
            self._link_down(link)
            self._wake()

    def shape(self, shapes: Mapping[int, Shape]) -> None:
        """Shapes what leaves on these links, and on no others."""
        shapers, now = self.core.shapers, self._clock()
        for link in [*shapers, *shapes]:
            if link in self.links:
                self._follow(link)
            shapers[link].reshape(shapes.get(link), now)

    def submit(self, message: OutgoingMessage, now: float) -> None:
        """Starts a message. Its `done` is called later, when the node is served."""
        self.core.sender.submit(message, now)
        self._wake()

    async def send(
        self,
        destination: int,
        payload: bytes,
        options: SendOptions,
        mark: int = 0,
        progress: Callable[[int, int], None] | None = None,
        ended: Callable[[OutgoingMessage], None] | None = None,
    ) -> OutgoingMessage:
        """Sends one message and waits for its outcome. `progress` is told chunks done and in all.

        `ended` is told the outcome, also if the caller has stopped waiting.
        """
        await self.wait_until_thawed()
        finished = trio.Event()

        def done(message: OutgoingMessage) -> None:
            finished.set()
            if ended:
                ended(message)

        message = OutgoingMessage(destination, payload, options, done, mark, self._clock())
        if self.stopped:
            await trio.lowlevel.checkpoint()  # where a program that sends in a loop meets its cancellation
            message.reason = "source killed"
            return message
        self.submit(message, message.since)
        try:
            while progress is not None and len(payload) > CHUNK and not finished.is_set():
                progress(message.confirmed_chunks, -(-len(payload) // CHUNK))
                with trio.move_on_after(0.1):
                    await finished.wait()
            await finished.wait()
        finally:
            if not finished.is_set():
                self._cancel(message)
        self._instant_outcomes = self._instant_outcomes + 1 if message.ended == message.since else 0
        if self._instant_outcomes > SPIN:
            await trio.sleep(_SPIN_PAUSE)
        return message

    def give_up(self, reason: str) -> None:
        """Ends every message that the node is sending."""
        self._wake()
        self.core.sender.abandon(reason, self._clock())
        self._announce()

    async def wait_for_message(self) -> bool:
        """Waits until the inbox has a message, and leaves it there. False if the node stops first."""
        inbox, self._ever_read = self._inbox, True
        while not self.stopped:
            await self.wait_until_thawed()
            if inbox.messages:
                return True
            inbox.expect()
            if not self.stopped:
                await self._readers.park()
        return False

    def take_message(self) -> Delivery | None:
        return self._inbox.take(self._clock())

    def put_back(self, message: Delivery) -> None:
        self._inbox.put_back(message)
        self._wake()

    async def wait_until_thawed(self) -> None:
        while self.frozen and not self.stopped:
            await self._thawed.park()

    def serve(self, now: float) -> None:
        """Does all that is due, once the driver has handed the core what has come."""
        # This runs once a hop. On a large network each object that it looks at is a miss in the processor's cache.
        core = self.core
        outbox = core.outbox
        if now >= outbox.alarm:
            core.tick(now)
        if outbox.frames:
            for link, packet in core.transmit(now):
                self.links[link].write(packet, now)
        if outbox.events:
            self._announce()
        if self._ever_read and self._inbox.messages and self._readers:
            self._readers.unpark_all()
        if outbox.alarm < self._alarm:
            self._set_alarm(outbox.alarm)

    def _cancel(self, message: OutgoingMessage) -> None:
        self.core.sender.cancel(message, "cancelled", self._clock())
        self._wake()

    def _announce(self) -> None:
        outbox, me = self.core.outbox, self.core.me
        events, outbox.events = outbox.events, []
        for event in events:
            if type(event) is OutgoingMessage:
                event.done(event)
            else:
                self._observer.happened(me, event)

    def _link_up(self, link: int, writer: LinkWriter) -> None:
        self.links[link] = writer
        self.core.link_up(link)
        if link in self.core.shapers:
            self._follow(link)
        self._observer.linked(self.core.me, link, True)

    def _link_down(self, link: int) -> None:
        self.links.pop(link).close()
        self.core.link_down(link, self._clock())
        if not self.stopped:
            self._observer.linked(self.core.me, link, False)


_NO_LINKS: frozenset[int] = frozenset()


class Driver(Protocol):
    """Starts nodes, and keeps time for whoever runs them."""

    virtual: bool

    def start(self, core: Core, observer: NodeObserver) -> Node: ...

    async def pace(self, step: Callable[[float], float], first: float) -> None:
        """Calls `step(now)` at the time `first`, and again at each time that it gives, until that is infinite."""
