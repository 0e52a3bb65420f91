"""What the launcher finds out by asking every worker what its nodes have seen."""

import dataclasses
import zlib
from typing import Any

from ejnode.protocol.receipts import Path, Receipt
from launcher.cluster.fault_state import dialling_end
from launcher.cluster.reconciler import Reconciler


async def observe_status(reconciler: Reconciler) -> dict[str, Any]:
    """A link is up if the nodes at both its ends say so."""
    network = reconciler.network
    answers = await reconciler.pool.ask_all(lambda services: services.host.open_links())
    activity = await reconciler.pool.ask_all(lambda services: services.host.activity())
    open_links = {node: links for answer in answers for node, links in answer.items()}
    down = {
        dialling_end(network, node, link)
        for node in range(network.size)
        if len(links := open_links.get(node, ())) < network.degree
        for link in range(network.degree)
        if link not in links
    }
    frozen = len(reconciler.faults.frozen & open_links.keys())
    return {
        "nodes": {"up": len(open_links) - frozen, "killed": network.size - len(open_links), "frozen": frozen},
        "links": {"up": network.link_count - len(down), "down": len(down)},
        "pids": reconciler.pool.pids,
        "workers": len(reconciler.pool.workers),
        "encrypted": reconciler.pool.encrypted,
        "frames": {
            "data": sum(answer.data_frames for answer in activity),
            "replies": sum(answer.reply_frames for answer in activity),
        },
        "faults": reconciler.faults.describe(),
    }


async def observe_load(reconciler: Reconciler) -> dict[str, list[int]]:
    answers = await reconciler.pool.ask_all(lambda services: services.host.load())
    counts = {node: frames for answer in answers for node, frames in answer.items()}
    idle = [0] * reconciler.network.degree
    return {name: counts.get(node, idle).copy() for node, name in enumerate(reconciler.network.addresses)}


async def compare_arrival(
    reconciler: Reconciler, ends: tuple[int, int], request_id: int, sent: bytes, receipt: Receipt
) -> Receipt:
    """A destination confirms whatever comes to it, so it is asked what that was."""
    source, id_, checksum = ends[0], receipt.id, zlib.crc32(sent)
    if id_ is None:
        return receipt
    answers = await reconciler.pool.ask_owners(
        lambda s, _: s.messages.changed_to(source, id_, request_id, checksum), [(ends[1], 0)]
    )
    return dataclasses.replace(receipt, changed_to=answers[0] if answers else None)


async def follow_lost_copies(reconciler: Reconciler, source: int, receipt: Receipt) -> Receipt:
    """A lost copy brings back no trace, so the nodes are asked how far it came."""
    id_ = receipt.id
    if id_ is None or all(path.status != "lost" for path in receipt.paths):
        return receipt
    answers = await reconciler.pool.ask_all(lambda services: services.messages.traced_copies(source, id_))
    seen = {(tree, hops): node for answer in answers for tree, hops, node in answer}

    def followed(path: Path) -> Path:
        nodes: list[int] = []
        while path.status == "lost" and (path.tree, len(nodes) + 1) in seen:
            nodes.append(seen[path.tree, len(nodes) + 1])
        return dataclasses.replace(path, seen_at=list(map(reconciler.network.address, nodes)))

    return dataclasses.replace(receipt, paths=list(map(followed, receipt.paths)))
