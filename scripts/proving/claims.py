"""What makes a table a family of trees, each claim as "there is no counter-example" in linear integer arithmetic."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import z3
from z3 import And, If, Not, Or

from ejnode.maths.notation import UNITS
from ejnode.maths.ring import turned
from ejnode.maths.trees import Trees
from proving.plane import NEAR, ORIGIN, Point, Runs, alike, end, equal, hops, length, plus, prefixes, times
from proving.symbolic import Term, evaluate, explore, term

HERE, THERE = z3.Ints("x y"), z3.Ints("x2 y2")
HOP, OTHER_HOP = z3.Ints("i j")
INDEPENDENT = "paths of different trees share no inner node"


def at(formula: Term, point: Point) -> Term:
    """A formula about HERE, said of another point."""
    return z3.substitute(formula, *((axis, z3.IntVal(0) + value) for axis, value in zip(HERE, point, strict=True)))


class Proof:
    def __init__(self, given: Term) -> None:
        self.given = given
        self.claims: dict[str, dict[str, int] | None] = {}
        """With its counter-example, or None if it is proved."""
        self.queries = 0

    def never(self, claim: str, cases: Iterable[Term]) -> None:
        self.claims[claim] = None
        for case in cases:
            solver = z3.Solver()
            solver.add(self.given, case)
            self.queries += 1
            if (answer := solver.check()) == z3.unknown:
                raise RuntimeError(f"Z3 gave up on: {claim}")
            if answer == z3.sat:
                model = solver.model()
                self.claims[claim] = {name: model.eval(z3.Int(name), True).as_long() for name in "abxy"}
                return


class Table(Proof):
    """Tree 1 as pieces: a condition on the point HERE, and its path. Any other tree is tree 1 turned."""

    def __init__(self, given: Term, alpha: Point, path: Callable[[], Any]) -> None:
        super().__init__(given)
        self.alpha = alpha
        self.pieces = _pieces(path, given)
        self.named = Or([condition for condition, _ in self.pieces])
        self._others = [(at(c, THERE), [(link, at(steps, THERE)) for link, steps in runs]) for c, runs in self.pieces]

    def copies(self, point: Point) -> list[Point]:
        return [plus(point, times(multiple, self.alpha)) for multiple in NEAR]

    def same(self, p: Point, q: Point) -> Term:
        """That they are one node. Exact for points within a + b + 1 hops of 0."""
        return Or([equal(p, copy) for copy in self.copies(q)])

    def is_a_tree(self, depth: Term, root_links: int) -> None:
        never, same, pieces, named = self.never, self.same, self.pieces, self.named
        reach = self.alpha[0] + self.alpha[1] + 1
        never(
            "runs are positive, and nodes and paths lie within a + b + 1 hops",
            (And(c, Or(not r, *(n < 1 for _, n in r), length(r) > reach, hops(HERE) > reach)) for c, r in pieces),
        )
        twice = And(at(named, THERE), same(HERE, THERE), Not(equal(HERE, THERE)))
        never("no node is named twice, and 0 is not named", [And(named, Or(same(HERE, ORIGIN), twice))])
        known = Or(named, equal(HERE, ORIGIN))
        never(
            "every node is named, since each neighbour of a named one is",
            (And(known, *(Not(at(known, copy)) for copy in self.copies(plus(HERE, unit)))) for unit in UNITS),
        )
        never("each path ends at its node", (And(c, Not(same(end(r), HERE))) for c, r in pieces))
        never("each prefix of a path is the path of its end, which is not 0", self._stray_prefixes())
        never("no path is longer than the stated depth", (And(c, length(r) > depth) for c, r in pieces))
        never(
            f"the root's children are {' and '.join(['1', 'rho'][:root_links])}, and no others",
            [
                *(c for c, r in pieces if r[0][0] >= root_links),
                *(And(c, same(HERE, unit), length(r) != 1) for c, r in pieces for unit in UNITS[:root_links]),
            ],
        )

    def is_disjoint(self, family: type[Trees]) -> None:
        same, pieces = self.same, self.pieces
        half = [turn for turn in family.turns if 1 <= turn <= 3]  # t and -t give the same pairs of trees

        def ending_on(link: int, turn: int) -> Term:
            return Or([d for d, runs in self._others if (runs[-1][0] + turn - link) % 6 == 0])

        self.never(
            "no link is used twice in one direction",
            (And(c, same(HERE, turned(THERE, t)), ending_on(r[-1][0], t)) for t in half for c, r in pieces),
        )
        if family.edge_disjoint:
            self.never(
                "no link is used in both directions",
                (
                    And(c, same(end([*r, (r[-1][0], -1)]), turned(THERE, t)), ending_on(r[-1][0] + 3, t))
                    for t in family.turns
                    for c, r in pieces
                ),
            )
        ours, theirs = z3.Ints("u v"), z3.Ints("u2 v2")
        on_theirs = Or([And(d, _is_inner(theirs, runs, OTHER_HOP)) for d, runs in self._others])
        self.never(
            INDEPENDENT,
            (
                And(c, _is_inner(ours, r, HOP), on_theirs, same(HERE, turned(THERE, t)), same(ours, turned(theirs, t)))
                for t in half
                for c, r in pieces
            ),
        )

    def leads_within(self, claim: str, region: Term, lead: Callable[[], Any]) -> None:
        """That the first `lead()` hops of a path, at least one, end in the region, and that no later hop does."""

        def cases() -> Iterator[Term]:
            for c, runs in self.pieces:
                count = evaluate(lead, And(self.given, c))
                wrong = [
                    And(
                        on,
                        If(
                            length(p) <= count,
                            Not(at(region, end(p))),
                            And(at(region, THERE), self.same(end(p), THERE)),
                        ),
                    )
                    for on, p in prefixes(runs, HOP)
                ]
                yield And(c, Or(count < 1, count > length(runs), *wrong))

        self.never(claim, cases())

    def _stray_prefixes(self) -> Iterator[Term]:
        for c, runs in self.pieces:
            for on, prefix in prefixes(runs, HOP):
                differs = Or([And(d, Not(alike(prefix, other))) for d, other in self._others])
                yield And(c, on, Or(self.same(end(prefix), ORIGIN), And(self.same(end(prefix), THERE), differs)))


def _is_inner(point: Point, runs: Runs, hop: Term) -> Term:
    return Or([And(on, length(p) < length(runs), equal(point, end(p))) for on, p in prefixes(runs, hop)])


def _pieces(path: Callable[[], Any], given: Term) -> list[tuple[Term, Runs]]:
    """With no empty run, and no two in a row on one link."""

    def tidy() -> Runs | None:
        if (runs := path()) is None:
            return None
        grouped = itertools.groupby([run for run in runs if run[1]], key=lambda run: run[0])
        return [(link, z3.simplify(term(sum(steps for _, steps in group)))) for link, group in grouped]

    merged: dict[str, tuple[list[Term], Runs]] = {}
    for condition, runs in explore(tidy, given):
        merged.setdefault(str(runs), ([], runs))[0].append(condition)
    return [(z3.simplify(Or(conditions)), runs) for conditions, runs in merged.values()]
