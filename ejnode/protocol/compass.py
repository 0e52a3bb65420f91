"""The tree look-ups that forwarding needs, remembered.

These are pure functions of alpha and an offset. The bounded caches only save arithmetic: no node can
learn anything about another from them.
"""

import functools
from typing import NamedTuple

from ejnode.errors import InputError
from ejnode.maths.network import opposite
from ejnode.maths.trees import Trees, make_trees
from ejnode.protocol.limits import MAX_HOPS

HERE = 254
"""Stands for a link in frames that a node sends to itself."""
NOWHERE = 255
"""The parent link of a root, or in a tree that does not exist."""

_REMEMBERED = 16_384


class Heading(NamedTuple):
    """A path as it leaves its source: the outcome of Algorithm 1."""

    tree: int
    link: int
    steps: int
    path: list[tuple[int, int]]


class Compass:
    def __init__(self, trees: Trees) -> None:
        if trees.depth >= MAX_HOPS or trees.network.size >= 2**63:
            raise InputError(
                f"{trees.network.alpha} is too large to run: paths must stay under {MAX_HOPS:,} hops, "
                "and the nodes under 2^63"
            )
        self.trees = trees
        self.network = trees.network
        self.depth = trees.depth
        self.known_parents: dict[int, bytes] = {}
        """What `parent_links` has worked out. A plain dictionary, for the forwarding loop to look in first."""
        self.child_links = functools.lru_cache(_REMEMBERED)(self._child_links)
        self.headings = functools.lru_cache(_REMEMBERED // len(self.network.rings) ** 2)(self._headings)

    def warm(self) -> None:
        """Fills the caches, if all will fit, so that the first messages are not timed with the arithmetic."""
        if self.network.size <= (self.headings.cache_parameters()["maxsize"] or 0):
            for offset in range(self.network.size):
                self.parent_links(offset)
                self.headings(offset)

    def parent_links(self, offset: int) -> bytes:
        """Indexed by any tree number that a frame can carry."""
        if offset not in self.known_parents:
            if len(self.known_parents) >= _REMEMBERED:
                self.known_parents.clear()
            links = [self.trees.parent_link(tree, offset) for tree in self.trees.numbers] if offset else []
            self.known_parents[offset] = bytes([NOWHERE, *links]).ljust(37, bytes([NOWHERE]))
        return self.known_parents[offset]

    def _child_links(self, tree: int, offset: int) -> tuple[int, ...]:
        around = enumerate(self.network.neighbours(offset))
        return tuple(link for link, other in around if self.parent_links(other)[tree] == opposite(link))

    def _headings(self, offset: int) -> tuple[Heading, ...]:
        """One for each tree, shortest first."""
        headings = []
        for tree in self.trees.by_length(offset):
            (link, steps), *rest = self.trees.runs(tree, offset) or [(HERE, 1)]
            headings.append(Heading(tree, link, steps - 1, rest[::-1]))
        return tuple(headings)


@functools.lru_cache(4)
def compass_for(alpha: str, family: str) -> Compass:
    return Compass(make_trees(alpha, family))
