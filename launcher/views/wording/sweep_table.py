"""A sweep's rows as a table for people. No rounding may make a figure look better than it is."""

import math

from launcher.analysis.sweep_rows import SweepRow

_EXACT = ["alpha", "faults", "fault sets", "mean steps", "max steps", "disconnecting sets"]
_SAMPLED = [
    "alpha",
    "faults",
    "samples",
    "mean steps",
    "95% interval",
    "max steps",
    "survival",
    "95% interval",
]


def heading(row: SweepRow) -> str:
    if row.exact:
        return f"{row.trees} trees, exact: every set of dead nodes"
    return f"{row.trees} trees, NOT EXACT: estimated from random sets of dead nodes (seed {row.seed})"


def columns(row: SweepRow) -> list[str]:
    return _EXACT if row.exact else _SAMPLED


def cells(row: SweepRow) -> list[object]:
    start = [row.alpha, row.faults, f"{row.fault_sets:,}"]
    if row.exact:
        return [*start, f"{row.mean_steps:.6f}", row.max_steps, f"{row.disconnecting_sets:,}"]
    survivors = row.fault_sets - row.disconnecting_sets
    return [
        *start,
        f"~{row.mean_steps:.3f}",
        _outward(row.mean_steps_low, row.mean_steps_high, 3),
        f">={row.max_steps}",
        f"~{survivors * 10**5 // row.fault_sets / 10**5:.5f}",  # down, so that 1 means every sample
        _outward(row.survival_low, row.survival_high, 5),
    ]


def _outward(low: float | None, high: float | None, digits: int) -> str:
    assert low is not None and high is not None
    scale = 10**digits
    return f"{math.floor(low * scale) / scale:.{digits}f} to {math.ceil(high * scale) / scale:.{digits}f}"
