"""An Eisenstein-Jacobi network in one to six dimensions.

A node is one integer in range(size): its residues in mixed radix, highest dimension first.
Link 6*m + e adds rho^e in dimension m, where dimension 0 is the highest.
"""

import functools
import math
from collections.abc import Iterable, Sequence

from ejnode.errors import InputError, quoted
from ejnode.maths import generators, notation
from ejnode.maths.ring import Ring, distance


def opposite(link: int) -> int:
    """The number that the same link has at its other end."""
    return link + 3 if link % 6 < 3 else link - 3


def dials(link: int) -> bool:
    """Whether this is the end that opens the link's connection."""
    return link % 6 < 3


class Network:
    def __init__(self, alpha: str) -> None:
        pairs = generators.read(str(alpha))
        self.rings = tuple(map(Ring, pairs))
        self.alpha = ",".join(map(generators.spell, pairs))
        self.size = math.prod(ring.size for ring in self.rings)
        self.degree = 6 * len(self.rings)
        self.diameter = sum(ring.diameter for ring in self.rings)
        self.link_count = self.size * self.degree // 2
        self.cyclic = len(self.rings) == 1 and self.rings[0].cyclic
        """Whether the nodes add as the integers modulo `size` do."""
        self._strides = [math.prod(ring.size for ring in self.rings[m + 1 :]) for m in range(len(pairs))]

    def __repr__(self) -> str:
        return f"Network({self.alpha!r})"

    @property
    def farthest(self) -> int:
        """A node that is the diameter away from 0."""
        return self.join(ring.farthest for ring in self.rings)

    def node(self, address: str | int) -> int:
        """The node at a written address. An integer x means the address x + 0rho."""
        example = ",".join(["2-3rho", *["0"] * (len(self.rings) - 1)])
        pairs = notation.parse(str(address), "address", example)
        if len(pairs) != len(self.rings):
            raise InputError(
                f"address {quoted(address)} has {len(pairs)} dimension(s) but {self.alpha} has "
                f"{len(self.rings)}: write it like {example}"
            )
        return self.join(ring.residue(pair) for ring, pair in zip(self.rings, pairs, strict=True))

    def address(self, node: int) -> str:
        return ",".join(map(notation.spell, self.pairs(node)))

    @functools.cached_property
    def addresses(self) -> tuple[str, ...]:
        """Of every node, in order."""
        return tuple(map(self.address, range(self.size)))

    def pairs(self, node: int) -> list[notation.Pair]:
        return [ring.pair(residue) for ring, residue in zip(self.rings, self.split(node), strict=True)]

    def distance(self, offset: int) -> int:
        """The hops from 0 to a node."""
        return sum(map(distance, self.pairs(offset)))

    def split(self, node: int) -> list[int]:
        return [node // stride % ring.size for ring, stride in zip(self.rings, self._strides, strict=True)]

    def join(self, residues: Iterable[int]) -> int:
        return sum(residue * stride for residue, stride in zip(residues, self._strides, strict=True))

    def offset(self, node: int, root: int) -> int:
        """Where `node` lies once the network is moved so that `root` is 0."""
        if self.cyclic:
            return (node - root) % self.size
        moved = 0
        for ring, stride in zip(self.rings, self._strides, strict=True):
            here, there = node // stride, root // stride
            moved += ((here - there) % ring.size if ring.cyclic else ring.minus(here, there)) * stride
        return moved

    def step(self, node: int, link: int) -> int:
        ring, stride = self.rings[link // 6], self._strides[link // 6]
        residue = node // stride % ring.size
        back = ring.units[link % 6 - 3]
        return node + (((residue - back) % ring.size if ring.cyclic else ring.minus(residue, back)) - residue) * stride

    def neighbours(self, node: int) -> list[int]:
        """In link order."""
        if self.cyclic:
            return [(node + unit) % self.size for unit in self.rings[0].units]
        return [self.step(node, link) for link in range(self.degree)]

    def link(self, node: int, neighbour: int) -> int:
        """The link that leads from `node` to `neighbour`."""
        around = self.neighbours(node)
        if neighbour not in around:
            raise InputError(
                f"no link joins {self.address(node)} and {self.address(neighbour)}: the neighbours of "
                f"{self.address(node)} are {' '.join(map(self.address, around))}"
            )
        return around.index(neighbour)

    def walk(self, node: int, runs: Sequence[tuple[int, int]]) -> list[int]:
        """Every node visited from `node` along (link, steps) runs, both ends included."""
        visited = [node]
        for link, steps in runs:
            for _ in range(steps):
                visited.append(self.step(visited[-1], link))
        return visited
