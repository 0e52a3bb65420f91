"""The paper's experiment over sets of dead nodes drawn uniformly and independently."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ejnode.maths.trees import Trees
from launcher.analysis import sweep_kernel
from launcher.analysis.progress import Progress, on_all_cores
from launcher.analysis.sweep_kernel import Array, Forest
from launcher.analysis.sweep_rows import SweepRow, sampled_row
from launcher.analysis.tree_tables import JOB_COST, outcomes


def draw_sets(trees: Trees, faults: int, samples: int, seed: int) -> Iterator[Array]:
    """Batches of sets, one a row. The sets depend on the network, `faults` and `seed` alone."""
    size = trees.network.size
    generator = np.random.default_rng([seed, size, faults])
    batch = max(1, JOB_COST // (size + faults * trees.count * trees.depth))
    for start in range(0, samples, batch):
        shape = min(batch, samples - start), faults
        sets = generator.integers(1, np.arange(size - faults, size), shape, endpoint=True).astype(np.uint32)
        sweep_kernel.make_distinct(sets, size - 1, np.zeros(size, np.int64))
        yield sets


def try_samples(trees: Trees, forest: Forest, faults: int, samples: int, seed: int, progress: Progress) -> SweepRow:
    seen: Counter[int] = Counter()
    disconnecting = 0
    batches = draw_sets(trees, faults, samples, seed)
    for steps, cut in on_all_cores(lambda sets: outcomes(forest, sets), batches):
        seen.update(steps.tolist())
        disconnecting += int(cut.sum())
        progress(seen.total(), samples)
    return sampled_row(trees, faults, seed, seen, disconnecting)
