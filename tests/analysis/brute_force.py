"""The paper's experiment, word for word from its definition, on the paths that frames take."""

import itertools


def all_paths(trees):
    nodes = range(1, trees.network.size)
    return {node: [trees.path(tree, 0, node)[1:] for tree in trees.numbers] for node in nodes}


def outcome(paths, dead):
    """The steps, and whether the set is disconnecting."""
    dead = set(dead)
    unbroken = [
        [len(path) for path in choices if dead.isdisjoint(path)] for node, choices in paths.items() if node not in dead
    ]
    return 1 + max((min(lengths) for lengths in unbroken if lengths), default=0), not all(unbroken)


def totals(trees, sets):
    paths = all_paths(trees)
    steps, cut = zip(*(outcome(paths, dead) for dead in sets), strict=True)
    return len(steps), sum(steps), max(steps), sum(cut)


def every_set(trees, faults):
    return totals(trees, itertools.combinations(range(1, trees.network.size), faults))


def figures(row):
    """A row, in the form of `totals`."""
    return row.fault_sets, row.total_steps, row.max_steps, row.disconnecting_sets
