"""What a cluster's methods return, other than a node's own messages and receipts."""

from dataclasses import dataclass
from typing import Any

from ejnode.maths.network import dials, opposite
from launcher.cluster.fabric import Fabric


@dataclass(frozen=True, slots=True)
class BroadcastReport:
    """As seen at the live nodes other than the source."""

    reached: int
    missed: list[str]
    hops: dict[str, int]
    """For each node that a copy came to, the fewest links that one had crossed."""
    frames: int
    """The copies that came to all of them together."""


@dataclass(frozen=True, slots=True)
class PingReport:
    sent: int
    delivered: int
    failed: int
    reasons: dict[str, int]
    examples: list[tuple[str, str]]
    """A few of the pairs that failed."""


@dataclass(frozen=True, slots=True)
class LogLine:
    node: str | None
    text: str
    error: bool


async def observe_status(fabric: Fabric) -> dict[str, Any]:
    """A link is up if the nodes at both its ends say so."""
    network = fabric.network
    answers = await fabric.crew.ask_all(lambda services: services.host.open_links())
    activity = await fabric.crew.ask_all(lambda services: services.host.activity())
    open_links = {node: links for answer in answers for node, links in answer.items()}
    up = sum(
        opposite(link) in open_links.get(network.step(node, link), ())
        for node, links in open_links.items()
        for link in links
        if dials(link)
    )
    frozen = len(fabric.faults.frozen & open_links.keys())
    return {
        "nodes": {"up": len(open_links) - frozen, "killed": network.size - len(open_links), "frozen": frozen},
        "links": {"up": up, "down": network.link_count - up},
        "pids": fabric.crew.pids,
        "workers": len(fabric.crew.workers),
        "frames": {
            "data": sum(answer.data_frames for answer in activity),
            "replies": sum(answer.reply_frames for answer in activity),
        },
        "faults": fabric.faults.describe(),
    }
