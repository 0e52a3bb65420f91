"""Where nodes and links lie on the page. A point is a complex number, with y upwards.

What always holds:
- A node of the lowest dimension lies at its own address, x + y*rho, so links there are one unit long.
- Each higher dimension puts a whole hexagon where the one below puts a node. Hexagons never touch.
- A link either ends at `position + stride`, or wraps around: then that point lies outside the node's
  hexagon, and the neighbour is on the far side.
"""

import math

from ejnode.maths.network import Network
from ejnode.maths.notation import UNITS, Pair

_RHO = complex(0.5, math.sqrt(3) / 2)
_RIM = 0.8  # from the outermost nodes to the hexagon's corners: room for the stubs of wrap-around links
_APART = 2.5  # from one hexagon's centre to the next, in radii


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
            self.radii.insert(0, (ring.k + _RIM) * spacing)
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

    def centres(self, dimension: int) -> range:
        """The middle node of each hexagon of a dimension. The nodes up to the next centre belong to it."""
        members = math.prod(ring.size for ring in self.network.rings[dimension:])
        return range(0, self.network.size, members)


def hexagon(centre: complex, radius: float) -> list[complex]:
    return [centre + radius * direction for direction in DIRECTIONS]


def bow(start: complex, end: complex, bend: float, pieces: int = 24) -> list[complex]:
    """A curve whose middle lies `bend` times its length to the left of the straight line."""
    along = (piece / pieces for piece in range(pieces + 1))
    return [start + (end - start) * complex(t, 4 * bend * t * (1 - t)) for t in along]
