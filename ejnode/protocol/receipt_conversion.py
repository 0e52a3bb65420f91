"""From a node's own records to what users are given."""

from ejnode.maths.network import Network
from ejnode.protocol.delivery_modes import REASONS, OutgoingMessage
from ejnode.protocol.events import Delivery
from ejnode.protocol.frames import BLOCKED, CONGESTED, HELD, Reply
from ejnode.protocol.receipts import Message, Path, Receipt


def to_message(network: Network, delivery: Delivery) -> Message:
    source = network.address(delivery.source)
    return Message(
        source, delivery.payload, delivery.hops, delivery.threshold or None, delivery.broadcast, delivery.routed
    )


def to_receipt(network: Network, s: OutgoingMessage) -> Receipt:
    outcomes = s.decisive.outcomes if s.decisive else {}
    paths = [_to_path(network, s, tree, outcomes[tree]) for tree in sorted(outcomes)]
    latency_ms = None if s.reason else (s.ended - s.since) * 1000
    return Receipt(s.reason is None, s.reason, latency_ms, paths, s.id if paths else None)


def _to_path(network: Network, s: OutgoingMessage, tree: int, reply: Reply | None) -> Path:
    if reply is None:
        nodes = [network.address(s.source)] if s.options.trace else []
        return Path(tree, "lost" if s.options.trace or s.reason == "timeout" else "pending", nodes, None, None)
    visited = [node % network.size for node in reply.trace or ()]
    nodes = [network.address(node) for node in visited]
    if reply.status <= HELD:
        return Path(tree, "arrived", nodes, None, None)
    blocked_by = None
    if tree and reply.status in (BLOCKED, CONGESTED) and visited and visited[-1] != s.destination:
        blocked_by = network.address(network.step(visited[-1], reply.link % network.degree))
    return Path(tree, "blocked", nodes, REASONS[reply.status], blocked_by)
