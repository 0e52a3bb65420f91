"""The tree look-ups that forwarding needs, remembered.

These are pure functions of alpha and an offset. The bounded caches only save arithmetic: no node can
learn anything about another from them.
"""

import functools
from collections import Counter
from typing import NamedTuple

from ejnode.errors import InputError
from ejnode.maths.address_book import AddressBook
from ejnode.maths.network import opposite
from ejnode.maths.trees import Trees, make_trees
from ejnode.protocol.limits import MAX_HOPS

HERE = 254
"""Stands for a link in frames that a node sends to itself."""
NOWHERE = 255
"""The parent link of a root, or in a tree that does not exist."""

UNKNOWN = 253
"""A parent link that has not been worked out."""

_REMEMBERED = 16_384
_TABULATED = 1 << 20
_TREE_NUMBERS = 37


class SourceRoute(NamedTuple):
    """A path as it leaves its source: the outcome of Algorithm 1."""

    tree: int
    link: int
    steps: int
    path: list[tuple[int, int]]


class _BoundedTable(dict[int, int]):
    """Stands in for a table of parent links, on a network too large for one."""

    def __missing__(self, offset: int) -> int:
        if len(self) >= _REMEMBERED:
            self.clear()
        return UNKNOWN


class TreeCache:
    def __init__(self, trees: Trees) -> None:
        if trees.depth >= MAX_HOPS or trees.network.size >= 2**63:
            raise InputError(
                f"{trees.network.alpha} is too large to run: paths must stay under {MAX_HOPS:,} hops, "
                "and the nodes under 2^63"
            )
        self.trees = trees
        self.network = trees.network
        self.depth = trees.depth
        self.addresses = AddressBook(trees.network)
        tables = [self._new_table() for _ in range(trees.count + 1)]
        self.known_parents = tables + tables[:1] * (_TREE_NUMBERS - len(tables))
        """By any tree number that a frame can carry, and by offset. The forwarding loop looks here first."""
        self.child_links = functools.lru_cache(_REMEMBERED)(self._child_links)
        self.route_orders = functools.lru_cache(_REMEMBERED // len(self.network.rings) ** 2)(self._route_orders)

    def warm(self) -> None:
        """Fills the caches, if all will fit, so that the first messages are not timed with the arithmetic."""
        if self.network.size <= (self.route_orders.cache_parameters()["maxsize"] or 0):
            for offset in range(self.network.size):
                for tree in self.trees.numbers:
                    self.parent_link(tree, offset)
                self.route_orders(offset)

    def parent_link(self, tree: int, offset: int) -> int:
        link = self.known_parents[tree][offset]
        if link == UNKNOWN:
            link = self.trees.parent_link(tree, offset) if offset and tree in self.trees.numbers else NOWHERE
            self.known_parents[tree][offset] = link
        return link

    def _new_table(self) -> bytearray | _BoundedTable:
        return bytearray([UNKNOWN]) * self.network.size if self.network.size <= _TABULATED else _BoundedTable()

    def _child_links(self, tree: int, offset: int) -> tuple[int, ...]:
        around = enumerate(self.network.neighbours(offset))
        return tuple(link for link, other in around if self.parent_link(tree, other) == opposite(link))

    def _route_orders(self, offset: int) -> list[tuple[SourceRoute, ...]]:
        """A route for each tree, shortest first; and that again with each other shortest way round the torus first.

        Shortest paths that take the same links in another order load the network alike, so they count as one way.
        """
        routes: list[SourceRoute] = []
        ways: dict[frozenset[tuple[int, int]], int] = {}
        shortest = None
        for tree, runs in self.trees.by_length(offset).items():
            hops = Counter[int]()
            for link, steps in runs:
                hops[link] += steps
            shortest = hops.total() if shortest is None else shortest
            if hops.total() == shortest:
                ways.setdefault(frozenset(hops.items()), len(routes))
            (link, steps), *rest = runs or [(HERE, 1)]
            routes.append(SourceRoute(tree, link, steps - 1, rest[::-1]))
        return [(routes[first], *routes[:first], *routes[first + 1 :]) for first in ways.values()]


@functools.lru_cache(4)
def shared_tree_cache(alpha: str, family: str) -> TreeCache:
    return TreeCache(make_trees(alpha, family))
