"""Node programs: a user's `async def main(node)`, and the little that it may see."""

import functools
import random
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Self

import trio

from ejnode.driver.node import Node
from ejnode.errors import InputError, encodable, quoted
from ejnode.programs.store import Disk, Store
from ejnode.protocol.delivery_modes import OutgoingMessage
from ejnode.protocol.events import Delivery
from ejnode.protocol.limits import MAX_MESSAGE
from ejnode.protocol.program_values import pack_kept_value, unpack_value
from ejnode.protocol.receipt_conversion import to_message, to_receipt
from ejnode.protocol.receipts import Message, Receipt
from ejnode.protocol.send_options import (
    Payload,
    SendOptions,
    make_broadcast_options,
    make_send_options,
    to_payload,
)
from ejnode.tasks.nurseries import OccasionalCheckpoint

MOST_POSTS = 65_536
RECORD_KEYS = "at", "node", "life", "kind"
RETURNED = "returned"
_LONGEST_KIND = 100
_LONGEST_LOG = 10_000


class ProgramObserver:
    """Is told what a program does."""

    def logged(self, node: int, text: str) -> None:
        pass

    def recorded(self, node: int, life: int, at: float, kind: str, fields: bytes) -> None:
        """The fields are a packed dict."""

    def warn(self, key: str, text: str) -> None:
        """Of the warnings with one key, the user is to see the first."""

    def message(self, node: int, destination: int | None, payload: bytes) -> int:
        """Gives the mark that the message is to carry. A broadcast has no destination."""
        return 0

    def ended(self, message: OutgoingMessage) -> None:
        pass

    def read(self, node: int, message: Delivery) -> None:
        pass


@dataclass(frozen=True)
class Life:
    """What one life of a node is given."""

    number: int
    seed: int
    params: bytes
    """A packed dict."""
    disk: Disk
    started: float = 0.0
    """When the programs started, on Trio's clock."""


class ProgramNode:
    """A node as its program sees it."""

    def __init__(self, node: Node, life: Life, observer: ProgramObserver) -> None:
        self._node = node
        self._life = life
        self._observer = observer
        self._me = node.core.me
        self._trees = node.core.tree_cache.trees
        self._routers = node.core.router_names
        self._clock = trio.lowlevel.current_clock().current_time
        self._checkpoint = OccasionalCheckpoint()
        self._posts = self._posted_bytes = 0
        network = self._network = self._trees.network
        self.alpha = network.alpha
        self.address = network.address(self._me)
        self.neighbours = tuple(network.address(other) for other in network.neighbours(self._me))
        self.distance = node.core.tree_cache.addresses.distance
        self.neighbours_of = node.core.tree_cache.addresses.neighbours_of
        self.life = life.number
        self.store = Store(life.disk, lambda: node.stopped)

    @functools.cached_property
    def params(self) -> dict[str, Any]:
        return dict(unpack_value(self._life.params))

    @functools.cached_property
    def random(self) -> random.Random:
        return random.Random(f"{self._life.seed} program {self.address} {self.life}")

    @property
    def now(self) -> float:
        return max(0.0, round(self._clock() - self._life.started, 9))

    @property
    def nodes(self) -> tuple[str, ...]:
        return self._network.addresses

    async def send(
        self,
        destination: str,
        payload: Payload,
        mode: str | None = None,
        *,
        tree: int | None = None,
        threshold: int | None = None,
        timeout: float | None = None,
        trace: bool = False,
    ) -> Receipt:
        options = make_send_options(self._trees, mode, tree, threshold, timeout, trace, self._routers)
        return to_receipt(
            self._network, await self._send(self._network.node(destination), to_payload(payload), options)
        )

    async def broadcast(self, payload: Payload, *, tree: int | None = None, timeout: float | None = None) -> int:
        """Returns how many other nodes confirmed the message."""
        return (await self._send(None, to_payload(payload), make_broadcast_options(self._trees, tree, timeout))).reached

    def post(
        self,
        destination: str,
        payload: Payload,
        mode: str | None = None,
        *,
        tree: int | None = None,
        threshold: int | None = None,
        timeout: float | None = None,
    ) -> None:
        """Sends without waiting, and without ever hearing the outcome."""
        options = make_send_options(self._trees, mode, tree, threshold, timeout, routers=self._routers)
        to, data, now = self._network.node(destination), to_payload(payload), trio.current_time()
        if self._posts >= MOST_POSTS or self._posted_bytes + len(data) > MAX_MESSAGE:
            raise InputError(
                f"{self._posts:,} posts of {self._posted_bytes:,} bytes are unanswered, and the limits are "
                f"{MOST_POSTS:,} and 64 MiB: await node.send, or sleep between posts"
            )
        if not self._node.stopped:
            self._posts, self._posted_bytes = self._posts + 1, self._posted_bytes + len(data)
            mark = self._observer.message(self._me, to, data)
            self._node.submit(OutgoingMessage(to, data, options, self._post_ended, mark, now), now)

    def log(self, *values: object) -> None:
        self._observer.logged(self._me, encodable(" ".join(map(str, values))[:_LONGEST_LOG]))

    def record(self, kind: str, /, **fields: Any) -> None:
        """Adds to the run's history, which no crash erases."""
        if (
            not isinstance(kind, str)
            or not kind.isprintable()
            or not 0 < len(kind) <= _LONGEST_KIND
            or kind == RETURNED
        ):
            raise InputError(f"{quoted(kind)} cannot be a record's kind: give a short word other than {RETURNED}")
        if taken := [name for name in RECORD_KEYS if name in fields]:
            raise InputError(f"every record has its own {taken[0]}: give that field another name")
        packed = pack_kept_value(fields, "the record")
        if not self._node.stopped:
            self._observer.recorded(self._me, self.life, self.now, kind, packed)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Message:
        await self._checkpoint()
        delivery = self._node.take_message() if await self._node.wait_for_message() else None
        if delivery is None:
            await trio.sleep_forever()  # a crashed node's program does not get to run on; it is being cancelled
        assert delivery is not None
        self._observer.read(self._me, delivery)
        return to_message(self._network, delivery)

    async def _send(self, destination: int | None, payload: bytes, options: SendOptions) -> OutgoingMessage:
        await self._node.wait_until_thawed()
        mark = 0 if self._node.stopped else self._observer.message(self._me, destination, payload)
        to = self._me if destination is None else destination
        message = await self._node.send(to, payload, options, mark, ended=self._observer.ended)
        await self._node.wait_until_thawed()
        return message

    def _post_ended(self, message: OutgoingMessage) -> None:
        self._posts, self._posted_bytes = self._posts - 1, self._posted_bytes - len(message.payload)
        self._observer.ended(message)


Main = Callable[[ProgramNode], Awaitable[object]]
