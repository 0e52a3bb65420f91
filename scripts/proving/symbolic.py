"""Runs ordinary Python on unknown integers. Each comparison forks, so a function becomes a finite list of cases."""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import z3

T = TypeVar("T")
Term = Any
"""A Z3 expression, or a plain integer or truth value."""


class _Walk:
    """One way through a function: the forks in `script` as given, and then always the true branch."""

    current: "_Walk"

    def __init__(self, given: Term, script: list[bool], untried: list[list[bool]]) -> None:
        self.conditions: list[Term] = []
        self._solver = z3.Solver()
        self._solver.add(given)
        self._script, self._untried = script, untried

    def fork(self, condition: Term) -> bool:
        ways = [way for way in (True, False) if self._solver.check(condition == way) != z3.unsat]
        if len(ways) == 1:
            return ways[0]
        if len(self.conditions) == len(self._script):
            self._untried.append([*self._script, False])
            self._script.append(True)
        way = self._script[len(self.conditions)]
        self.conditions.append(condition == way)
        self._solver.add(condition == way)
        return way


def _arithmetic(apply: Callable[[Term, Term], Term]) -> tuple[Any, Any]:
    return (
        lambda left, right: Unknown(apply(left.term, term(right))),
        lambda right, left: Unknown(apply(term(left), right.term)),
    )


def _comparison(apply: Callable[[Term, Term], Term]) -> Any:
    return lambda left, right: _Walk.current.fork(apply(left.term, term(right)))


class Unknown:
    def __init__(self, value: Term) -> None:
        self.term = value

    __add__, __radd__ = _arithmetic(operator.add)
    __sub__, __rsub__ = _arithmetic(operator.sub)
    __mul__, __rmul__ = _arithmetic(operator.mul)
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)

    def __neg__(self) -> "Unknown":
        return Unknown(-self.term)

    def __floordiv__(self, divisor: int) -> "Unknown":
        assert type(divisor) is int and divisor > 0, "only then does Z3 round as Python does"
        return Unknown(self.term / divisor)

    def __bool__(self) -> bool:
        return bool(self != 0)


def term(value: Unknown | int) -> Term:
    return value.term if isinstance(value, Unknown) else z3.IntVal(value)


def explore(function: Callable[[], T | None], given: Term) -> list[tuple[Term, T]]:
    """The condition and the result of every way through the function, but those that give None."""
    found = []
    untried: list[list[bool]] = [[]]
    while untried:
        walk = _Walk.current = _Walk(given, untried.pop(), untried)
        if (result := function()) is not None:
            found.append((z3.And(walk.conditions), result))
    return found


def evaluate(function: Callable[[], Unknown | int], given: Term) -> Term:
    """A function's value as one expression."""
    (_, value), *others = explore(lambda: term(function()), given)
    for condition, other in others:
        value = z3.If(condition, other, value)
    return value
