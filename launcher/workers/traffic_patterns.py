"""Traffic patterns: who sends message number i to whom, and when.

The sequence depends on the seed alone, so each worker can produce all of it and keep its own share,
and a run has the same pairs on any number of workers.
"""

import bisect
import functools
import itertools
import math
import random
from collections.abc import Callable, Container, Iterator

from msgspec import Struct

from ejnode.maths.network import Network
from ejnode.protocol.send_options import SendOptions

TRACE = "trace"

_BATCH = 1024
_SHIFTS = 65_521
_MOST_DRAWS = 5_000_000


class Trace(Struct, frozen=True):
    """What is known of a trace once it has been checked."""

    last: float
    ordered: bool
    size: int
    """Of a row that has none, or of every row unless they have their `own_sizes`."""
    own_sizes: bool
    warnings: list[str]


class TrafficBlock(Struct, frozen=True):
    """One block of traffic. It has a rate or a window, and a count or a duration; or a trace, and its largest size."""

    pattern: str
    options: SendOptions
    size: int
    seed: str
    start: float
    rate: float | None
    window: int | None
    count: int | None
    duration: float | None
    source: int | None
    destination: int | None
    poisson: bool = False
    warmup: float = 0.0
    """Seconds from `start`."""
    warmup_flow: int | None = None
    """The warm-up has a flow of its own, so that its frames are counted apart."""
    down: list[tuple[float, frozenset[int]]] = []
    """The nodes that are not to be drawn, each set from its time on."""
    told_of_faults: bool = False
    """Whether `down` grows during the run."""
    trace: Trace | None = None

    @property
    def planned_end(self) -> float | None:
        """When it stops sending, if its keys say."""
        if self.duration is not None:
            return self.start + self.duration
        return self.start + self.count / self.rate if self.count and self.rate and not self.poisson else None

    def note_down(self, at: float, nodes: frozenset[int]) -> None:
        if self.told_of_faults and at > self.down[-1][0]:
            self.down.append((at, nodes))

    def down_at(self, now: float) -> frozenset[int]:
        index = bisect.bisect_right(self.down, now, key=lambda change: change[0])
        return self.down[index - 1][1] if index else frozenset()


PlannedMessage = tuple[int, int, int]
"""Its number, source and destination."""
TimedMessage = tuple[float, int, int, int, int]
"""When it is due, the same three, and its size."""
Pairs = tuple[list[int], list[int]]


def _uniform(network: Network, block: TrafficBlock, rng: random.Random, first: int) -> Pairs:
    n = network.size
    sources, gaps = _sources(network, block, rng), rng.choices(range(1, n), k=_BATCH)
    return sources, [(source + gap) % n for source, gap in zip(sources, gaps, strict=True)]


def _hotspot(network: Network, block: TrafficBlock, rng: random.Random, first: int) -> Pairs:
    assert block.destination is not None
    gaps = rng.choices(range(1, network.size), k=_BATCH)
    return [(block.destination + gap) % network.size for gap in gaps], [block.destination] * _BATCH


def _neighbour(network: Network, block: TrafficBlock, rng: random.Random, first: int) -> Pairs:
    sources = _sources(network, block, rng)
    return sources, list(map(network.step, sources, rng.choices(range(network.degree), k=_BATCH)))


def _pair(network: Network, block: TrafficBlock, rng: random.Random, first: int) -> Pairs:
    assert block.destination is not None
    return _sources(network, block, rng), [block.destination] * _BATCH


