"""What a sweep finds for one network and one number of faults, and how sure it is."""

import csv
import dataclasses
import io
import math
from collections import Counter
from collections.abc import Iterable
from statistics import NormalDist

from ejnode.maths.trees import Trees

RISK = 0.05
"""Intervals are at 95%."""


@dataclasses.dataclass(frozen=True)
class SweepRow:
    """Unless `exact`, every count and `max_steps` describe only the `fault_sets` sets that were drawn."""

    alpha: str
    trees: str
    faults: int
    exact: bool
    fault_sets: int
    total_steps: int
    mean_steps: float
    max_steps: int
    disconnecting_sets: int
    survival: float
    mean_steps_low: float | None = None
    mean_steps_high: float | None = None
    survival_low: float | None = None
    survival_high: float | None = None
    seed: int | None = None


def exact_row(trees: Trees, faults: int, sets: int, total: int, worst: int, disconnecting: int) -> SweepRow:
    return SweepRow(
        alpha=trees.network.alpha,
        trees=trees.name,
        faults=faults,
        exact=True,
        fault_sets=sets,
        total_steps=total,
        mean_steps=total / sets,
        max_steps=worst,
        disconnecting_sets=disconnecting,
        survival=(sets - disconnecting) / sets,
    )


def sampled_row(trees: Trees, faults: int, seed: int, steps: Counter[int], disconnecting: int) -> SweepRow:
    """`steps` counts the samples by their steps."""
    total = sum(value * times for value, times in steps.items())
    row = exact_row(trees, faults, steps.total(), total, max(steps), disconnecting)
    if faults in (0, trees.network.size - 1):  # there is only one such set
        mean, survival = (row.mean_steps, row.mean_steps), (row.survival, row.survival)
    else:
        mean = mean_interval(steps, 1, trees.depth + 1)
        survival = share_interval(row.fault_sets - disconnecting, row.fault_sets)
    return dataclasses.replace(
        row,
        exact=False,
        seed=seed,
        mean_steps_low=mean[0],
        mean_steps_high=mean[1],
        survival_low=survival[0],
        survival_high=survival[1],
    )


def mean_interval(values: Counter[int], least: float, most: float) -> tuple[float, float]:
    """The empirical Bernstein interval, for values known to lie between `least` and `most`.

    Steps are mostly equal, with rare long detours. A normal interval shrinks to a point when the sample
    happens to hold no detour; this one keeps its coverage at any sample size.
    """
    n = values.total()
    if n < 2:
        return least, most
    mean = sum(value * times for value, times in values.items()) / n
    variance = sum((value - mean) ** 2 * times for value, times in values.items()) / (n - 1)
    log = math.log(4 / RISK)
    margin = math.sqrt(2 * variance * log / n) + 7 * (most - least) * log / (3 * (n - 1))
    return max(least, mean - margin), min(most, mean + margin)


def share_interval(hits: int, n: int) -> tuple[float, float]:
    """Wilson's interval with continuity correction; without it, coverage falls short for shares near 1."""
    return _wilson_low(hits, n), 1 - _wilson_low(n - hits, n)


def _wilson_low(hits: int, n: int) -> float:
    if not hits:
        return 0.0
    z, corrected = NormalDist().inv_cdf(1 - RISK / 2), hits - 0.5
    return (corrected + z * z / 2 - z * math.sqrt(corrected * (n - corrected) / n + z * z / 4)) / (n + z * z)


def as_csv(rows: Iterable[SweepRow]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(field.name for field in dataclasses.fields(SweepRow))
    writer.writerows(dataclasses.astuple(row) for row in rows)
    return text.getvalue()
