"""The four families of spanning trees.

What always holds:
- Trees are numbered from 1. Each is described at root 0; `Network.offset` moves any other root there.
- A path is at most 2n + 3 runs in n dimensions (3n for the paper's), found without looking at any other node.
- Every prefix of a path is the path of the node where it ends. So the parent is read off the last run,
  and the children are the neighbours whose parent is this node.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

from ejnode.errors import InputError, choose, quoted
from ejnode.maths import tables
from ejnode.maths.network import Network, opposite
from ejnode.maths.tables import Run


class Trees(ABC):
    name: ClassVar[str]
    turns: ClassVar[range]
    """The powers of rho that turn tree 1 into each tree of one dimension."""
    table: ClassVar["staticmethod[[int, int, int, int], list[Run]]"]
    edge_disjoint: ClassVar[bool] = False
    """Whether no link is used twice. Otherwise two trees may use one link in opposite directions."""

    def __init__(self, network: Network) -> None:
        self.network = network

    @property
    def count(self) -> int:
        return len(self.turns)

    @property
    def numbers(self) -> range:
        return range(1, self.count + 1)

    @property
    @abstractmethod
    def depth(self) -> int:
        """No path has more hops than this."""

    @property
    def caveat(self) -> str | None:
        """One line for the user, where the family promises less than independent trees would."""
        return None

    @abstractmethod
    def _runs(self, index: int, residues: list[int]) -> list[Run]: ...

    def runs(self, tree: int, offset: int) -> list[Run]:
        """The path from 0 to `offset` as (link, steps) runs: the P of the paper's Algorithm 1."""
        if not offset:
            return []
        return [run for run in self._runs(tree - 1, self.network.split(offset)) if run[1]]

    def path(self, tree: int, root: int, node: int) -> list[int]:
        return self.network.walk(root, self.runs(tree, self.network.offset(node, root)))

    def parent_link(self, tree: int, offset: int) -> int:
        """The link from a node other than the root to its parent."""
        return opposite(self.runs(tree, offset)[-1][0])

    def parent(self, tree: int, offset: int) -> int:
        return self.network.step(offset, self.parent_link(tree, offset))

    def child_links(self, tree: int, offset: int) -> list[int]:
        around = enumerate(self.network.neighbours(offset))
        return [link for link, other in around if other and self.parent_link(tree, other) == opposite(link)]

    def by_length(self, offset: int) -> list[int]:
        """The trees, from the shortest path to `offset` to the longest."""
        return sorted(self.numbers, key=lambda tree: sum(steps for _, steps in self.runs(tree, offset)))

    def check(self, tree: object) -> int:
        """A user's tree number."""
        if type(tree) is not int or tree not in self.numbers:
            raise InputError(f"there is no tree {quoted(tree)}: {self.name} has trees 1 to {self.count} here")
        return tree

    def _within(self, m: int, turn: int, residue: int) -> list[Run]:
        """The one-dimensional path in dimension m, on tree 1 turned by rho^turn."""
        if not residue:
            return []
        ring = self.network.rings[m]
        d, x, y = ring.locate(residue)
        runs = self.table(ring.k, (d - 1 - turn) % 6 + 1, x, y)
        return [(6 * m + (link + turn) % 6, steps) for link, steps in runs if steps]


class _Independent(Trees):
    """Follows one dimension's tree, with a detour through all the other dimensions part of the way."""

    @abstractmethod
    def _lead(self, m: int, runs: list[Run]) -> int:
        """How many hops of the one-dimensional path come before the detour."""

    def _runs(self, index: int, residues: list[int]) -> list[Run]:
        m, place = divmod(index, len(self.turns))
        turn = self.turns[place]
        own = self._within(m, turn, residues[m])
        detour = self._detour(m, residues)
        if not detour:
            return own
        if not own:
            return [(6 * m + turn, 1), *detour, (opposite(6 * m + turn), 1)]
        before, after = _split(own, self._lead(m, own))
        return before + detour + after

    def _detour(self, m: int, residues: list[int]) -> list[Run]:
        """Shortest paths in the other dimensions, backwards from m in cyclic order."""
        runs = []
        for back in range(1, len(residues)):
            other = (m - back) % len(residues)
            if residues[other]:
                d, x, y = self.network.rings[other].locate(residues[other])
                runs += [(6 * other + d - 1, x), (6 * other + d % 6, y)]
        return runs


class Ist(_Independent):
    name = "ist"
    turns = range(6)
    table = staticmethod(tables.ist)

    @property
    def count(self) -> int:
        return self.network.degree

    @property
    def depth(self) -> int:
        return self.network.diameter + max(ring.k for ring in self.network.rings)

    def _lead(self, m: int, runs: list[Run]) -> int:
        # As far as the path stays in the tree's own sector: out along the axis, then one turn to the left.
        (link, out), *rest = runs
        left = rest[0][1] if rest and rest[0][0] % 6 == (link + 1) % 6 else 0
        return min(out + left, self.network.rings[m].k)


class Ednist(_Independent):
    name = "ednist"
    turns = range(0, 6, 2)
    table = staticmethod(tables.ednist)
    edge_disjoint = True

    @property
    def depth(self) -> int:
        return self.network.diameter + self.network.rings[0].k + 1

    def _lead(self, m: int, runs: list[Run]) -> int:
        return 1


class _Published(Trees):
    """The paper's Algorithm 3: the same tree in each dimension, highest first."""

    excess: ClassVar[int]
    survives: ClassVar[int]

    @property
    def depth(self) -> int:
        return sum(2 * ring.k + self.excess for ring in self.network.rings)

    @property
    def caveat(self) -> str:
        promise = f"is only sure to survive {self.survives} dead node(s), not {self.count - 1}"
        if len(self.network.rings) > 1:
            promise = "can be stopped by one dead node, which also sees every slice"
        return (
            f"{self.name} is the paper's construction: its paths are not pairwise independent, so a message "
            f"{promise}; {self.name.removeprefix('paper-')} has the full promise"
        )

    def _runs(self, index: int, residues: list[int]) -> list[Run]:
        turn = self.turns[index]
        return [run for m, residue in enumerate(residues) for run in self._within(m, turn, residue)]


class PaperIst(_Published):
    name = "paper-ist"
    turns = range(6)
    table = staticmethod(tables.paper_ist)
    excess = 1
    survives = 4


class PaperEdnist(_Published):
    name = "paper-ednist"
    turns = range(0, 6, 2)
    table = staticmethod(tables.paper_ednist)
    edge_disjoint = True
    excess = 2
    survives = 1


FAMILIES: dict[str, type[Trees]] = {family.name: family for family in (Ist, Ednist, PaperIst, PaperEdnist)}


def make_trees(alpha: str, family: str = "ist") -> Trees:
    return FAMILIES[choose("tree family", family, FAMILIES)](Network(alpha))


def _split(runs: list[Run], hops: int) -> tuple[list[Run], list[Run]]:
    before, after = [], []
    for link, steps in runs:
        taken = min(steps, hops)
        before.append((link, taken))
        after.append((link, steps - taken))
        hops -= taken
    return before, after
