"""The families of spanning trees.

What always holds:
- Trees are numbered from 1. Each is described at root 0; `Network.offset` moves any other root there.
- A path is at most 3n + 2 runs in n dimensions, found without looking at any other node.
- Every prefix of a path is the path of the node where it ends. So the parent is read off the last run,
  and the children are the neighbours whose parent is this node.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

from ejnode.errors import InputError, choose, quoted
from ejnode.maths import generators, tables
from ejnode.maths.network import Network, opposite
from ejnode.maths.ring import Ring, locate, turned
from ejnode.maths.tables import Run


class Trees(ABC):
    name: ClassVar[str]
    turns: ClassVar[range]
    """The powers of rho that turn tree 1 into each tree of one dimension."""
    root_links: ClassVar[int] = 1
    """By how many links tree 1 leaves the root in one dimension."""
    each_dimension: ClassVar[bool] = False
    """Whether each dimension has trees of its own."""
    dense_only: ClassVar[bool] = True
    edge_disjoint: ClassVar[bool] = False
    """Whether no link is used twice. Otherwise two trees may use one link in opposite directions."""

    def __init__(self, network: Network) -> None:
        self.network = network
        sparse = [ring for ring in network.rings if not ring.dense]
        if self.dense_only and sparse:
            general = " or ".join(name for name, family in FAMILIES.items() if not family.dense_only)
            nearest = " or ".join(generators.nearest_dense(sparse[0].size))
            raise InputError(
                f"there are no {self.name} trees for {network.alpha}: choose {general}, which exist for every alpha, "
                f"or a dense alpha k+(k+1)rho, like {nearest}"
            )

    @property
    def count(self) -> int:
        return len(self.turns) * (len(self.network.rings) if self.each_dimension else 1)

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
        return self._runs(tree - 1, self.network.split(offset))

    def path(self, tree: int, root: int, node: int) -> list[int]:
        return self.network.walk(root, self.runs(tree, self.network.offset(node, root)))

    def parent_link(self, tree: int, offset: int) -> int:
        """The link from a node other than the root to its parent."""
        return opposite(self.runs(tree, offset)[-1][0])

    def parent(self, tree: int, offset: int) -> int:
        return self.network.step(offset, self.parent_link(tree, offset))

    def by_length(self, offset: int) -> dict[int, list[Run]]:
        """Each tree's runs, from the shortest path to `offset` to the longest."""
        paths = [(tree, self.runs(tree, offset)) for tree in self.numbers]
        return dict(sorted(paths, key=lambda path: sum([steps for _, steps in path[1]])))

    def check(self, tree: object) -> int:
        """A user's tree number."""
        if type(tree) is not int or tree not in self.numbers:
            raise InputError(f"there is no tree {quoted(tree)}: {self.name} has trees 1 to {self.count} here")
        return tree

    def _in_plane(self, m: int, turn: int) -> int:
        """The turn in the plane of the tables which, if that is mirrored, still leaves the root by link `turn`."""
        return (2 - self.root_links - turn) % 6 if self.network.rings[m].mirrored else turn

    def _placed(self, m: int, turn: int, runs: list[Run]) -> list[Run]:
        """A table's runs, turned in their plane, as links of dimension m, and with none empty."""
        links, first = self.network.rings[m].links, 6 * m
        return [(first + links[link + turn], steps) for link, steps in runs if steps]


class _Independent(Trees):
    """Follows one dimension's tree for a *lead*, makes a detour through all the others, and ends with a *tail*."""

    @abstractmethod
    def _own(self, m: int, turn: int, residue: int, whole: bool) -> tuple[list[Run], list[Run]]:
        """The lead and the tail. They may come as one where the path is `whole`, with no detour."""

    @abstractmethod
    def _passage(self, m: int, residue: int) -> list[Run]:
        """How a detour crosses dimension m."""

    def _runs(self, index: int, residues: list[int]) -> list[Run]:
        m, place = divmod(index, len(self.turns))
        detour = []
        for back in range(1, len(residues)):
            other = (m - back) % len(residues)
            if residues[other]:
                detour += self._passage(other, residues[other])
        lead, tail = self._own(m, self.turns[place], residues[m], not detour)
        return lead + detour + tail


