"""How many steps a broadcast from 0 takes when nodes are dead: the paper's experiment."""

from collections.abc import Iterator

from launcher.analysis.progress import Progress, stage, unwatched
from launcher.analysis.sweep_plan import Alphas, FaultCounts, SweepPlan, make_plan
from launcher.analysis.sweep_rows import SweepRow


def sweep(
    alphas: Alphas,
    faults: FaultCounts = "0-5",
    *,
    trees: str = "ist",
    samples: int | None = None,
    seed: int | None = None,
) -> list[SweepRow]:
    """One row for each network and number of dead nodes: over every set of them, or over `samples` sets."""
    return list(run_plan(make_plan(alphas, faults, trees, samples, seed)))


def run_plan(plan: SweepPlan, progress: Progress = unwatched) -> Iterator[SweepRow]:
    from launcher.analysis.exact_sweep import try_every_set
    from launcher.analysis.sampled_sweep import try_samples
    from launcher.analysis.tree_tables import build_forest

    done, total = 0, plan.total_sets
    for trees in plan.families:
        forest = build_forest(trees, stage(progress, done / total, 0))
        for faults in plan.faults:
            sets = plan.sets(trees, faults)
            part = stage(progress, done / total, sets / total)
            if plan.samples is None:
                yield try_every_set(trees, forest, faults, part)
            else:
                yield try_samples(trees, forest, faults, plan.samples, plan.seed, part)
            done += sets
