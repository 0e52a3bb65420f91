"""Traffic patterns: who sends message number i to whom.

The sequence depends on the seed alone, so each worker can produce all of it and keep its own share,
and a run has the same pairs on any number of workers.
"""

import itertools
import random
from collections.abc import Callable, Container, Iterator

from msgspec import Struct

from ejnode.maths.network import Network
from ejnode.protocol.terms import Terms

_BATCH = 1024
_SHIFTS = 65_521


class Block(Struct, frozen=True):
    """One block of traffic. It has a rate or a window, and a count or a duration."""

    pattern: str
    terms: Terms
    size: int
    seed: str
    start: float
    rate: float | None
    window: int | None
    count: int | None
    duration: float | None
    source: int | None
    destination: int | None


Pairs = tuple[list[int], list[int]]


def _uniform(network: Network, block: Block, rng: random.Random, first: int) -> Pairs:
    n = network.size
    sources, gaps = _sources(network, block, rng), rng.choices(range(1, n), k=_BATCH)
    return sources, [(source + gap) % n for source, gap in zip(sources, gaps, strict=True)]


def _hotspot(network: Network, block: Block, rng: random.Random, first: int) -> Pairs:
    assert block.destination is not None
    gaps = rng.choices(range(1, network.size), k=_BATCH)
    return [(block.destination + gap) % network.size for gap in gaps], [block.destination] * _BATCH


def _neighbour(network: Network, block: Block, rng: random.Random, first: int) -> Pairs:
    sources = _sources(network, block, rng)
    return sources, list(map(network.step, sources, rng.choices(range(network.degree), k=_BATCH)))


def _pair(network: Network, block: Block, rng: random.Random, first: int) -> Pairs:
    assert block.destination is not None
    return _sources(network, block, rng), [block.destination] * _BATCH


def _all_pairs(network: Network, block: Block, rng: random.Random, first: int) -> Pairs:
    n, numbers = network.size, range(first, first + _BATCH)
    return [i % n for i in numbers], [(i + 1 + i // n % (n - 1)) % n for i in numbers]


def _broadcast(network: Network, block: Block, rng: random.Random, first: int) -> Pairs:
    sources = _sources(network, block, rng)
    return sources, sources


def _sources(network: Network, block: Block, rng: random.Random) -> list[int]:
    return rng.choices(range(network.size), k=_BATCH) if block.source is None else [block.source] * _BATCH


class Pattern(Struct, frozen=True):
    pairs: Callable[[Network, Block, random.Random, int], Pairs]
    allows: tuple[str, ...] = ()
    """The ends that a scenario may fix."""
    needs: tuple[str, ...] = ()
    """The ends that the seed fixes if the scenario does not."""


PATTERNS = {
    "uniform": Pattern(_uniform, allows=("source",)),
    "hotspot": Pattern(_hotspot, allows=("destination",), needs=("destination",)),
    "neighbour": Pattern(_neighbour, allows=("source",)),
    "pair": Pattern(_pair, allows=("source", "destination"), needs=("source", "destination")),
    "all-pairs": Pattern(_all_pairs),
    "broadcast": Pattern(_broadcast, allows=("source",)),
}


def messages(network: Network, block: Block, sources: Container[int]) -> Iterator[tuple[int, int, int]]:
    """(number, source, destination) for the messages from these sources, of which there must be some."""
    rng, pairs = random.Random(block.seed), PATTERNS[block.pattern].pairs
    for first in itertools.count(0, _BATCH):
        end = first + _BATCH if block.count is None else min(first + _BATCH, block.count)
        if end <= first:
            return
        batch = zip(range(first, end), *pairs(network, block, rng, first), strict=False)
        yield from [message for message in batch if message[1] in sources]


def possible_sources(network: Network, block: Block) -> set[int]:
    if block.source is not None:
        return {block.source}
    return set(range(network.size)) - {block.destination}


class Payloads:
    """Message number i is a window onto one seeded pool, so a receiver can tell what it should have got."""

    def __init__(self, block: Block) -> None:
        self._size = block.size
        self._pool = random.Random(f"{block.seed} payloads").randbytes(block.size + _SHIFTS)

    def make(self, number: int) -> bytes:
        at = number % _SHIFTS
        return self._pool[at : at + self._size]

    def sample(self, number: int, start: int, length: int) -> bytes:
        at = number % _SHIFTS
        return self._pool[at + start : at + min(start + length, self._size)]
