"""A cluster's status, as its nodes see it."""

from typing import Any

from ejnode.maths.network import dials, opposite
from launcher.cluster.fabric import Fabric


async def observe_status(fabric: Fabric) -> dict[str, Any]:
    """A link is up if the nodes at both its ends say so."""
    network = fabric.network
    answers = await fabric.crew.ask_all(lambda services: services.host.open_links())
    activity = await fabric.crew.ask_all(lambda services: services.host.activity())
    open_links = {node: links for answer in answers for node, links in answer.items()}
    up = network.link_count
    if len(open_links) < network.size or any(len(links) < network.degree for links in open_links.values()):
        ends = ((node, link) for node, links in open_links.items() for link in links if dials(link))
        up = sum(opposite(link) in open_links.get(network.step(node, link), ()) for node, link in ends)
    frozen = len(fabric.faults.frozen & open_links.keys())
    return {
        "nodes": {"up": len(open_links) - frozen, "killed": network.size - len(open_links), "frozen": frozen},
        "links": {"up": up, "down": network.link_count - up},
        "pids": fabric.crew.pids,
        "workers": len(fabric.crew.workers),
        "encrypted": fabric.crew.encrypted,
        "frames": {
            "data": sum(answer.data_frames for answer in activity),
            "replies": sum(answer.reply_frames for answer in activity),
        },
        "faults": fabric.faults.describe(),
    }
