"""links.json: running totals of the frames on each directed link, at a bounded number of times."""

import itertools
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from ejnode.maths.network import Network
from launcher.experiments.results.files import LINKS, Amount, Count, reading

_MOST_SAMPLES = 64


@dataclass
class LinkSamples:
    times: list[float] = field(default_factory=list)
    frames: list[list[int]] = field(default_factory=list)
    """A row for each time, indexed by node * degree + link."""

    def add(self, network: Network, at: float, answers: Iterable[Mapping[int, list[int]]]) -> bool:
        """Takes each node's counts, and tells whether the samples had to be thinned out."""
        degree = network.degree
        row = list(self.frames[-1]) if self.frames else [0] * (network.size * degree)
        for answer in answers:
            for node, counts in answer.items():
                row[node * degree : (node + 1) * degree] = counts
        if crowded := len(self.frames) > _MOST_SAMPLES:
            self.times, self.frames = self.times[::2], self.frames[::2]
        self.times.append(round(at, 9))
        self.frames.append(row)
        return crowded

    @property
    def busiest_over_mean(self) -> float | None:
        totals = self.frames[-1] if self.frames else []
        return round(max(totals) * len(totals) / sum(totals), 6) if any(totals) else None


class _Stored(msgspec.Struct):
    times: list[Amount]
    frames: list[msgspec.Raw]
    """Only the rows that are kept get decoded."""


def write_samples(folder: Path, samples: LinkSamples) -> None:
    (folder / LINKS).write_bytes(msgspec.json.encode(samples) + b"\n")


def read_samples(folder: Path, network: Network, choose: Callable[[list[float]], list[int]]) -> LinkSamples:
    """`choose` is given all the times, and picks those to keep."""
    links = network.size * network.degree
    with reading(folder / LINKS) as file:
        stored = msgspec.json.decode(file.read(), type=_Stored)
        if len(stored.times) != len(stored.frames) or stored.times != sorted(stored.times):
            raise ValueError("it needs one row for each time, in order")
        kept = choose(stored.times)
        rows = [msgspec.json.decode(stored.frames[index], type=list[Count]) for index in kept]
        if any(len(row) != links for row in rows):
            raise ValueError(f"a row does not have the {links:,} directed links of {network.alpha}")
        if any(any(map(operator.lt, after, before)) for before, after in itertools.pairwise(rows)):
            raise ValueError("a running total goes down")
    return LinkSamples([stored.times[index] for index in kept], rows)
