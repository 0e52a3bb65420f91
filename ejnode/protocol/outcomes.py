"""What users are given: messages and receipts, with addresses written out."""

from dataclasses import dataclass

from ejnode.maths.network import Network
from ejnode.protocol.events import Delivery
from ejnode.protocol.flights import REASONS, Sending
from ejnode.protocol.frames import BLOCKED, CONGESTED, HELD, Reply


@dataclass(frozen=True, slots=True)
class Message:
    source: str
    payload: bytes
    hops: int
    """The links crossed by the copy that completed the message."""
    threshold: int | None
    """For a secure message, how many disjoint paths vouched for it."""
    broadcast: bool


@dataclass(frozen=True, slots=True)
class Path:
    tree: int
    status: str
    """arrived, blocked or lost; or pending, if the outcome came first and nothing was traced."""
    nodes: list[str]
    """The nodes that the copy recorded as it visited them. A lost copy brings back none but its source."""
    reason: str | None
    blocked_by: str | None
    """The neighbour that the last of `nodes` could not reach."""


@dataclass(frozen=True, slots=True)
class Receipt:
    delivered: bool
    reason: str | None
    latency_ms: float | None
    """The round trip, on the source's clock."""
    paths: list[Path]


def to_message(network: Network, delivery: Delivery) -> Message:
    source = network.address(delivery.source)
    return Message(source, delivery.payload, delivery.hops, delivery.threshold or None, delivery.broadcast)


def to_receipt(network: Network, s: Sending) -> Receipt:
    outcomes = s.decisive.outcomes if s.decisive else {}
    paths = [_to_path(network, s, tree, outcomes[tree]) for tree in sorted(outcomes)]
    latency_ms = None if s.reason else (s.ended - s.since) * 1000
    return Receipt(s.reason is None, s.reason, latency_ms, paths)


def _to_path(network: Network, s: Sending, tree: int, reply: Reply | None) -> Path:
    if reply is None:
        nodes = [network.address(s.source)] if s.terms.trace else []
        return Path(tree, "lost" if s.terms.trace or s.reason == "timeout" else "pending", nodes, None, None)
    visited = [node % network.size for node in reply.trace or ()]
    nodes = [network.address(node) for node in visited]
    if reply.status <= HELD:
        return Path(tree, "arrived", nodes, None, None)
    blocked_by = None
    if reply.status in (BLOCKED, CONGESTED) and visited and visited[-1] != s.destination:
        blocked_by = network.address(network.step(visited[-1], reply.link % network.degree))
    return Path(tree, "blocked", nodes, REASONS[reply.status], blocked_by)
