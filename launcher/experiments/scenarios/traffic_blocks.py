"""Reading a [[traffic]] table."""

import itertools
import math
import random
import re
from collections.abc import Collection
from pathlib import Path

from msgspec.structs import replace

from ejnode.errors import InputError, choose
from ejnode.maths.trees import Trees
from ejnode.protocol.send_options import BROADCAST, SendOptions, check_size, make_broadcast_options, make_send_options
from launcher.experiments.scenarios.data_files import DataFile
from launcher.experiments.scenarios.fault_timeline import FaultPlan, Instant, is_open_ended
from launcher.experiments.scenarios.toml_file import TrafficKeys, within
from launcher.experiments.scenarios.trace_file import check_trace
from launcher.notation import quantities
from launcher.workers.traffic_patterns import PATTERNS, TRACE, TrafficBlock

_DEFAULT_SIZE = 64
_DEFAULT_WINDOW = 64
_MOST_MESSAGES = 10**12
_MOST_IN_FLIGHT = 1_000_000
_MOST_BYTES_IN_FLIGHT = 2 << 30


def read_block(
    keys: TrafficKeys, trees: Trees, flow: int, seed: int, routers: Collection[str], folder: Path
) -> TrafficBlock:
    """Also writes the ends that the seed chose into `keys`."""
    implied = "uniform" if keys.file is None else TRACE
    written = implied if keys.pattern is None else re.sub("(?i)neighbor", "neighbour", keys.pattern)
    pattern = choose("pattern", written, [*PATTERNS, TRACE])
    if (pattern == TRACE) != (keys.file is not None):
        raise InputError(f'pattern = "{TRACE}" and a file go together: give both, like file = "trace.csv", or neither')
    size = quantities.size(_DEFAULT_SIZE if keys.size is None else keys.size, "size")
    with within("size"):
        check_size(size)
    options = replace(_options(keys, trees, pattern, routers), flow=flow)
    if keys.file is not None:
        return _trace_block(keys, DataFile.read(keys.file, folder), trees, options, size, f"{seed} traffic {flow}")
    # Blocks that name the same seed draw alike, whatever their place in the file.
    draws = flow if keys.seed is None else f"shared {keys.seed}"
    source, destination = _ends(keys, trees, pattern, random.Random(f"{seed} ends {draws}"))
    rate, window = _pace(keys, size)
    poisson = choose("kind of arrivals", keys.arrivals or "even", ("even", "poisson")) == "poisson"
    if poisson and rate is None:
        raise InputError("Poisson arrivals need a mean rate: add rate = 300, and leave out window")
    everyone = trees.network.size * (trees.network.size - 1) * (pattern == "all-pairs")
    count, duration = _length(keys, None if poisson else rate, everyone)
    start, warmup = quantities.seconds(keys.start or 0, "start"), quantities.seconds(keys.warmup or 0, "warmup")
    length = duration or (count / rate if count and rate and not poisson else math.inf)
    if warmup >= length:
        raise InputError(f"the warm-up would take all of the block's {length:g} s: shorten it, or send for longer")
    keys.among = keys.among and choose("value of among", keys.among, ("all", "live"))
    return TrafficBlock(
        pattern, options, size, f"{seed} traffic {draws}", start, rate, window, count, duration, source, destination,
        poisson, warmup,
    )  # fmt: skip


def _trace_block(
    keys: TrafficKeys, file: DataFile, trees: Trees, options: SendOptions, size: int, seed: str
) -> TrafficBlock:
    for key in "source", "destination", "rate", "window", "duration", "count", "arrivals", "among", "seed":
        if getattr(keys, key) is not None:
            raise InputError(f"a trace says who sends to whom and when: leave out {key}")
    trace, count, largest = check_trace(file, trees.network.alpha, size, keys.size is None)
    start, warmup = quantities.seconds(keys.start or 0, "start"), quantities.seconds(keys.warmup or 0, "warmup")
    if warmup > trace.last:
        raise InputError(f"the warm-up would take all of the trace's {trace.last:g} s: shorten it")
    return TrafficBlock(
        TRACE, options, largest, seed, start, None, None, count, None, None, None, warmup=warmup, trace=trace
    )