class _General(_Independent):
    """For every alpha. Its detours take shortest paths."""

    dense_only = False
    table: ClassVar["staticmethod[[int, int, int, int], list[Run] | None]"]

    @abstractmethod
    def _lead(self, ring: Ring, turn: int, runs: list[Run]) -> int:
        """How many hops of a table's path come before the detour."""

    def _own(self, m: int, turn: int, residue: int, whole: bool) -> tuple[list[Run], list[Run]]:
        if not residue:
            return [(6 * m + turn, 1)], [(opposite(6 * m + turn), 1)]
        ring, turn = self.network.rings[m], self._in_plane(m, turn)
        x, y = turned(ring.point(residue), -turn)
        for dx, dy in tables.shifts(ring.a, ring.b):
            if runs := self.table(ring.a, ring.b, x + dx, y + dy):
                break
        assert runs
        if whole:
            return self._placed(m, turn, runs), []
        lead, tail = _split(runs, self._lead(ring, turn, [run for run in runs if run[1]]))
        return self._placed(m, turn, lead), self._placed(m, turn, tail)

    def _passage(self, m: int, residue: int) -> list[Run]:
        d, x, y = locate(self.network.rings[m].point(residue))
        return self._placed(m, d - 1, [(0, x), (1, y)])


class Ist(_General):
    name = "ist"
    turns = range(6)
    each_dimension = True
    table = staticmethod(tables.ist)

    @property
    def depth(self) -> int:
        return self.network.diameter + max(tables.ist_depth(r.a, r.b) - r.diameter for r in self.network.rings)

    def _lead(self, ring: Ring, turn: int, runs: list[Run]) -> int:
        return tables.ist_lead(ring.a, ring.b, turn, runs)


class Ednist(_General):
    name = "ednist"
    turns = range(0, 6, 2)
    root_links = 2
    table = staticmethod(tables.ednist)
    edge_disjoint = True

    @property
    def depth(self) -> int:
        ring = self.network.rings[0]
        return self.network.diameter + tables.ednist_depth(ring.a, ring.b) - ring.diameter

    def _lead(self, ring: Ring, turn: int, runs: list[Run]) -> int:
        return 1


class EdnistMax(_Independent):
    """Its detours take each coordinate's *home* path: the one of its three that has no tail."""

    name = "ednist-max"
    turns = range(0, 6, 2)
    each_dimension = True
    edge_disjoint = True

    @property
    def depth(self) -> int:
        rings = self.network.rings
        return self.network.diameter + max(ring.diameter for ring in rings) + len(rings)

    def _own(self, m: int, turn: int, residue: int, whole: bool) -> tuple[list[Run], list[Run]]:
        ring, turn = self.network.rings[m], self._in_plane(m, turn)
        lead, tail = tables.ednist_max(*_place(ring, turn, residue)) if residue else tables.MAX_AT_ZERO
        return self._placed(m, turn, lead), self._placed(m, turn, tail)

    def _passage(self, m: int, residue: int) -> list[Run]:
        return next(lead for lead, tail in (self._own(m, turn, residue, False) for turn in self.turns) if not tail)


class _Published(Trees):
    """The paper's Algorithm 3: the same tree in each dimension, highest first."""

    table: ClassVar["staticmethod[[int, int, int, int], list[Run]]"]
    excess: ClassVar[int]
    survives: ClassVar[int]

    @property
    def depth(self) -> int:
        return sum(2 * ring.diameter + self.excess for ring in self.network.rings)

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
        runs = []
        for m, residue in enumerate(residues):
            if residue:
                turn = self._in_plane(m, self.turns[index])
                runs += self._placed(m, turn, self.table(*_place(self.network.rings[m], turn, residue)))
        return runs


class PaperIst(_Published):
    name = "paper-ist"
    turns = range(6)
    table = staticmethod(tables.paper_ist)
    excess = 1
    survives = 4


class PaperEdnist(_Published):
    name = "paper-ednist"
    turns = range(0, 6, 2)
    root_links = 2
    table = staticmethod(tables.paper_ednist)
    edge_disjoint = True
    excess = 2
    survives = 1


FAMILIES: dict[str, type[Trees]] = {family.name: family for family in (Ist, Ednist, EdnistMax, PaperIst, PaperEdnist)}


def make_trees(alpha: str, family: str = "ist") -> Trees:
    return FAMILIES[choose("tree family", family, FAMILIES)](Network(alpha))


def _place(ring: Ring, turn: int, residue: int) -> tuple[int, int, int, int]:
    """What the table of a dense network takes: k, and the residue's sector and place as a turned tree sees them."""
    d, x, y = locate(ring.point(residue))
    return ring.diameter, (d - 1 - turn) % 6 + 1, x, y


def _split(runs: list[Run], hops: int) -> tuple[list[Run], list[Run]]:
    before, after = [], []
    for link, steps in runs:
        taken = min(steps, hops)
        before.append((link, taken))
        after.append((link, steps - taken))
        hops -= taken
    return before, after
