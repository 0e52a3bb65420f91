"""The compiled loops. They share one file because numba's cache notices edits to no other.

What always holds:
- Node 0 is the root, and never dies. A node's paths are ranked from the shortest to the longest.
- `Damage.hops` and `Damage.fallback` follow from `Damage.whole`; only `_set` writes any of them.
- Each entry of the undo log clears at least one bit of `whole`, so nodes x trees entries are enough.
- Nothing here allocates or holds the interpreter lock, so threads run side by side.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

SETS, STEPS, WORST, DISCONNECTING = range(4)
"""The columns of a tally."""

_UNSURE = 0xFFFF


class Forest(NamedTuple):
    """The trees, as fixed tables. Unsigned, which spares numba its test for negative indices."""

    parent: Array  # [tree, node]
    preorder: Array  # [tree, place]: depth first, so that a subtree is one stretch
    enter: Array  # [tree, node]: the node's place in preorder
    leave: Array  # [tree, node]: the first place past its subtree
    rank: Array  # [tree, node]
    ranked_tree: Array  # [node, rank]
    ranked_hops: Array  # [node, rank]
    tangled: Array  # [node]: a bit for each tree whose path to it shares an inner node with another


class Damage(NamedTuple):
    """One thread's view of the trees under the faults so far."""

    whole: Array  # [node]: a bit for each rank whose path is unbroken; none if the node is dead
    hops: Array  # [node]: its shortest unbroken path, or 0
    fallback: Array  # [node]: what `hops` can become with one more fault, or _UNSURE
    undo_node: Array
    undo_whole: Array
    raised: Array  # [node]: the longest detour that its death would force
    cuts: Array  # [node]: whether its death would cut off another node


def _compiled(function: _Function) -> _Function:
    # With no allocation there is no need to count references, and counting them
    # on tables that all threads share would cost more than the work itself.
    options = {"nogil": True, "_nrt": False, "forceinline": True}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder will take the cache, so compile on every run
        return cast(_Function, numba.njit(**options)(function))


@_compiled
def lay_out(parent: Array, by_depth: Array, enter: Array, leave: Array, size: Array) -> None:
    """Fills `enter` and `leave` for one tree. `size` comes in as ones."""
    for i in range(len(by_depth) - 1, 0, -1):
        size[parent[by_depth[i]]] += size[by_depth[i]]
    enter[0], leave[0] = 0, 1
    for i in range(1, len(by_depth)):
        node = by_depth[i]
        enter[node] = leave[parent[node]]
        leave[node] = enter[node] + 1
        leave[parent[node]] += size[node]


@_compiled
def find_tangled(parent: Array, start: int, stop: int, seen_for: Array, seen_in: Array, tangled: Array) -> None:
    for node in range(start, stop):
        for tree in range(len(parent)):
            inner = parent[tree, node]
            while inner:
                if seen_for[inner] == node:
                    tangled[node] |= 1 << tree | 1 << seen_in[inner]
                seen_for[inner], seen_in[inner] = node, tree
                inner = parent[tree, inner]


@_compiled
def _first(ranks: Any) -> Any:
    return np.uint64(trailing_zeros(ranks))


@_compiled
def _rest(ranks: Any) -> Any:
    return ranks & (ranks - np.uint64(1))


@_compiled
def _set(forest: Forest, damage: Damage, node: int, whole: Any) -> None:
    hops = fallback = 0
    if whole:
        hops, fallback = forest.ranked_hops[node, _first(whole)], _UNSURE
        if _rest(whole) and not forest.tangled[node] >> forest.ranked_tree[node, _first(whole)] & 1:
            fallback = forest.ranked_hops[node, _first(_rest(whole))]
    damage.whole[node], damage.hops[node], damage.fallback[node] = whole, hops, fallback


@_compiled
def settle(forest: Forest, damage: Damage) -> None:
    for node in range(len(damage.whole)):
        _set(forest, damage, node, damage.whole[node])


@_compiled
def _break(forest: Forest, damage: Damage, node: int, ranks: Any, logged: int) -> int:
    whole = damage.whole[node]
    if not whole & ranks:
        return logged
    damage.undo_node[np.uint64(logged)], damage.undo_whole[np.uint64(logged)] = node, whole
    _set(forest, damage, node, whole & ~ranks)
    return logged + 1


@_compiled
def kill(forest: Forest, damage: Damage, victim: int, logged: int) -> int:
    """Takes and returns the length of the undo log."""
    one: Any = np.uint64(1)
    for tree in range(len(forest.parent)):
        if damage.whole[victim] & one << forest.rank[tree, victim]:  # else its subtree is broken already
            for node in forest.preorder[tree, forest.enter[tree, victim] + 1 : forest.leave[tree, victim]]:
                logged = _break(forest, damage, node, one << forest.rank[tree, node], logged)
    return _break(forest, damage, victim, damage.whole[victim], logged)


@_compiled
def _undo(forest: Forest, damage: Damage, logged: int, keep: int) -> None:
    for entry in range(logged - 1, keep - 1, -1):
        _set(forest, damage, damage.undo_node[np.uint64(entry)], damage.undo_whole[np.uint64(entry)])


@_compiled
def _survey(hops: Array, dead: int) -> tuple[Any, bool]:
    """The hops to the farthest node reached, and whether any live node is not reached."""
    farthest, unreached = np.uint16(0), np.uint32(0)
    for node in range(len(hops)):
        farthest = max(farthest, hops[node])
        unreached = np.uint32(unreached + (hops[node] == 0))
    return farthest, bool(unreached > dead + 1)


