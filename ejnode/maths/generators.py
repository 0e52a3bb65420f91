"""Which alphas give a network, and what to write instead of one that does not."""

import math

from ejnode.errors import InputError
from ejnode.maths import notation
from ejnode.maths.notation import Pair
from ejnode.maths.ring import Ring, norm

MAX_DIMENSIONS = 6
MAX_DIAMETER = 10**6
FEWEST_NODES = 7
_SEARCHED = 10**9


def read(alpha: str) -> list[Pair]:
    """One generator for each dimension."""
    pairs = notation.parse(alpha, "alpha", "4+5rho, or 2+3rho,1+2rho for two dimensions")
    if len(pairs) > MAX_DIMENSIONS:
        raise InputError(f"alpha has {len(pairs)} dimensions; the limit is {MAX_DIMENSIONS}")
    for pair, has_rho in zip(pairs, notation.name_rho(alpha), strict=True):
        if norm(pair) < FEWEST_NODES:
            raise InputError(
                f"alpha {spell(pair)} gives {norm(pair)} node(s), and six different neighbours take {FEWEST_NODES}: "
                "the smallest networks are 1+2rho, 3+0rho and 2+2rho"
            )
        if not has_rho:
            raise InputError(_both_meanings(abs(pair[0])))
        if Ring(pair).diameter > MAX_DIAMETER:
            raise InputError(f"alpha {spell(pair)} is too large: the limit is a diameter of {MAX_DIAMETER:,}")
    return pairs


def spell(pair: Pair) -> str:
    """So that `read` takes it back."""
    return notation.spell(pair) + "+0rho" * (not pair[1])


def nearest_dense(size: int) -> list[str]:
    """The dense networks on either side of a number of nodes."""
    k = max(1, (math.isqrt(max(0, 12 * size - 3)) - 3) // 6)  # N = 3k^2 + 3k + 1, solved for k
    return [spell((k, k + 1)), spell((k + 1, k + 2))]


def _both_meanings(number: int) -> str:
    exact = _with_nodes(number) if FEWEST_NODES <= number <= _SEARCHED else None
    nodes = f"{spell(exact)} for {number} nodes" if exact else f"{' or '.join(nearest_dense(number))} for about as many"
    return (
        f"alpha {number} may mean {number} nodes or the {number} x {number} torus: write {nodes}, "
        f"or {spell((number, 0))} for the torus"
    )


def _with_nodes(size: int) -> Pair | None:
    """Of several, the one with the least diameter."""
    for a in range(math.isqrt(size // 3), -1, -1):
        b = (math.isqrt(4 * size - 3 * a * a) - a) // 2
        if norm((a, b)) == size:
            return (a, b) if a else (b, 0)
    return None
