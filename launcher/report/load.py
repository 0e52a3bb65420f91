"""links.json: the frames on each directed link, interval by interval.

A large network gets fewer and longer intervals, which keeps the page small. Their counts stay exact.
"""

import itertools
import operator
from dataclasses import dataclass
from pathlib import Path

import msgspec

from ejnode.maths.network import Network
from launcher.report.folder import Amount, Count, reading

_MOST_COUNTS = 600_000


class _Samples(msgspec.Struct):
    times: list[Amount]
    frames: list[msgspec.Raw]
    """Only the rows that are kept get decoded."""


@dataclass(frozen=True)
class Load:
    times: list[float]
    frames: list[list[int]]
    """Row i counts the frames sent between times[i] and times[i + 1]."""


def read_load(folder: Path, network: Network) -> Load:
    links = network.size * network.degree
    with reading(folder / "links.json") as file:
        samples = msgspec.json.decode(file.read(), type=_Samples)
        if len(samples.times) != len(samples.frames) or samples.times != sorted(samples.times):
            raise ValueError("it needs one row for each time, in order")
        kept = _thinned(samples.times, max(1, _MOST_COUNTS // links))
        rows = [msgspec.json.decode(samples.frames[index], type=list[Count]) for index in kept]
        if any(len(row) != links for row in rows):
            raise ValueError(f"a row does not have the {links:,} directed links of {network.alpha}")
        frames = [list(map(operator.sub, after, before)) for before, after in itertools.pairwise(rows)]
        if any(min(row) < 0 for row in frames):
            raise ValueError("a running total goes down")
    return Load([samples.times[index] for index in kept], frames)


def _thinned(times: list[float], most: int) -> list[int]:
    """The samples to keep, the first and the last among them, for at most `most` intervals."""
    if not times or times[0] == times[-1]:
        return []
    span, last = times[-1] - times[0], len(times) - 1
    # A sliver of an interval would turn one frame into a huge rate, so it joins its neighbour.
    shortest = span / most if last > most else span / last / 2
    kept = [0]
    for index in range(1, last):
        if min(times[index] - times[kept[-1]], times[-1] - times[index]) >= shortest:
            kept.append(index)
    return [*kept, last]
