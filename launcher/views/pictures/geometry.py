"""Where nodes and links lie on the page. A point is a complex number, with y upwards.

What always holds:
- A node of the lowest dimension lies at its own address, x + y*rho, so links there are one unit long.
- One dimension's nodes lie in a hexagon as wide as its diameter, which only a dense network fills.
- Each higher dimension puts a whole hexagon where the one below puts a node. Hexagons never touch.
- A link either ends at `position + stride`, or wraps around: then no node lies at that point, and the
  neighbour is on the far side.
"""

import itertools
import math

from ejnode.maths.network import Network, opposite
from ejnode.maths.notation import UNITS, Pair

_RHO = complex(0.5, math.sqrt(3) / 2)
_RIM = 0.8  # from the outermost nodes to the hexagon's corners: room for the stubs of wrap-around links
_APART = 2.5  # from one hexagon's centre to the next, in radii
_STUB = 0.68  # how much of a wrap-around link shows at each end
_BEND = 0.13


def point(pair: Pair) -> complex:
    return pair[0] + pair[1] * _RHO


DIRECTIONS = tuple(map(point, UNITS))


class Layout:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.spacings: list[float] = []
        """For each dimension, highest first, the length of its links."""
        self.radii: list[float] = []
        """For each dimension, from the centre of one of its hexagons to a corner."""
        spacing = 1.0
        for ring in reversed(network.rings):
            self.spacings.insert(0, spacing)
            self.radii.insert(0, (ring.diameter + _RIM) * spacing)
            spacing = _APART * self.radii[0]
        self.positions = [0j]
        for ring, spacing in zip(network.rings, self.spacings, strict=True):
            places = [point(ring.pair(residue)) * spacing for residue in range(ring.size)]
            self.positions = [centre + place for centre in self.positions for place in places]

    def stride(self, link: int) -> complex:
        """The way from a node to its neighbour, were the grid endless."""
        return DIRECTIONS[link % 6] * self.spacings[link // 6]

    def wraps(self, node: int, link: int) -> bool:
        reached = self.positions[self.network.step(node, link)]
        return abs(self.positions[node] + self.stride(link) - reached) > 0.5

    def strokes(self, node: int, link: int) -> list[list[complex]]:
        """A link as lines that run from `node` to its neighbour: one, or two stubs if it wraps around."""
        other = self.network.step(node, link)
        start, end = self.positions[node], self.positions[other]
        spans = [(start, end)]
        if self.wraps(node, link):
            spans = [(start, self._stub_end(node, link)), (self._stub_end(other, opposite(link)), end)]
        if self.is_lowest(link):
            return [list(span) for span in spans]
        # A straight line between hexagons would run through the nodes of a whole row.
        return [_bow(*span, _BEND) for span in spans]

    def is_lowest(self, link: int) -> bool:
        return link >= self.network.degree - 6

    def _stub_end(self, node: int, link: int) -> complex:
        """The stubs of a whole hexagon gather outside it, wherever in it they start."""
        centre = self.positions[node - node % self.centres(link // 6 + 1).step]
        return centre + _STUB * self.stride(link) + 0.4 * (self.positions[node] - centre)

    def centres(self, dimension: int) -> range:
        """The middle node of each hexagon of a dimension. The nodes up to the next centre belong to it."""
        members = math.prod(ring.size for ring in self.network.rings[dimension:])
        return range(0, self.network.size, members)


def hexagon(centre: complex, radius: complex) -> list[complex]:
    """`radius` leads from the centre to a corner."""
    return [centre + radius * direction for direction in DIRECTIONS]


def _bow(start: complex, end: complex, bend: float, pieces: int = 24) -> list[complex]:
    """A curve whose middle lies `bend` times its length to the left of the straight line."""
    shares = (piece / pieces for piece in range(pieces + 1))
    return [start + (end - start) * complex(t, 4 * bend * t * (1 - t)) for t in shares]


def along(line: list[complex], distance: float) -> tuple[complex, complex]:
    """The point at a distance from a line's start, and the line's direction there."""
    for start, end in itertools.pairwise(line):
        heading = (end - start) / abs(end - start)
        if distance <= abs(end - start):
            return start + distance * heading, heading
        distance -= abs(end - start)
    return line[-1], heading
