"""What a picture is of, checked, and the figures that its captions state. No matplotlib here."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ejnode.errors import InputError, choose, quoted
from ejnode.maths.network import Network
from ejnode.maths.trees import Trees

VIEWS = ("network", "sectors", "trees", "paths")
MAX_NODES = 12_000
MAX_NODES_IN_ALL_PANELS = 30_000


@dataclass(frozen=True)
class DrawnPath:
    tree: int
    nodes: list[int]
    passed: int
    """How many hops a message completes."""
    obstacle: tuple[int, ...]
    """The dead node or the two ends of the cut link that stops it; empty if it arrives."""

    @property
    def hops(self) -> int:
        return len(self.nodes) - 1


@dataclass(frozen=True)
class DrawnTree:
    parents: dict[int, int]
    depth: int
    reached: set[int]
    """The nodes, other than the root, whose path from it is unbroken."""


@dataclass(frozen=True)
class PictureSubject:
    forest: Trees
    view: str
    numbers: Sequence[int]
    root: int
    destination: int
    dead: frozenset[int]
    cut: frozenset[frozenset[int]]

    @property
    def network(self) -> Network:
        return self.forest.network

    def route(self, tree: int) -> DrawnPath:
        nodes = self.forest.path(tree, self.root, self.destination)
        for passed, (here, there) in enumerate(itertools.pairwise(nodes)):
            if obstacle := self._obstacle(here, there):
                return DrawnPath(tree, nodes, passed, obstacle)
        return DrawnPath(tree, nodes, len(nodes) - 1, ())

    def branching(self, tree: int) -> DrawnTree:
        network = self.network
        offsets = {node: network.offset(node, self.root) for node in range(network.size) if node != self.root}
        depths = {node: sum(steps for _, steps in self.forest.runs(tree, at)) for node, at in offsets.items()}
        parents = {node: network.step(node, self.forest.parent_link(tree, at)) for node, at in offsets.items()}
        reached = {self.root}
        for node in sorted(depths, key=depths.__getitem__):
            if parents[node] in reached and not self._obstacle(parents[node], node):
                reached.add(node)
        return DrawnTree(parents, max(depths.values()), reached - {self.root})

    def _obstacle(self, here: int, there: int) -> tuple[int, ...]:
        if here in self.dead:
            return (here,)
        if frozenset((here, there)) in self.cut:
            return here, there
        return (there,) if there in self.dead else ()


def make_subject(
    forest: Trees,
    show: str | None,
    ends: tuple[str | None, str | None],
    tree: int | None,
    root: str | None,
    kill: Iterable[str],
    cut: Iterable[Sequence[str]],
) -> PictureSubject:
    network = forest.network
    view = _view(show, ends, tree, root)
    numbers = forest.numbers if tree is None else [forest.check(tree)]
    _check_size(network, len(numbers) if view == "trees" else 1)
    start, end = (0 if name is None else network.node(name) for name in (ends if view == "paths" else (root, None)))
    if view == "paths" and start == end:
        raise InputError(f"both ends are node {network.address(start)}: name two different nodes")
    dead = frozenset(map(network.node, [kill] if isinstance(kill, str) else kill))
    return PictureSubject(forest, view, numbers, start, end, dead, frozenset(_link(network, pair) for pair in cut))


def _view(show: str | None, ends: tuple[str | None, str | None], tree: int | None, root: str | None) -> str:
    """The view that was asked for, or else the one that the other arguments imply."""
    implied = "paths" if ends != (None, None) else "network" if tree is None and root is None else "trees"
    view = implied if show is None else choose("view", show, VIEWS)
    if view == "paths" and None in ends:
        raise InputError("paths need a source and a destination, as in `ejnet draw 4+5rho 0 2-3rho`")
    if view != "paths" and implied == "paths":
        raise InputError(f"a source and a destination are for paths, not the {view}: leave them or --show out")
    if root is not None and view != "trees":
        raise InputError(f"--root is for trees, not the {view}: leave it out")
    if tree is not None and view not in ("trees", "paths"):
        raise InputError(f"--tree is for trees and paths, not the {view}: leave it out")
    return view


def _check_size(network: Network, panels: int) -> None:
    instead = "or list paths with `ejnet route`"
    if len(network.rings) > 2:
        raise InputError(
            f"{network.alpha} has {len(network.rings)} dimensions, and the limit for a picture is 2: "
            f"draw fewer, {instead}"
        )
    if network.size > MAX_NODES:
        raise InputError(
            f"{network.alpha} has {network.size:,} nodes, and the limit for a picture is {MAX_NODES:,}: "
            f"choose a smaller alpha, {instead}"
        )
    if network.size * panels > MAX_NODES_IN_ALL_PANELS:
        raise InputError(
            f"{panels} trees of {network.size:,} nodes pass the limit of {MAX_NODES_IN_ALL_PANELS:,} nodes "
            "in one picture: draw one at a time with --tree N"
        )


def _link(network: Network, ends: Sequence[str]) -> frozenset[int]:
    pair = ends.split(":") if isinstance(ends, str) else ends
    if len(pair) != 2:
        raise InputError(f"cannot read link {quoted(ends)}: name its two ends, like 0:1")
    a, b = map(network.node, pair)
    network.link(a, b)
    return frozenset((a, b))