def _all_pairs(network: Network, block: TrafficBlock, rng: random.Random, first: int) -> Pairs:
    n, numbers = network.size, range(first, first + _BATCH)
    return [i % n for i in numbers], [(i + 1 + i // n % (n - 1)) % n for i in numbers]


def _broadcast(network: Network, block: TrafficBlock, rng: random.Random, first: int) -> Pairs:
    sources = _sources(network, block, rng)
    return sources, sources


def _permutation(network: Network, block: TrafficBlock, rng: random.Random, first: int) -> Pairs:
    sources, partners = _sources(network, block, rng), _partners(network.size, block.seed)
    return sources, [partners[source] for source in sources]


def _farthest(network: Network, block: TrafficBlock, rng: random.Random, first: int) -> Pairs:
    sources, back = _sources(network, block, rng), network.offset(0, network.farthest)
    return sources, [network.offset(source, back) for source in sources]


@functools.lru_cache(16)
def _partners(size: int, seed: str) -> list[int]:
    """Any permutation that moves every node is as likely as any other."""
    rng, partners = random.Random(f"{seed} partners"), list(range(size))
    while any(partner == node for node, partner in enumerate(partners)):
        rng.shuffle(partners)
    return partners


def _sources(network: Network, block: TrafficBlock, rng: random.Random) -> list[int]:
    return rng.choices(range(network.size), k=_BATCH) if block.source is None else [block.source] * _BATCH


class Pattern(Struct, frozen=True):
    pairs: Callable[[Network, TrafficBlock, random.Random, int], Pairs]
    allows: tuple[str, ...] = ()
    """The ends that a scenario may fix."""
    needs: tuple[str, ...] = ()
    """The ends that the seed fixes if the scenario does not."""


PATTERNS = {
    "uniform": Pattern(_uniform, allows=("source",)),
    "hotspot": Pattern(_hotspot, allows=("destination",), needs=("destination",)),
    "neighbour": Pattern(_neighbour, allows=("source",)),
    "pair": Pattern(_pair, allows=("source", "destination"), needs=("source", "destination")),
    "permutation": Pattern(_permutation, allows=("source",)),
    "farthest": Pattern(_farthest, allows=("source",)),
    "all-pairs": Pattern(_all_pairs),
    "broadcast": Pattern(_broadcast, allows=("source",)),
}


def messages(
    network: Network, block: TrafficBlock, sources: Container[int], clock: Callable[[], float]
) -> Iterator[PlannedMessage]:
    """Those from these sources, of which there must be some. `clock` tells when the next one is due."""
    pairs = _live_pairs(network, block, clock) if block.down else _pairs(network, block)
    numbers = itertools.count() if block.count is None else range(block.count)
    return ((number, a, b) for number, (a, b) in zip(numbers, pairs, strict=False) if a in sources)


def schedule(network: Network, block: TrafficBlock, sources: Container[int]) -> Iterator[TimedMessage]:
    """For a block with a rate: each message from these sources."""
    due = 0.0
    everyone = messages(network, block, range(network.size), lambda: due)
    for due in due_times(block):
        message = next(everyone)
        if message[1] in sources:
            yield due, *message, block.size


def due_times(block: TrafficBlock) -> Iterator[float]:
    """In whole nanoseconds, so that a message and a fault that are due together are not parted by rounding."""
    assert block.rate is not None
    rate, draw = block.rate, random.Random(f"{block.seed} arrivals").random
    if block.poisson:
        offsets: Iterator[float] = itertools.accumulate(-math.log(1 - draw()) / rate for _ in itertools.count())
    else:
        offsets = (number / rate for number in itertools.count())
    for offset in itertools.islice(offsets, block.count):
        if block.count is None and offset >= (block.duration or 0):
            return
        yield round(block.start + offset, 9)


def sending_end(block: TrafficBlock) -> float | None:
    """When it stops sending. For a window with a count, only the run can tell."""
    if block.trace:
        return block.start + block.trace.last
    return max(due_times(block)) if block.poisson and block.count else block.planned_end


def _pairs(network: Network, block: TrafficBlock) -> Iterator[tuple[int, int]]:
    rng, pairs = random.Random(block.seed), PATTERNS[block.pattern].pairs
    batches = (zip(*pairs(network, block, rng, first), strict=True) for first in itertools.count(0, _BATCH))
    return itertools.chain.from_iterable(batches)


def _live_pairs(network: Network, block: TrafficBlock, clock: Callable[[], float]) -> Iterator[tuple[int, int]]:
    """The pattern's pairs, less those with a drawn end that is down. If none turns up, they are taken as they come."""
    pairs, fixed, hopeless = _pairs(network, block), {block.source, block.destination}, None
    while True:
        down = block.down_at(clock())
        live = network.size - len(down)
        # So many draws miss even a single live pair with a chance of about e^-25.
        draws = 1 if down is hopeless or not live else min(_MOST_DRAWS, 50 * network.size**2 // live**2)
        for a, b in itertools.islice(pairs, draws):
            if (a not in down or a in fixed) and (b not in down or b in fixed):
                break
        else:
            hopeless = down
        yield a, b


def possible_sources(network: Network, block: TrafficBlock) -> set[int]:
    if block.source is not None:
        return {block.source}
    return set(range(network.size)) - {block.destination}


class Payloads:
    """Message number i is a window onto one seeded pool, so a receiver can tell what it should have got."""

    def __init__(self, block: TrafficBlock) -> None:
        self._size = block.size
        self._pool = random.Random(f"{block.seed} payloads").randbytes(block.size + _SHIFTS)

    def make(self, number: int, size: int) -> bytes:
        """The window also moves with the size, so that a message which was cut short is not taken for a shorter one."""
        at = (number + self._size - size) % _SHIFTS
        return self._pool[at : at + size]

    def sample(self, number: int, size: int, start: int, length: int) -> bytes:
        at = (number + self._size - size) % _SHIFTS
        return self._pool[at + start : at + min(start + length, size)]