@_compiled
def _record(tally: Array, sets: int, steps: int, worst: int, disconnecting: int) -> None:
    tally[SETS] += sets
    tally[STEPS] += steps
    tally[WORST] = max(tally[WORST], worst)
    tally[DISCONNECTING] += disconnecting


@_compiled
def try_sets(forest: Forest, damage: Damage, sets: Array, steps: Array, disconnecting: Array) -> None:
    for i in range(len(sets)):
        logged = 0
        for victim in sets[i]:
            logged = kill(forest, damage, victim, logged)
        farthest, disconnecting[i] = _survey(damage.hops, sets.shape[1])
        steps[i] = farthest + 1
        _undo(forest, damage, logged, 0)


@_compiled
def make_distinct(draws: Array, highest: int, taken_in: Array) -> None:
    """Floyd's sampling: if column j of f is uniform in 1..highest-f+j+1, each row becomes a uniform set."""
    count, size = draws.shape
    for i in range(count):
        for j in range(size):
            if taken_in[draws[i, j]] == i + 1:
                draws[i, j] = highest - size + j + 1
            taken_in[draws[i, j]] = i + 1


@_compiled
def _hops_avoiding(forest: Forest, node: int, ranks: Any, victim: int) -> Any:
    """The shortest of these paths to `node` that does not pass `victim`, or 0."""
    while ranks:
        tree = forest.ranked_tree[node, _first(ranks)]
        if not forest.enter[tree, victim] < forest.enter[tree, node] < forest.leave[tree, victim]:
            return forest.ranked_hops[node, _first(ranks)]
        ranks = _rest(ranks)
    return np.uint16(0)


@_compiled
def _foresee(forest: Forest, damage: Damage, farthest: int) -> None:
    """Fills `raised` and `cuts` for every possible next victim at once.

    A death matters to a node only if it lies on that node's shortest unbroken path, and only if
    the node may then be cut off or end up beyond `farthest`. Few nodes may, so few paths are walked.
    """
    for node in range(len(damage.hops)):
        damage.raised[node], damage.cuts[node] = farthest, False
    for node in range(len(damage.hops)):
        fallback = damage.fallback[node]
        if fallback > farthest:
            whole = damage.whole[node]
            tree = forest.ranked_tree[node, _first(whole)]
            victim = forest.parent[tree, node]
            while victim:
                hops = fallback
                if fallback == _UNSURE:
                    hops = _hops_avoiding(forest, node, _rest(whole), victim)
                    damage.cuts[victim] |= hops == 0
                damage.raised[victim] = max(damage.raised[victim], hops)
                victim = forest.parent[tree, victim]


@_compiled
def _try_last(
    forest: Forest, damage: Damage, victims: Array, dead: int, logged: int, shared: int, tally: Array
) -> None:
    """Tallies the present faults plus each victim in turn: the first `shared` in row 1, others in row 0."""
    farthest, disconnected = _survey(damage.hops, dead)
    _foresee(forest, damage, farthest)
    witness = 0
    while damage.hops[np.uint64(witness)] != farthest:
        witness += 1
    for row, group in (1, victims[:shared]), (0, victims[shared:]):
        steps = worst = disconnecting = 0
        for victim in group:
            hops, cut = damage.raised[victim], disconnected | damage.cuts[victim]
            # The forecast takes it that the farthest node is still reached, and that
            # no node is excused by dying. Where either may be false, look instead.
            if (
                victim == witness
                or not damage.whole[victim]
                or (cut and not _hops_avoiding(forest, witness, damage.whole[witness], victim))
            ):
                longer = kill(forest, damage, victim, logged)
                hops, cut = _survey(damage.hops, dead + 1)
                _undo(forest, damage, longer, logged)
            steps, worst, disconnecting = steps + hops + 1, max(worst, hops + 1), disconnecting + cut
        _record(tally[row], len(group), steps, worst, disconnecting)


@_compiled
def try_stems(
    forest: Forest,
    damage: Damage,
    order: Array,
    stem: Array,
    count: int,
    orbit_end: int,
    logs: Array,
    tally: Array,
) -> None:
    """Tallies every set that is one of `count` stems plus one later node.

    A stem is a rising row of places in `order`. Stems run in lexicographic order from the one given,
    and all keep its first place. A set goes to the row of `tally` that counts its places below `orbit_end`.
    """
    size, changed = len(stem), 0
    for remaining in range(count - 1, -1, -1):
        within = 0
        for i in range(size):
            within += stem[i] < orbit_end
            if i >= changed:
                logs[i + 1] = kill(forest, damage, order[stem[i]], logs[i])
        start = stem[size - 1] + 1 if size else 0
        _try_last(forest, damage, order[start:], size, logs[size], max(0, orbit_end - start), tally[within:])
        if remaining:
            changed = _advance(stem, len(order) - 1)
            _undo(forest, damage, logs[size], logs[changed])


@_compiled
def _advance(stem: Array, places: int) -> int:
    """Steps to the next combination of range(places), and returns the first index that changed."""
    changed = len(stem) - 1
    while stem[changed] == places - len(stem) + changed:
        changed -= 1
    stem[changed] += 1
    for i in range(changed + 1, len(stem)):
        stem[i] = stem[i - 1] + 1
    return changed
