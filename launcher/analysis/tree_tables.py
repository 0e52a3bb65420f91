"""A tree family, rooted at 0, turned into the tables that the kernel reads."""

import numpy as np

from ejnode.errors import EmulatorError
from ejnode.maths.trees import Trees
from launcher.analysis import sweep_kernel
from launcher.analysis.progress import Progress, on_all_cores, stage, unwatched
from launcher.analysis.sweep_kernel import Array, Damage, Forest

JOB_COST = 20_000_000
"""Table look-ups in one job: some hundredths of a second."""


def parent_table(trees: Trees, progress: Progress = unwatched) -> Array:
    """[tree, node], with the root as its own parent."""
    size = trees.network.size
    parent = np.zeros((trees.count, size), np.uint32)
    for node in range(1, size):
        parent[:, node] = [trees.parent(tree, node) for tree in trees.numbers]
        if node % 1000 == 0:
            progress(node, size)
    return parent


def depth_table(parent: Array) -> Array:
    """[tree, node]: hops from the root, or -1 for a node whose parents never lead there."""
    depth = np.ones(parent.shape, np.int64)
    depth[:, 0] = 0
    for hops, ancestor in zip(depth, parent, strict=True):
        for _ in range(len(ancestor).bit_length()):  # each round looks twice as far up
            hops += hops[ancestor]
            ancestor = ancestor[ancestor]
        hops[ancestor != 0] = -1
    return depth


def tangled_table(parent: Array, depth: Array, progress: Progress = unwatched) -> Array:
    """[node]: a bit for each tree whose path to it shares an inner node with another. The trees must span."""
    count, size = parent.shape
    tangled = np.zeros(size, np.int64)
    batch = max(1, JOB_COST // (count * int(depth.max())))

    def examine(start: int) -> int:
        stop = min(start + batch, size)
        sweep_kernel.find_tangled(parent, start, stop, np.zeros(size, np.uint32), np.empty(size, np.int8), tangled)
        return stop

    for done in on_all_cores(examine, range(1, size, batch)):
        progress(done, size)
    return tangled


def build_forest(trees: Trees, progress: Progress = unwatched) -> Forest:
    parent = parent_table(trees, stage(progress, 0, 0.8))
    depth = depth_table(parent)
    if depth.min() < 0:
        raise EmulatorError(f"the {trees.name} trees do not span {trees.network.alpha}: see `ejnet verify`")
    enter, leave = np.empty_like(parent), np.empty_like(parent)
    for tree, row in enumerate(parent):
        sweep_kernel.lay_out(row, np.argsort(depth[tree]), enter[tree], leave[tree], np.ones_like(row))
    ranked_tree = np.argsort(depth, axis=0)
    return Forest(
        parent=parent,
        preorder=np.argsort(enter, axis=1).astype(np.uint32),
        enter=enter,
        leave=leave,
        rank=np.ascontiguousarray(np.argsort(ranked_tree, axis=0), np.uint8),
        ranked_tree=np.ascontiguousarray(ranked_tree.T, np.uint8),
        ranked_hops=np.ascontiguousarray(np.sort(depth, axis=0).T, np.uint16),
        tangled=tangled_table(parent, depth, stage(progress, 0.8, 0.2)),
    )


def undamaged(forest: Forest) -> Damage:
    count, size = forest.parent.shape
    damage = Damage(
        whole=np.full(size, 2**count - 1, np.uint64),
        hops=np.empty(size, np.uint16),
        fallback=np.empty(size, np.uint16),
        undo_node=np.empty(count * size, np.uint32),
        undo_whole=np.empty(count * size, np.uint64),
        raised=np.empty(size, np.uint16),
        cuts=np.empty(size, np.bool_),
    )
    damage.whole[0] = 0
    sweep_kernel.settle(forest, damage)
    return damage


def outcomes(forest: Forest, sets: Array) -> tuple[Array, Array]:
    """For each row of dead nodes: its steps, and whether it is disconnecting."""
    steps, disconnecting = np.empty(len(sets), np.int64), np.empty(len(sets), np.bool_)
    sweep_kernel.try_sets(forest, undamaged(forest), sets, steps, disconnecting)
    return steps, disconnecting


def hops_despite(forest: Forest, dead: Array) -> dict[int, int]:
    """The shortest unbroken path to each node that still has one."""
    damage, logged = undamaged(forest), 0
    for victim in dead:
        logged = sweep_kernel.kill(forest, damage, victim, logged)
    return {node: hops for node, hops in enumerate(damage.hops.tolist()) if hops}
