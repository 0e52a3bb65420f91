"""The checks of `verify`. They read each node's parents, and take nothing else on trust."""

import numpy as np

from ejnode.maths.trees import Trees
from launcher.analysis.cuts import NodeCut, smallest_cut, widest_overlap
from launcher.analysis.progress import Progress, stage
from launcher.analysis.sweep_kernel import Array
from launcher.analysis.tree_tables import depth_table, parent_table, tangled_table
from launcher.analysis.verdict import Check, CounterExample, TreeVerdict


def examine(trees: Trees, progress: Progress) -> TreeVerdict:
    parent = parent_table(trees, stage(progress, 0, 0.5))
    depth = depth_table(parent)
    spanning = _spanning(trees, depth)
    if not spanning.passed:
        return TreeVerdict(trees.network.alpha, trees.name, False, [spanning])
    tangled = tangled_table(parent, depth, stage(progress, 0.5, 0.5))
    nearest = depth.min(axis=0)
    suspects = sorted(np.flatnonzero(tangled).tolist(), key=nearest.__getitem__)
    # No dead node can break a path of one hop.
    cut = smallest_cut(parent, [node for node in suspects if nearest[node] > 1])
    overlap = widest_overlap(parent, suspects[0]) if suspects else None
    survived = _faults_survived(trees, cut, nearest)
    deepest = int(depth.max())
    checks = [
        spanning,
        _independent(trees, len(suspects), overlap),
        _disjoint(trees, parent),
        Check("depth", deepest <= trees.depth, f"{deepest} hops; the bound is {trees.depth}"),
        _survives(trees, survived),
    ]
    shown = cut or overlap
    return TreeVerdict(
        alpha=trees.network.alpha,
        trees=trees.name,
        passed=all(check.passed for check in checks),
        checks=checks,
        depth=deepest,
        faults_survived=survived,
        counter_example=_counter_example(trees, shown) if shown else None,
    )


def _spanning(trees: Trees, depth: Array) -> Check:
    if depth.min() >= 0:
        return Check("spanning", True, f"each of {trees.count} trees reaches all {trees.network.size:,} nodes")
    tree, node = np.argwhere(depth < 0)[0].tolist()
    return Check("spanning", False, f"tree {tree + 1} does not reach {trees.network.address(node)}")


def _independent(trees: Trees, tangled: int, overlap: NodeCut | None) -> Check:
    if overlap is None:
        return Check("independent", True, "no two paths to a node share an inner node")
    name = trees.network.address
    first, second, *_ = overlap.blocked
    detail = (
        f"paths meet on the way to {tangled:,} nodes: to {name(overlap.destination)}, trees {first} and "
        f"{second} both pass {name(overlap.dead[0])}"
    )
    return Check("independent", False, detail)


def _disjoint(trees: Trees, parent: Array) -> Check:
    size, name = trees.network.size, trees.network.address
    tails, heads = parent[:, 1:].astype(np.int64), np.arange(1, size)
    what = "link" if trees.edge_disjoint else "directed link"
    if trees.edge_disjoint:
        tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
    links = tails * size + heads
    used = np.sort(links, axis=None)
    repeated = used[1:][used[1:] == used[:-1]]
    if not len(repeated):
        return Check("disjoint", True, f"no {what} is used twice")
    first, second, *_ = np.argwhere(links == repeated[0])[:, 0] + 1
    tail, head = divmod(int(repeated[0]), size)
    detail = f"trees {first} and {second} both use the {what} from {name(tail)} to {name(head)}"
    return Check("disjoint", False, detail)


def _faults_survived(trees: Trees, cut: NodeCut | None, nearest: Array) -> int:
    if cut:
        return len(cut.dead) - 1
    if nearest.max() == 1:  # every node is a child of the root, so all others may die
        return trees.network.size - 2
    return trees.count - 1


def _survives(trees: Trees, survived: int) -> Check:
    promised = trees.count - 1
    detail = f"any {survived} dead node(s), where {trees.count} independent trees would survive {promised}"
    return Check("survives", survived >= promised, detail)


def _counter_example(trees: Trees, cut: NodeCut) -> CounterExample:
    name = trees.network.address
    source, destination, dead = name(0), name(cut.destination), [name(node) for node in cut.dead]
    commands = [
        f"ejnet up {trees.network.alpha} --trees {trees.name}",
        f"ejnet kill {' '.join(dead)}",
        f"ejnet send {source} {destination} hello",
    ]
    return CounterExample(source, destination, dead, cut.blocked, len(cut.blocked) == trees.count, commands)
