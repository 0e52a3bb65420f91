"""Tree 1 of each family in one dimension, rooted at 0. docs/trees.md has the same tables.

Each function takes a node as its sector d and its place (x, y) there, and gives the path from the root
as (link, steps) runs, some of them empty. The last hop of a path leaves the node's parent, so the paths
are all that a tree needs.
"""

Run = tuple[int, int]


def paper_ist(k: int, d: int, x: int, y: int) -> list[Run]:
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


def ist(k: int, d: int, x: int, y: int) -> list[Run]:
    """The paper's tree, with the two axes beside the root link reached from the near side."""
    if (d, y) == (2, 0):
        return [(0, 1), (1, x - 1), (2, 1)]
    if (d, y) == (6, 0):
        return [(0, 1), (5, x - 1), (4, 1)]
    return paper_ist(k, d, x, y)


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


def ednist(k: int, d: int, x: int, y: int) -> list[Run]:
    """The paper's tree, with one corner reached through a link that it leaves unused."""
    if (d, x, y) == (5, k, 0):
        return [(1, k), (3, k), (2, 1)]
    return paper_ednist(k, d, x, y)