def among_live(block: TrafficBlock, keys: TrafficKeys, faults: FaultPlan, timeline: list[Instant]) -> TrafficBlock:
    """The block, told who is dead or frozen when. If there is no knowing for how long, the run tells it as it goes."""
    if block.window and block.count and any(map(is_open_ended, faults.tables)):
        block = replace(block, told_of_faults=True)
        timeline = list(itertools.takewhile(lambda instant: instant.at <= block.start, faults.instants(block.start)))
    down: list[tuple[float, frozenset[int]]] = [(0.0, frozenset())]
    for instant in timeline:
        if (nodes := instant.state.down) != down[-1][1]:
            down = [] if instant.at <= block.start else down
            down.append((instant.at, nodes))
    if down == [(0.0, frozenset())] and not block.told_of_faults:
        return block
    block = replace(block, down=down)
    live = faults.network.size - len(block.down_at(block.start))
    each_pair_once = block.pattern == "all-pairs" and keys.count is None and keys.duration is None
    return replace(block, count=max(1, live * (live - 1))) if each_pair_once else block


def _options(keys: TrafficKeys, trees: Trees, pattern: str, routers: Collection[str]) -> SendOptions:
    timeout = None if keys.timeout is None else quantities.seconds(keys.timeout, "timeout")
    if pattern != BROADCAST:
        if (keys.mode or "").strip().lower() == BROADCAST:
            raise InputError('broadcast is a pattern, not a mode: write pattern = "broadcast"')
        return make_send_options(trees, keys.mode, keys.tree, keys.threshold, timeout, routers=routers)
    spelled = (keys.mode or BROADCAST).strip().lower()
    if spelled not in (BROADCAST, "redundant" if keys.tree is None else "single") or keys.threshold is not None:
        raise InputError("a broadcast takes every tree, or the one that tree names: leave out mode and threshold")
    return make_broadcast_options(trees, keys.tree, timeout)


def _ends(keys: TrafficKeys, trees: Trees, pattern: str, rng: random.Random) -> tuple[int | None, int | None]:
    network = trees.network
    ends: dict[str, int] = {}
    for end in "source", "destination":
        if (address := getattr(keys, end)) is not None:
            if end not in PATTERNS[pattern].allows:
                raise InputError(f'the pattern {pattern} has no fixed {end}: leave it out, or use pattern = "pair"')
            with within(end):
                ends[end] = network.node(address)
    if len(set(ends.values())) < len(ends):
        raise InputError("source and destination are the same node: change one")
    for end in PATTERNS[pattern].needs:
        if end not in ends:
            ends[end] = next(node for node in rng.sample(range(network.size), 2) if node not in ends.values())
            setattr(keys, end, network.address(ends[end]))
    return ends.get("source"), ends.get("destination")


def _pace(keys: TrafficKeys, size: int) -> tuple[float | None, int | None]:
    if keys.rate is not None:
        if keys.window is not None:
            raise InputError("rate and window are two ways to pace traffic: keep one")
        if not 1e-6 <= keys.rate <= 1e9:
            raise InputError(f"rate cannot be {keys.rate}: give messages a second, like 300")
        return float(keys.rate), None
    most = min(_MOST_IN_FLIGHT, _MOST_BYTES_IN_FLIGHT // max(1, size))
    if keys.window is not None and not 1 <= keys.window <= most:
        raise InputError(f"window cannot be {keys.window}: at this size, choose from 1 to {most:,}")
    return None, keys.window or min(most, _DEFAULT_WINDOW)


def _length(keys: TrafficKeys, rate: float | None, default_count: int) -> tuple[int | None, float | None]:
    """The count; or the duration, for a block that runs for a time and has no even rate."""
    if keys.count is not None and keys.duration is not None:
        raise InputError("count and duration are two ways to end traffic: keep one")
    count = default_count if keys.count is None else keys.count
    if keys.duration is not None:
        duration = quantities.seconds(keys.duration, "duration")
        if not duration:
            raise InputError('duration cannot be 0: give seconds, like 5 or "500ms"')
        if rate is None:
            return None, duration
        count = max(1, math.ceil(round(rate * duration, 6)))
    elif keys.count is None and not count:
        raise InputError("it has no end: add duration = 5, or count = 1000")
    if not 1 <= count <= _MOST_MESSAGES:
        raise InputError(f"count cannot be {count}: choose from 1 to {_MOST_MESSAGES:,}")
    return count, None
