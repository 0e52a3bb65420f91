"""The dense trees by parent links and sectors, as the paper gives its own. ejnode holds paths instead."""

import functools

from maths.definition import moved, power, reduced, step, times

ORIGIN = 0, 0

# By sector: the parent link on the axis (y = 0), and off it.
LINKS = {
    "ist": {1: (3, 4), 2: (5, 3), 3: (3, 2), 4: (2, 4), 5: (4, 3), 6: (1, 2)},
    "paper-ist": {1: (3, 4), 2: (3, 3), 3: (3, 2), 4: (2, 4), 5: (4, 3), 6: (3, 2)},
    "ednist": {1: (3, 4), 2: (4, 0), 3: (0, 2), 4: (2, 4), 5: (0, 0), 6: (0, 2)},
}
LINKS["paper-ednist"] = LINKS["ednist"]


@functools.cache
def places(k):
    """(d, x, y) for each node x*rho^(d-1) + y*rho^d."""
    return {
        times((x, y), power(d - 1)): (d, x, y) for d in range(1, 7) for x in range(1, k + 1) for y in range(k - x + 1)
    }


@functools.cache
def flat_parent(family, turn, z, k):
    """In one dimension, on tree 1 rotated by rho^turn."""
    d, x, y = places(k)[reduced(times(z, power(-turn)), k)]
    link = 5 if (family, d, x) == ("ednist", 5, k) else LINKS[family][d][y > 0]
    return step(z, link + turn, k)


def step_home(node, after, ks):
    cyclic = [(after + ahead) % len(ks) for ahead in range(1, len(ks))]
    m = next(m for m in cyclic if node[m] != ORIGIN)
    sector = places(ks[m])[node[m]][0]
    return moved(node, m, flat_parent("ist", sector - 1, node[m], ks[m]))


def parent(family, tree, node, ks):
    m, turn = divmod(tree - 1, 6) if family.endswith("-ist") or family == "ist" else (0, 2 * (tree - 1))
    if family.startswith("paper"):
        m = max(m for m, z in enumerate(node) if z != ORIGIN)
        return moved(node, m, flat_parent(family, turn, node[m], ks[m]))
    if node[m] == ORIGIN:
        return moved(node, m, power(turn))
    above = flat_parent(family, turn, node[m], ks[m])
    leaves_here = places(ks[m])[node[m]][0] == turn + 1 if family == "ist" else above == ORIGIN
    if leaves_here and sum(z != ORIGIN for z in node) > 1:
        return step_home(node, m, ks)
    return moved(node, m, above)
