"""The paper's experiment over every set of dead nodes.

A rotation that maps the trees onto each other maps a set to one with the same outcome. So the nodes are
ordered orbit by orbit, only the sets that hold the first node of their lowest orbit are tried, and each
stands for (size of an orbit) / (its members in that orbit) sets. Some alphas have nodes that a rotation leaves in
place. These come last, and a set of them alone stands for itself.

That divides the work by 6, or by 3 for the `ednist` families, and often by 1 in a product that is not dense. Each
rotation is tested on the trees before it is used, and a row is refused unless its sets add up to the binomial
coefficient. The kernel kills all of a set but its last node, and then tries every last node in one pass.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ejnode.errors import EmulatorError
from ejnode.maths.network import Network
from ejnode.maths.ring import turned
from ejnode.maths.trees import Trees
from launcher.analysis import sweep_kernel
from launcher.analysis.progress import Progress, on_all_cores
from launcher.analysis.sweep_kernel import DISCONNECTING, SETS, STEPS, WORST, Array, Forest
from launcher.analysis.sweep_rows import SweepRow, exact_row
from launcher.analysis.tree_tables import JOB_COST, outcomes, undamaged


class _Job(NamedTuple):
    """A stretch of stems: sets that lack their last node."""

    first: list[int]
    stems: int
    orbit_end: int


def try_every_set(trees: Trees, forest: Forest, faults: int, progress: Progress) -> SweepRow:
    if faults == 0:
        (steps,), (disconnecting,) = outcomes(forest, np.empty((1, 0), np.uint32))
        return exact_row(trees, 0, 1, int(steps), int(steps), int(disconnecting))
    orbits = _orbits(trees.network, forest.parent)
    fixed = np.setdiff1d(np.arange(1, trees.network.size, dtype=np.uint32), orbits)
    order, period = np.concatenate([orbits.ravel(), fixed]), orbits.shape[1]
    expected = math.comb(len(order), faults)

    def work(job: _Job) -> Array:
        tally, logs = np.zeros((period + 2, 4), np.int64), np.zeros(faults, np.int64)
        stem = np.array(job.first, np.int64)
        sweep_kernel.try_stems(forest, undamaged(forest), order, stem, job.stems, job.orbit_end, logs, tally)
        return tally

    sums, worst = np.zeros((period + 2, 4), np.int64), 0
    cost = len(order) + int(np.count_nonzero(forest.tangled)) * trees.depth
    for tally in on_all_cores(work, _jobs(len(order), orbits.size, period, faults, max(1, JOB_COST // cost))):
        sums += tally
        worst = max(worst, int(tally[:, WORST].max()))
        progress(float(_weigh(sums[:, SETS], period)), expected)
    sets, total, cut = (_weigh(sums[:, column], period) for column in (SETS, STEPS, DISCONNECTING))
    if sets != expected or total.denominator != 1 or cut.denominator != 1:
        raise EmulatorError(f"the sweep's weights do not add up ({sets} of {expected} sets): this is a bug")
    return exact_row(trees, faults, expected, int(total), worst, int(cut))


def _weigh(by_members: Array, period: int) -> Fraction:
    """Row 0 holds sets that were tried with no use of symmetry."""
    plain, *symmetric = by_members.tolist()
    return sum((Fraction(n * period, members) for members, n in enumerate(symmetric, 1)), Fraction(plain))


def _orbits(network: Network, parent: Array) -> Array:
    """One row for each full orbit of the smallest rotation that is seen to map the trees onto each other."""
    images = [[ring.residue(turned(ring.pair(r), 1)) for r in range(ring.size)] for ring in network.rings]
    by_rho = np.ravel_multi_index(np.ix_(*images), [ring.size for ring in network.rings]).ravel()
    turns = [np.arange(network.size)]
    for _ in range(5):
        turns.append(by_rho[turns[-1]])
    stride = next((e for e in (1, 2, 3) if _is_symmetry(turns[e], parent)), 6)
    orbits = np.stack(turns[::stride], axis=1)[1:].astype(np.uint32)
    leaders: Array = orbits[(orbits[:, :1] < orbits[:, 1:]).all(axis=1)]
    return leaders


def _is_symmetry(turn: Array, parent: Array) -> bool:
    images = {turn[row].astype(row.dtype).tobytes() for row in parent}
    return images == {row[turn].tobytes() for row in parent}


def _jobs(places: int, in_orbits: int, period: int, faults: int, batch: int) -> Iterator[_Job]:
    if faults == 1:  # a single pass tries them all
        yield _Job([], 1, 0)
        return
    for leader in [*range(0, in_orbits, period), *range(in_orbits, places)]:
        if leader > places - faults:
            break
        between = range(leader + 1, places - 1)
        stems = math.comb(len(between), faults - 2)
        for start in range(0, stems, batch):
            first = [leader, *_combination(between, faults - 2, start)]
            yield _Job(first, min(batch, stems - start), leader + period if leader < in_orbits else 0)


def _combination(pool: range, size: int, index: int) -> list[int]:
    """The one at `index` in lexicographic order."""
    chosen: list[int] = []
    for candidate in pool:
        if len(chosen) == size:
            break
        with_it = math.comb(pool.stop - candidate - 1, size - len(chosen) - 1)
        if index < with_it:
            chosen.append(candidate)
        else:
            index -= with_it
    return chosen
