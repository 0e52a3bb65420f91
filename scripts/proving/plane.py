"""Points and paths of the endless grid, as Z3 expressions."""

import itertools
from collections.abc import Sequence

import z3
from z3 import And

from ejnode.maths.notation import UNITS
from ejnode.maths.ring import distance
from proving.symbolic import Term

Point = Sequence[Term]
Runs = list[tuple[int, Term]]

ORIGIN = 0, 0
NEAR = [q for q in itertools.product(range(-3, 4), repeat=2) if distance(q) <= 3]
"""The only multiples of alpha by which two points that we compare can differ: see `theorems.lemmas`."""


def hops(p: Point) -> Term:
    most = p[0]
    for other in -p[0], p[1], -p[1], p[0] + p[1], -p[0] - p[1]:
        most = z3.If(other > most, other, most)
    return most


def plus(p: Point, q: Point) -> Point:
    return p[0] + q[0], p[1] + q[1]


def times(p: Point, q: Point) -> Point:
    return p[0] * q[0] - p[1] * q[1], p[0] * q[1] + p[1] * q[0] + p[1] * q[1]


def equal(p: Point, q: Point) -> Term:
    return And(p[0] == q[0], p[1] == q[1])


def end(runs: Runs) -> Point:
    return [z3.IntVal(0) + sum(UNITS[link][axis] * steps for link, steps in runs) for axis in (0, 1)]


def length(runs: Runs) -> Term:
    return sum(steps for _, steps in runs)


def prefixes(runs: Runs, hop: Term) -> list[tuple[Term, Runs]]:
    """All of at least one hop: for each run, a condition on `hop`, and the path up to that hop of the run."""
    return [(And(hop >= 1, hop <= steps), [*runs[:index], (link, hop)]) for index, (link, steps) in enumerate(runs)]


def alike(first: Runs, second: Runs) -> Term:
    if [link for link, _ in first] != [link for link, _ in second]:
        return z3.BoolVal(False)
    return And([m == n for (_, m), (_, n) in zip(first, second, strict=True)])
