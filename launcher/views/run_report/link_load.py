"""The frames on each directed link, interval by interval.

A large network gets fewer and longer intervals, which keeps the page small. Their counts stay exact.
"""

import itertools
import operator
from dataclasses import dataclass
from pathlib import Path

from ejnode.maths.network import Network
from launcher.experiments.results.links_file import read_samples

_MOST_COUNTS = 600_000


@dataclass(frozen=True)
class LinkLoad:
    times: list[float]
    frames: list[list[int]]
    """Row i counts the frames sent between times[i] and times[i + 1]."""


def read_load(folder: Path, network: Network) -> LinkLoad:
    most = max(1, _MOST_COUNTS // (network.size * network.degree))
    samples = read_samples(folder, network, lambda times: _thinned(times, most))
    frames = [list(map(operator.sub, after, before)) for before, after in itertools.pairwise(samples.frames)]
    return LinkLoad(samples.times, frames)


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
