"""What a sweep is asked to do, checked in full before any work starts."""

import dataclasses
import math
import re
from collections.abc import Iterable, Iterator

from ejnode.errors import InputError, quoted
from ejnode.maths.network import Network
from ejnode.maths.trees import Trees, make_trees
from launcher.analysis.limits import MAX_EXACT_SETS, MAX_SAMPLES, check_whole_network, require

Alphas = str | Iterable[str]
FaultCounts = str | int | Iterable[int]

_LONGEST_COUNT = 30
"""Digits. A longer count is given by its size alone, as working it out can take minutes."""


@dataclasses.dataclass(frozen=True)
class SweepPlan:
    families: list[Trees]
    """The same family, on each network."""
    faults: list[int]
    samples: int | None
    seed: int

    def sets(self, trees: Trees, faults: int) -> int:
        return self.samples or math.comb(trees.network.size - 1, faults)

    @property
    def total_sets(self) -> int:
        return sum(self.sets(trees, faults) for trees in self.families for faults in self.faults)


def make_plan(alphas: Alphas, faults: FaultCounts, family: str, samples: int | None, seed: int | None) -> SweepPlan:
    made = [make_trees(alpha, family) for alpha in ([alphas] if isinstance(alphas, str) else alphas)]
    families = list({trees.network.alpha: trees for trees in made}.values())
    if not families:
        raise InputError("a sweep needs at least one alpha, like 4+5rho")
    for trees in families:
        check_whole_network(trees.network)
    smallest = min((trees.network for trees in families), key=lambda network: network.size)
    _check_sampling(samples, seed)
    plan = SweepPlan(families, _fault_counts(faults, smallest), samples, seed or 0)
    if samples is None:
        _check_exact(plan)
    require("numpy", "numba")
    return plan


def _check_sampling(samples: int | None, seed: int | None) -> None:
    if samples is not None and (type(samples) is not int or not 1 <= samples <= MAX_SAMPLES):
        raise InputError(f"samples must be a whole number from 1 to {MAX_SAMPLES:,}, not {quoted(samples)}")
    if seed is not None and samples is None:
        raise InputError("an exact sweep draws nothing at random: drop the seed, or add --samples N")
    if seed is not None and (type(seed) is not int or seed < 0):
        raise InputError(f"the seed must be a whole number, 0 or more, not {quoted(seed)}")


def _fault_counts(faults: FaultCounts, network: Network) -> list[int]:
    if isinstance(faults, str):
        faults = _read_counts(faults)
    counts = set()
    for count in faults if isinstance(faults, Iterable) else [faults]:
        if type(count) is not int or count < 0:
            raise InputError(f"a number of faults must be a whole number, 0 or more, not {quoted(count)}")
        if count >= network.size:
            raise InputError(
                f"{network.alpha} has only {network.size - 1:,} nodes besides the root, so {count:,} cannot "
                "die: ask for fewer faults, or a larger alpha"
            )
        counts.add(count)
    if not counts:
        raise InputError("a sweep needs at least one number of faults, like 0-5")
    return sorted(counts)


def _read_counts(text: str) -> Iterator[int]:
    for part in text.split(","):
        span = re.fullmatch(r"\s*([0-9]{1,18})\s*(?:[-–]\s*([0-9]{1,18})\s*)?", part)
        counts = range(int(span[1]), int(span[2] or span[1]) + 1) if span else range(0)
        if not counts:
            raise InputError(f"cannot read faults {quoted(text)}: write it like 3, or 0-5, or 0-5,10,20")
        yield from counts


def _spell_counts(counts: list[int]) -> str:
    present = set(counts)
    starts = [count for count in counts if count - 1 not in present]
    ends = [count for count in counts if count + 1 not in present]
    return ",".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True))


def _check_exact(plan: SweepPlan) -> None:
    largest = max(trees.network.size for trees in plan.families) - 1
    widest = min(plan.faults, key=lambda faults: abs(2 * faults - largest))
    log = math.lgamma(largest + 1) - math.lgamma(widest + 1) - math.lgamma(largest - widest + 1)
    digits = int(log / math.log(10))
    if digits < _LONGEST_COUNT and plan.total_sets <= MAX_EXACT_SETS:
        return
    sets = f"{plan.total_sets:,}" if digits < _LONGEST_COUNT else f"over 10^{digits}"
    alphas = " ".join(trees.network.alpha for trees in plan.families)
    raise InputError(
        f"this sweep has {sets} fault sets, and the limit for an exact one is {MAX_EXACT_SETS:,}: "
        f"estimate it with `ejnet sweep {alphas} --faults {_spell_counts(plan.faults)} "
        f"--trees {plan.families[0].name} --samples 100000 --seed 1`"
    )
