"""The modes `greedy` and `adaptive`. They see no more than a user's router does."""

import heapq
from collections.abc import Iterator

from ejnode.maths.network import opposite
from ejnode.protocol.router_interface import Packet, Router, RouterNode

_Down = dict[str, int]
"""For each node at which a frame has seen links down, a bit for each of them."""


def greedy(node: RouterNode, packet: Packet) -> str | None:
    """The least queued link that is up and leads strictly closer."""
    destination, distance = packet.destination, node.distance
    here = distance(node.address, destination)
    closer = [neighbour for neighbour in node.up if distance(neighbour, destination) < here]
    return closer[0] if len(closer) == 1 else min(closer, key=node.queued, default=None)


def adaptive(node: RouterNode, packet: Packet) -> str | None:
    """Failure-Carrying Packets: a shortest path that avoids the links which this frame has seen down.

    The memo holds those links, and the links of the plan that are still to be taken. There is no plan while the frame
    can go straight ahead. It learns of a further link each time that it plans again, so it never goes round for ever.
    """
    down, plan = packet.memo or (_Down(), None)
    if len(node.up) < len(node.neighbours):
        seen = sum(1 << link for link, neighbour in enumerate(node.neighbours) if neighbour not in node.up)
        down[node.address] = down.get(node.address, 0) | seen
    if plan is None and (ahead := greedy(node, packet)) is not None:
        if down:
            packet.memo = down, None
        return ahead
    if not plan or node.neighbours[plan[0]] not in node.up:
        plan = _plan(node, packet.destination, down)
    if plan is None:
        return None
    packet.memo = down, plan[1:]
    return node.neighbours[plan[0]]


def _plan(node: RouterNode, destination: str, down: _Down) -> bytes | None:
    """The links of a shortest path, by A* from the destination, which soon finds out if that is dead or walled in.

    A flood from this node keeps step with it, and as soon finds out if this node is the one that is walled in.
    """
    here, flood, flooded = node.address, [node.address], {node.address}
    hops, towards = {destination: 0}, dict[str, tuple[int, str]]()
    frontier = [(0, 0, destination)]
    while frontier and here not in towards:
        if not flood and destination not in flooded:
            return None
        if flood:
            fresh = [other for _, other in _usable(node, flood.pop(), down) if other not in flooded]
            flood += fresh
            flooded.update(fresh)
        _, _, nearer = heapq.heappop(frontier)
        further = hops[nearer] + 1
        for link, other in _usable(node, nearer, down):
            if further < hops.get(other, further + 1):
                hops[other], towards[other] = further, (opposite(link), nearer)
                heapq.heappush(frontier, (further + node.distance(other, here), -further, other))
    plan = bytearray()
    while here in towards:
        link, here = towards[here]
        plan.append(link)
    return bytes(plan) or None


def _usable(node: RouterNode, address: str, down: _Down) -> Iterator[tuple[int, str]]:
    """The links of any node that have not been seen down from either end, each with where it leads."""
    own = down.get(address, 0)
    for link, other in enumerate(node.neighbours_of(address)):
        if not own >> link & 1 and not (other in down and down[other] >> opposite(link) & 1):
            yield link, other


BUILTIN_ROUTERS: dict[str, Router] = {"greedy": greedy, "adaptive": adaptive}
