"""Exact percentiles of any number of latencies, in little memory."""

import itertools
from array import array
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from struct import Struct

from launcher.experiments.results.spool import read
from launcher.experiments.results.summary_file import Latency

_NANOSECONDS = Struct("=q")
_LEADING_BITS = 12


class Latencies:
    """Keeps a coarse histogram in memory and the values on disk, where only the bins that matter are looked up."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._bins: Counter[int] = Counter()
        self._total = 0

    def extend(self, nanoseconds: list[int]) -> None:
        for value, count in Counter(nanoseconds).items():
            self._bins[_bin(value)] += count
        self._total += sum(nanoseconds)
        with self._path.open("ab") as file:
            array("q", nanoseconds).tofile(file)

    def describe(self) -> Latency | None:
        """In milliseconds. A percentile is the smallest value that so many per cent do not exceed."""
        count = self._bins.total()
        if not count:
            return None
        ranks = {name: rank(count, p) for name, p in {"min": 0, "p50": 50, "p90": 90, "p99": 99, "max": 100}.items()}
        places = {name: locate(self._bins.items(), wanted) for name, wanted in ranks.items()}
        fine: dict[int, Counter[int]] = {bin_: Counter() for bin_, _ in places.values()}
        values = read(self._path, _NANOSECONDS)
        while batch := Counter(itertools.islice(values, 65_536)):
            for (value,), times in batch.items():
                if _bin(value) in fine:
                    fine[_bin(value)][value] += times
        figures = {name: locate(fine[bin_].items(), within)[0] / 1e6 for name, (bin_, within) in places.items()}
        return Latency(mean=round(self._total / count / 1e6, 9), **figures)


def _bin(value: int) -> int:
    """Its leading bits, so that bins are as fine for nanoseconds as for minutes."""
    dropped = value.bit_length() - _LEADING_BITS
    return value >> dropped << dropped if dropped > 0 else value


def rank(count: int, percent: int) -> int:
    return max(1, -(-count * percent // 100))


def locate(histogram: Iterable[tuple[int, int]], wanted: int) -> tuple[int, int]:
    """The value of that rank, and the rank among its equals."""
    for value, count in sorted(histogram):
        if wanted <= count:
            return value, wanted
        wanted -= count
    raise ValueError("the rank is beyond the histogram")
