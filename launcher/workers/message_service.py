"""Sending and receiving on a user's behalf, at the worker that has the node."""

import itertools
import zlib
from collections import Counter, OrderedDict, deque
from collections.abc import Iterator

import trio
from msgspec import Struct

from ejnode.driver.node import Node
from ejnode.errors import InputError
from ejnode.protocol.events import BroadcastSeen, Delivery, TracedCopySeen, TracedDelivery
from ejnode.protocol.frames import APPLICATION
from ejnode.protocol.receipt_conversion import to_message, to_receipt
from ejnode.protocol.receipts import Message, Receipt
from ejnode.protocol.send_options import SendOptions
from launcher.rpc.return_types import InboxReport, Unread
from launcher.rpc.signatures import remote
from launcher.workers.node_host import NodeHost
from launcher.workers.rpc_types import PROBE, SegmentArrived, SendProgress

_PINGS_IN_FLIGHT = 1024
_EXAMPLES = 20
_TRACED_COPIES = 16_384
_TRACED_DELIVERIES = 4096
_UNREAD = 100
_START = 4096


class BroadcastArrival(Struct, array_like=True):
    """What one node saw of a broadcast."""

    hops: int
    copies: int = 0
    delivered: bool = False
    checksum: int | None = None
    """Of what was delivered."""


class PingResults(Struct):
    sent: int
    reasons: dict[str, int]
    examples: list[tuple[int, int]]


class MessageService:
    def __init__(self, host: NodeHost) -> None:
        self._host = host
        self._network = host.tree_cache.network
        self._watched: dict[int, dict[int, BroadcastArrival]] = {}
        self._traced_copies: deque[tuple[int, TracedCopySeen]] = deque(maxlen=_TRACED_COPIES)
        self._traced_deliveries: OrderedDict[tuple[int, int, int], tuple[int, bytes]] = OrderedDict()
        host.subscribers[TracedDelivery].append(self._on_traced_delivery)
        host.subscribers[Delivery].append(self._on_delivery)
        host.subscribers[BroadcastSeen].append(self._on_broadcast_seen)
        host.subscribers[TracedCopySeen].append(lambda node, seen: self._traced_copies.append((node, seen)))

    @remote
    async def send(
        self,
        source: int,
        destination: int,
        payload: bytes,
        options: SendOptions,
        request_id: int,
        report_progress: bool,
    ) -> Receipt:
        def progress(done: int, total: int) -> None:
            self._host.emit(SendProgress(request_id, done, total))

        node = self._node(source)
        sending = await node.send(destination, payload, options, request_id, progress if report_progress else None)
        return to_receipt(self._network, sending)

    @remote
    async def await_message(self, node: int) -> None:
        """Leaves the message in the inbox, so that a caller who stops waiting loses nothing."""
        if node not in self._host.nodes or not await self._host.nodes[node].wait_for_message():
            raise unavailable(self._network.address(node), "dead")

    @remote
    async def take_message(self, node: int) -> Message | None:
        running = self._host.running(node)
        delivery = running.take_message() if running else None
        return to_message(self._network, delivery) if delivery else None

    @remote
    async def inbox(self, node: int) -> InboxReport:
        """Takes nothing, and does not count as reading. A frozen node's can be looked into."""
        if node not in self._host.nodes:
            raise unavailable(self._network.address(node), "dead")
        waiting, name = self._host.nodes[node].core.receiver.inbox.messages, self._network.address
        newest = [
            Unread(
                name(m.source), len(m.payload), m.payload[:_START], m.hops, m.threshold or None, m.broadcast, m.routed
            )
            for m in itertools.islice(reversed(waiting), _UNREAD)
        ]
        return InboxReport(len(waiting), newest[::-1])

    @remote
    async def traced_copies(self, source: int, id_: int) -> list[tuple[int, int, int]]:
        """Where the copies of a recent traced message came by: the tree, the hops so far, and the node."""
        return [(c.tree, c.hops, node) for node, c in self._traced_copies if c.id == id_ and c.source == source]

    @remote
    async def changed_to(self, source: int, id_: int, request_id: int, checksum: int) -> bytes | None:
        """The start of a recent traced message, if it was delivered here with another checksum."""
        found, start = self._traced_deliveries.pop((source, id_, request_id), (checksum, b""))
        return None if found == checksum else start

    @remote
    async def put_back(self, node: int, message: Message) -> None:
        source, threshold = self._network.node(message.source), message.threshold or 0
        delivery = Delivery(
            source, message.payload, message.hops, threshold, message.broadcast, APPLICATION, 0, routed=message.routed
        )
        self._node(node).put_back(delivery)

    @remote
    async def watch(self, request_id: int) -> None:
        self._watched[request_id] = {}

    @remote
    async def arrivals(self, request_id: int) -> dict[int, BroadcastArrival]:
        """Ends the watch on a broadcast."""
        return self._watched.pop(request_id, {})

    @remote
    async def ping(self, pairs: list[tuple[int, int]], options: SendOptions) -> PingResults:
        """Sends an empty message for each pair, and reports those that failed."""
        reasons: Counter[str] = Counter()
        failed = []

        async def keep_pinging(remaining: Iterator[tuple[int, int]]) -> None:
            for source, destination in remaining:
                node = self._host.running(source)
                if reason := (await node.send(destination, b"", options)).reason if node else "source killed":
                    reasons[reason] += 1
                    failed.append((source, destination))

        remaining = iter(pairs)
        async with trio.open_nursery() as nursery:
            for _ in range(min(_PINGS_IN_FLIGHT, len(pairs))):
                nursery.start_soon(keep_pinging, remaining)
        return PingResults(len(pairs), dict(reasons), sorted(failed)[:_EXAMPLES])

    def _node(self, number: int) -> Node:
        node = self._host.running(number)
        if node is None:
            raise unavailable(self._network.address(number), "frozen" if number in self._host.nodes else "dead")
        return node

    def _on_delivery(self, node: int, message: Delivery) -> None:
        if message.flow == PROBE and message.mark:
            self._host.emit(SegmentArrived(message.mark, message.payload))

    def _on_traced_delivery(self, node: int, traced: TracedDelivery) -> None:
        message = traced.message
        if not message.broadcast:
            key = message.source, traced.id, message.mark
            self._traced_deliveries[key] = zlib.crc32(message.payload), message.payload[:_START]
            if len(self._traced_deliveries) > _TRACED_DELIVERIES:
                self._traced_deliveries.popitem(last=False)
        elif (arrivals := self._watched.get(message.mark)) is not None:
            arrivals.setdefault(node, BroadcastArrival(message.hops)).checksum = zlib.crc32(message.payload)

    def _on_broadcast_seen(self, node: int, seen: BroadcastSeen) -> None:
        if (arrivals := self._watched.get(seen.mark)) is not None:
            arrival = arrivals.setdefault(node, BroadcastArrival(seen.hops))
            arrival.hops = min(arrival.hops, seen.hops)
            arrival.copies += 1
            arrival.delivered |= seen.delivered


def unavailable(address: str, state: str) -> InputError:
    return InputError(f"node {address} is {state}: revive it first, or use another node")
