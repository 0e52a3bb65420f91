"""How many steps a broadcast from 0 takes when nodes are dead: the paper's experiment."""

from collections.abc import Iterator

from launcher.analysis.plan import Alphas, Faults, Plan, make_plan
from launcher.analysis.progress import Progress, stage, unwatched
from launcher.analysis.rows import Row


def sweep(
    alphas: Alphas,
    faults: Faults = "0-5",
    *,
    trees: str = "ist",
    samples: int | None = None,
    seed: int | None = None,
) -> list[Row]:
    """One row for each network and number of dead nodes: over every set of them, or over `samples` sets."""
    return list(run_plan(make_plan(alphas, faults, trees, samples, seed)))


def run_plan(plan: Plan, progress: Progress = unwatched) -> Iterator[Row]:
    from launcher.analysis.exact import try_every_set
    from launcher.analysis.forest import build_forest
    from launcher.analysis.sampling import try_samples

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
