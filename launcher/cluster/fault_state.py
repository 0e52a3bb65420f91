"""Which faults are in force. A state is a value: each verb gives a new one, and none touches a node."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from ejnode.errors import InputError
from ejnode.maths.network import Network, dials, opposite
from ejnode.protocol.link_shaping import Shape
from launcher.workers.rpc_types import NodeFaults

End = tuple[int, int]
"""A node and one of its links: a link in one direction."""

NODE_FAULTS = {"kill": "killed", "freeze": "frozen", "corrupt": "corrupt", "tap": "tapped"}
"""Each verb, and the set that it adds to."""


@dataclass(frozen=True)
class FaultState:
    network: Network
    killed: frozenset[int] = frozenset()
    frozen: frozenset[int] = frozenset()
    corrupt: frozenset[int] = frozenset()
    tapped: frozenset[int] = frozenset()
    cuts: frozenset[End] = frozenset()
    all_shaped: Shape | None = None
    shapes: Mapping[End, Shape | None] = field(default_factory=dict)
    """Exceptions to `all_shaped`."""

    @property
    def down(self) -> frozenset[int]:
        return self.killed | self.frozen

    @property
    def faulty(self) -> frozenset[int]:
        return self.down | self.corrupt | self.tapped

    def is_live(self, node: int) -> bool:
        return node not in self.killed and node not in self.frozen

    @property
    def live(self) -> list[int]:
        return [node for node in range(self.network.size) if self.is_live(node)]

    @property
    def all_shapes(self) -> set[Shape]:
        return {shape for shape in (self.all_shaped, *self.shapes.values()) if shape}

    def distances(self, source: int) -> dict[int, int]:
        """The hops to each node that live nodes and uncut links join to a live source."""
        distances, queue, down = {source: 0}, [source], self.down
        for node in queue:
            for link, other in enumerate(self.network.neighbours(node)):
                if other not in distances and other not in down and (node, link) not in self.cuts:
                    distances[other] = distances[node] + 1
                    queue.append(other)
        return distances

    def count_pieces(self) -> int:
        """Into how many the live nodes have fallen."""
        left, pieces = set(self.live), 0
        while left:
            left.difference_update(self.distances(left.pop()))
            pieces += 1
        return pieces

    def add(self, verb: str, nodes: Iterable[int]) -> "FaultState":
        """A dead node can have no other fault."""
        affected = frozenset(nodes) - self.killed
        before = self.revive(affected) if verb == "kill" else self
        return dataclasses.replace(before, **{NODE_FAULTS[verb]: getattr(before, NODE_FAULTS[verb]) | affected})

    def candidates(self, verb: str) -> list[int]:
        """The nodes that a verb would change."""
        if verb == "revive":
            return sorted(self.faulty)
        spared = self.killed | getattr(self, NODE_FAULTS.get(verb, "killed"))
        return [node for node in range(self.network.size) if node not in spared]

    def revive(self, nodes: Iterable[int]) -> "FaultState":
        well = frozenset(nodes)
        return dataclasses.replace(self, **{name: getattr(self, name) - well for name in NODE_FAULTS.values()})

    def cut(self, links: Iterable[End]) -> "FaultState":
        return dataclasses.replace(self, cuts=self.cuts | self.ends(links))

    def shape(self, links: Iterable[End] | None, shape: Shape, one_way: bool = False) -> "FaultState":
        """None stands for every link."""
        if links is None:
            return dataclasses.replace(self, all_shaped=shape, shapes={})
        return dataclasses.replace(self, shapes={**self.shapes, **dict.fromkeys(self.ends(links, one_way), shape)})

    def adjust(self, ends: Iterable[End] | None, changes: Mapping[str, Any], spared: Collection[End]) -> "FaultState":
        """Changes some keys of the shapes at these ends, or at all, and keeps the other keys."""
        touched = {*self.shapes, *spared} if ends is None else ends
        shapes = {end: self.shapes.get(end, self.all_shaped) for end in touched}
        shapes |= {end: replace(shape or Shape(), **changes) for end, shape in shapes.items() if end not in spared}
        everywhere = replace(self.all_shaped or Shape(), **changes) if ends is None else self.all_shaped
        return dataclasses.replace(self, all_shaped=everywhere, shapes={**self.shapes, **shapes})

    def heal(self, links: Iterable[End]) -> "FaultState":
        ends = self.ends(links)
        return dataclasses.replace(self, cuts=self.cuts - ends, shapes={**self.shapes, **dict.fromkeys(ends)})

    def uncut_links(self) -> list[End]:
        """Each link once, from the end that dials it."""
        links = [link for link in range(self.network.degree) if dials(link)]
        return [(node, link) for node in range(self.network.size) for link in links if (node, link) not in self.cuts]

    def node_faults(self, node: int) -> NodeFaults:
        links = range(self.network.degree if self.cuts or self.shapes or self.all_shaped else 0)
        cut = [link for link in links if (node, link) in self.cuts]
        shapes = {link: shape for link in links if (shape := self.shapes.get((node, link), self.all_shaped))}
        return NodeFaults(
            node in self.killed, node in self.frozen, node in self.corrupt, node in self.tapped, cut, shapes
        )

    def relinked(self, other: "FaultState") -> set[int]:
        """The nodes whose connections may differ between two states."""
        return {
            *self.killed ^ other.killed,
            *self.frozen ^ other.frozen,
            *(n for n, _ in self.cuts ^ other.cuts),
        }

    def changed(self, other: "FaultState") -> set[int]:
        """The nodes whose condition may differ between two states."""
        if self.all_shaped != other.all_shaped:
            return set(range(self.network.size))
        reshaped = {node for (node, _), _ in self.shapes.items() ^ other.shapes.items()}
        return {*self.relinked(other), *self.corrupt ^ other.corrupt, *self.tapped ^ other.tapped, *reshaped}

    def describe(self) -> dict[str, object]:
        network = self.network
        nodes = {name: [*map(network.address, sorted(getattr(self, name)))] for name in NODE_FAULTS.values()}
        shaped = sorted(end for end, shape in self.shapes.items() if shape)
        if self.all_shaped and len(shaped) < len(self.shapes):  # all but a few that were healed
            every = [(node, link) for node in range(network.size) for link in range(network.degree)]
            shaped = [end for end in every if self.shapes.get(end, self.all_shaped)]
        return {
            **nodes,
            "cut": [spell_link(network, end) for end in sorted(self.cuts) if dials(end[1])],
            "shaped": [spell_link(network, end) for end in shaped],
            "all_shaped": self.all_shaped is not None and all(self.shapes.values()),
        }

    def ends(self, links: Iterable[End], one_way: bool = False) -> frozenset[End]:
        if one_way:
            return frozenset(links)
        step = self.network.step
        return frozenset(end for node, link in links for end in ((node, link), (step(node, link), opposite(link))))


def border(network: Network, nodes: Collection[int]) -> list[End]:
    """The links that lead out of a group of nodes."""
    inside = set(nodes)
    if len(inside) == network.size:
        raise InputError("a partition needs nodes on both sides: name only one side's")
    links = range(network.degree)
    return [(node, link) for node in sorted(inside) for link in links if network.step(node, link) not in inside]


def shattered(state: FaultState) -> str | None:
    """The warning for a partition that has led to this state, if it needs one."""
    pieces = state.count_pieces()
    fix = "for two, name nodes that lie together, or none to cut the network in half"
    return f"a partition left the live nodes in {pieces:,} pieces: {fix}" if pieces > 2 else None


def dialling_end(network: Network, node: int, link: int) -> End:
    """The one name that a link has, from whichever end it is seen."""
    return (node, link) if dials(link) else (network.step(node, link), opposite(link))


def read_link(network: Network, a: str | int, b: str | int) -> End:
    node = network.node(a)
    return node, network.link(node, network.node(b))


def spell_link(network: Network, end: End) -> list[str]:
    return [network.address(end[0]), network.address(network.step(*end))]
