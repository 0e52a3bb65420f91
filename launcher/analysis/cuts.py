"""The fewest dead nodes that break a node's paths, where those paths meet."""

import functools
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from launcher.analysis.sweep_kernel import Array


class NodeCut(NamedTuple):
    destination: int
    dead: list[int]
    blocked: list[int]
    """The trees whose path to the destination is broken."""


def smallest_cut(parent: Array, destinations: Iterable[int]) -> NodeCut | None:
    """The fewest dead nodes that break every path to one of `destinations`, none a child of the root."""
    best = None
    for destination in destinations:
        crossings = _crossings(parent, destination)
        cover = _smallest_cover(frozenset(crossings), len(parent))
        if best is None or len(cover) < len(best.dead):
            best = NodeCut(destination, [crossings[trees] for trees in cover], list(range(1, len(parent) + 1)))
        if len(cover) == 1:
            break
    return best


def widest_overlap(parent: Array, destination: int) -> NodeCut:
    """The one dead node that breaks the most paths to `destination`."""
    crossings = _crossings(parent, destination)
    trees = max(crossings, key=int.bit_count)
    return NodeCut(destination, [crossings[trees]], [tree + 1 for tree in range(len(parent)) if trees >> tree & 1])


def _crossings(parent: Array, destination: int) -> dict[int, int]:
    """For each set of trees, as bits, whose paths and no others pass some inner node: one such node."""
    passing: defaultdict[int, int] = defaultdict(int)
    for tree, row in enumerate(parent):
        inner = destination
        while inner := row.item(inner):
            passing[inner] |= 1 << tree
    return {trees: inner for inner, trees in passing.items()}


@functools.lru_cache(maxsize=1024)
def _smallest_cover(groups: frozenset[int], count: int) -> tuple[int, ...]:
    """The fewest groups that hold all `count` trees, by branching on the first tree not yet held."""
    covers: dict[int, tuple[int, ...]] = {0: ()}
    while (everything := 2**count - 1) not in covers:
        covers = {
            held | group: (*cover, group)
            for held, cover in covers.items()
            for group in sorted(groups)
            if group & ~held & (held + 1)
        }
    return covers[everything]
