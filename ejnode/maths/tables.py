"""Tree 1 of each family in one dimension, rooted at 0. docs/trees.md has the same tables.

Each gives a path from the root as (link, steps) runs, some of them empty. The last hop of a path leaves the node's
parent, so the paths are all that a tree needs. scripts/prove runs these very functions on symbols, so they may only
add, compare, and multiply or divide by constants.
"""

from ejnode.maths.notation import Pair

Run = tuple[int, int]


def ist(a: int, b: int, x: int, y: int) -> list[Run] | None:
    """For a + b*rho with 0 <= a <= b. None outside the tree's *tile*, which has one point of each node but 0."""
    s = x + y
    if x >= 1 and y >= 0 and (s < b or (x <= a and y < b)):
        return [(0, x), (1, y)]
    if s >= 1 and y < 0 and (x < b or (s < b and -y <= a)):
        return [(0, s), (5, -y)]
    if a < x < a + b and b <= s < a + b:
        if y < 0:
            return [(0, b - 1), (5, -y), (0, s - b + 1)]
        out = max(a, b - 1 - y)
        return [(0, out), (1, y), (0, x - out)]
    if x == 0 and (1 <= y < b or y == a == b):
        return [(0, 1), (1, y - 1), (2, 1)]
    if s == 0 and 1 <= x < b:
        return [(0, 1), (5, x - 1), (4, 1)]
    return None


def ist_depth(a: int, b: int) -> int:
    return max(a + b - 1, b)


def ist_lead(a: int, b: int, turn: int, runs: list[Run]) -> int:
    """How many hops of a path stay in the sector of its own tree. The runs are not turned, and none is empty."""
    # A node with several nearest points goes to one sector only. These say which of such ties this sector wins.
    near, far = int(turn in (1, 2, 3)), int(turn in (2, 3, 4))
    side, slope, corner = (a + b - 1 + near) // 2, b - 1 + near, a + b - 1 + far
    out = runs[0][1]
    left = runs[1][1] if len(runs) > 1 and runs[1][0] == 1 else 0
    axis = min(corner // 2, max(side, slope))
    return axis if out > axis else out + min(left, corner - 2 * out, max(side - out, (slope - out) // 2))


def ednist(a: int, b: int, x: int, y: int) -> list[Run] | None:
    """Like `ist`, with a tile of its own."""
    s, c = x + y, b - a
    if x == a and 2 <= y < c:
        return [(0, a + 1), (1, y), (3, 1)]
    if x >= 1 and y >= 0 and (s < b or (x < a and y < b) or (x == a and y == 0) or (c >= 2 and x == a + 1 and s == b)):
        return [(0, x), (1, y)]
    if s >= 1 and y < 0 and (x < b or (s < b and -y <= a)):
        return [(0, s), (5, -y)]
    axis = b - 1 if c else a
    rows = a + 1 if c >= 2 else a
    if x == 0 and 1 <= y <= (axis if a else 1):
        return [(1, y)]
    if c == 1 and x == -b and y == b:
        return [(1, a), (3, a), (2, 1)]
    if x < 0 and s >= 0 and y <= rows and not (s == 0 and y == axis and c != 1):
        return [(1, y), (3, -x)]
    if x >= 0 and -a <= s <= 0 and 1 <= -y < a + b - rows and not (s == -a and x == min(c - 1, 1)):
        return [(0, 1), (5, -y), (3, 1 - s)]
    return None


def ednist_depth(a: int, b: int) -> int:
    return max(a + b, b + 1)


def shifts(a: int, b: int) -> tuple[Pair, ...]:
    """Multiples of alpha. Adding one of them to a nearest point puts it in either tile."""
    return (0, 0), (a, b), (a + b, -a), (b, -a - b), (-b, a + b)


MAX_AT_ZERO: tuple[list[Run], list[Run]] = [(0, 1), (4, 1)], [(2, 1)]
"""In `ednist_max`, the lead and tail of the coordinate 0, when another is not 0."""


def ednist_max(k: int, d: int, x: int, y: int) -> tuple[list[Run], list[Run]]:
    """For k + (k+1)rho, and the place (x, y) in sector d. The path is a *lead* and then a *tail*."""
    s = x + y
    match d, y > 0, s == k:
        case 1, False, _:
            return [(0, x)], []
        case 1, True, False:
            return [(0, 1), (5, s), (4, k - s)], [(4, 1), (5, k - y)]
        case 1, True, True:
            return [(0, k)], [(2, y)]
        case 2, _, False:
            return [(0, 1), (5, x), (4, k - x)], [(4, 1), (5, k - s)]
        case 2, True, True:
            return [(0, 1), (5, x), (4, y)], [(4, 1)]
        case 2, False, True:
            return [(0, k)], [(2, k)]
        case 3, _, _:
            return [(0, x), (5, k - x)], [(0, k - s + 1)]
        case 4, False, _:
            return [(0, 1), (5, k - 1), (4, 1)], [(0, k - x + 1)]
        case 4, True, False:
            return [(0, 1), (4, s)], [(3, 1), (2, x)]
        case 4, True, True:
            return [(0, k)], [(2, 1), (0, 1), (2, x)]
        case 5, False, False:
            return [(0, 1), (4, x)], [(3, 1)]
        case 5, False, True:
            return [(0, k)], [(2, 1), (0, 1)]
        case 5, True, _:
            return [(0, 1), (5, y - 1), (4, x + 1)], []
        case 6, False, _:
            return [(0, 1), (5, x - 1), (4, 1)], []
        case _:
            return [(0, y), (5, x)], []


def paper_ist(k: int, d: int, x: int, y: int) -> list[Run]:
    """Takes what `ednist_max` takes."""
    match d, y > 0:
        case 1, _:
            return [(0, x), (1, y)]
        case 2, _:
            return [(0, k), (5, k - x - y), (0, x + 1)]
        case 3, False:
            return [(0, k), (5, k - x), (0, 1)]
        case 3, True:
            return [(0, k - y + 1), (5, k - x)]
        case 4, False:
            return [(0, k - x + 1), (5, k)]
        case 4, True:
            return [(0, k - x), (1, k - y + 1)]
        case 5, _:
            return [(0, k), (1, k - x - y + 1), (0, y)]
        case 6, False:
            return [(0, k), (1, k - x + 1), (0, x)]
        case _:
            return [(0, y), (5, x)]


def paper_ednist(k: int, d: int, x: int, y: int) -> list[Run]:
    match d, y > 0:
        case 2, _:
            return [(1, x + y), (3, y)]
        case 3, False:
            return [(1, x), (3, x)]
        case 5, _:
            return [(0, 1), (5, x + y), (3, x + 1)]
        case 6, False:
            return [(0, 1), (5, x), (3, 1)]
        case _:
            return paper_ist(k, d, x, y)
