"""Checks a family's promises on one network."""

from ejnode.maths.trees import make_trees
from launcher.analysis.limits import check_whole_network, require
from launcher.analysis.progress import Progress, unwatched
from launcher.analysis.verdict import TreeVerdict


def verify(alpha: str, *, trees: str = "ist", progress: Progress = unwatched) -> TreeVerdict:
    """Spanning, pairwise independence, disjointness, depth and faults survived, at every node."""
    family = make_trees(alpha, trees)
    check_whole_network(family.network)
    require("numpy", "numba")
    from launcher.analysis.verify_checks import examine

    return examine(family, progress)
