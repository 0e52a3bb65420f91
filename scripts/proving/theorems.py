"""What is proved of each family. The tables are the product's own functions, run on unknowns."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import z3
from z3 import And, Not, Or

from ejnode.maths import tables
from ejnode.maths.ring import locate, norm, turned
from ejnode.maths.trees import Ednist, EdnistMax, Ist, Trees
from proving.claims import HERE, Proof, Table, at
from proving.plane import Point, alike, equal, hops, length, plus, times
from proving.symbolic import Term, Unknown, evaluate, explore, term

A, B = z3.Ints("a b")
X, Y = HERE
ANY_ALPHA = And(A >= 0, A <= B, A + B >= 3)
"""Exactly those with seven nodes or more."""
a, b, x, y = unknowns = tuple(map(Unknown, (A, B, X, Y)))


def lemmas() -> Proof:
    """If two points within L = a + b + 1 hops of 0 differ by q*alpha, then hops(q) < 4, because
    3/4 hops(q)^2 N <= norm(q) N = norm(q*alpha) <= (2L)^2 < 12 N. That makes "the same node" linear."""
    proof, (*point, p, q) = Proof(True), z3.Reals("s t p q")
    size, far = norm((p, q)), hops(point)
    proof.never("the norm is multiplicative", [norm(times(point, (p, q))) != norm(point) * size])
    proof.never("3/4 hops^2 <= norm <= hops^2", [4 * norm(point) < 3 * far * far, norm(point) > far * far])
    proof.never("(2L)^2 < 12 N", [And(p >= 0, q >= 2, (2 * (p + q + 1)) ** 2 >= 12 * size)])
    proof.never(
        "diameter^2 < 3/4 N, so a nearest point is at a corner of its cell",
        [And(p >= 0, q >= 1, 4 * (p + 2 * q) ** 2 >= 27 * size)],
    )
    return proof


def ist() -> Proof:
    table = _general(Ist, tables.ist)
    for turn in range(6):
        point = turned(HERE, turn)
        least = And([Or(equal(point, copy), _precedes(point, copy)) for copy in table.copies(point)])
        # The same region, in a form that keeps the next claims quick.
        near, far = int(turn in (1, 2, 3)), int(turn in (2, 3, 4))
        sector = And(X >= 1, Y >= 0, A + B + far > 2 * X + Y, Or(A + B + near > 2 * (X + Y), B + near > X + 2 * Y))
        table.never(
            f"sector {turn + 1} is the region that the next claims take it for", [sector != And(X >= 1, Y >= 0, least)]
        )
        table.never(
            f"tree {turn + 1} takes 0:x 1:y to the nodes of its own sector",
            [
                And(sector, Not(table.named)),
                *(
                    And(c, sector, Not(Or(alike(r, [(0, X), (1, Y)]), And(Y == 0, alike(r, [(0, X)])))))
                    for c, r in table.pieces
                ),
            ],
        )
        table.leads_within(
            f"a path of tree {turn + 1} is in that sector for its lead, and never after",
            sector,
            lambda turn=turn: tables.ist_lead(a, b, turn, [run for run in tables.ist(*unknowns) if run[1]]),
        )
    return table


def ednist(path: Callable[..., Any] = tables.ednist) -> Proof:
    return _general(Ednist, path)


def ednist_max() -> Proof:
    def halves() -> Any:
        return tables.ednist_max(a, *locate((x, y)))

    table = _dense(EdnistMax, lambda: [run for half in halves() for run in half], least=1)
    at_home = And(table.named, Or([c for c, (_, tail) in explore(halves, And(table.given, table.named)) if not tail]))
    homes = z3.Sum([z3.If(at(at_home, turned(HERE, turn)), 1, 0) for turn in EdnistMax.turns])
    table.never("each node has one home: a tree in which its path has no tail", [And(table.named, homes != 1)])
    table.leads_within(
        "a path is at its tree's home for its lead, and never after", at_home, lambda: length(halves()[0])
    )
    table.never(
        "a home path is at most one hop longer than a shortest one",
        (And(c, at_home, length(runs) > hops(HERE) + 1) for c, runs in table.pieces),
    )
    lead, tail = tables.MAX_AT_ZERO
    table.never(
        "the coordinate 0 is reached by the home path of rho^5, and the link from there",
        (
            And(c, equal(HERE, (1, -1)), Not(And(at_home, alike(runs, lead), tail == [(2, 1)])))
            for c, runs in table.pieces
        ),
    )
    return table


def published(family: Any) -> Proof:
    """From k = 2: at k = 1 paths meet too, but every node is a child of the root."""
    return _dense(family, lambda: family.table(a, *locate((x, y))), least=2)


def _general(family: type[Trees], path: Callable[..., Any]) -> Table:
    table = Table(ANY_ALPHA, (A, B), lambda: path(*unknowns))
    diameter = (a + 2 * b) // 3
    _is_a_family(table, family, diameter)
    nearest = And([hops(HERE) <= hops(copy) for copy in table.copies(HERE)])
    table.never("no node is more than (a + 2b)/3 hops away", [And(nearest, hops(HERE) > term(diameter))])
    outside = [Not(at(table.named, plus(HERE, shift))) for shift in tables.shifts(A, B)]
    table.never("one of the shifts puts a nearest point in the tile", [And(nearest, hops(HERE) > 0, *outside)])
    return table


def _dense(family: type[Trees], path: Callable[[], Any], least: int) -> Table:
    table = Table(And(least <= A, B == A + 1), (A, B), lambda: path() if 1 <= Unknown(hops(HERE)) <= a else None)
    _is_a_family(table, family, a)
    return table


def _is_a_family(table: Table, family: type[Trees], diameter: Unknown) -> None:
    ring = SimpleNamespace(a=a, b=b, diameter=diameter, dense=True)
    trees = family(SimpleNamespace(rings=[ring], diameter=diameter))
    table.is_a_tree(evaluate(lambda: trees.depth, table.given), family.root_links)
    table.is_disjoint(family)


def _precedes(p: Point, q: Point) -> Term:
    """The order in which `Ring.point` chooses."""
    return Or(hops(p) < hops(q), And(hops(p) == hops(q), Or(p[0] < q[0], And(p[0] == q[0], p[1] < q[1]))))
