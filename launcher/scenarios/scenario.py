"""A scenario, checked from end to end and with every random choice made, before any node starts."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from ejnode.driver.program import Source
from ejnode.driver.virtual.simulation import HOP_TIME, check_hop_time
from ejnode.errors import InputError, choose, quoted
from ejnode.maths.network import Network
from ejnode.maths.trees import Trees, make_trees
from launcher import quantities
from launcher.cluster.budget import check_size, check_workers
from launcher.cluster.launch import choose_seed
from launcher.scenarios.blocks import read_block
from launcher.scenarios.document import FaultKeys, TopKeys, TrafficKeys, plain_key, read_file, read_table, within
from launcher.scenarios.expectations import Expectation, read_expectations
from launcher.scenarios.timeline import MAX_FAULTS, Instant, read_timeline
from launcher.workers.orders import PROBE
from launcher.workers.patterns import Block

REAL, VIRTUAL = CLOCKS = ("real", "virtual")


@dataclass(frozen=True)
class Scenario:
    name: str
    description: str
    trees: Trees
    seed: int
    clock: str
    hop_time: float
    workers: int | None
    program: Source | None
    duration: float | None
    blocks: dict[str, Block]
    """By name, in the order of their flows."""
    timeline: list[Instant]
    expectations: list[Expectation]
    warnings: list[str]
    document: dict[str, Any]
    """The file's contents, with the seed and all that it chose filled in."""


def load_scenario(
    path: Path, seed: int | None = None, workers: int | None = None, clock: str | None = None
) -> Scenario:
    """The other arguments override the file's keys. None of the program's code is run."""
    clock = None if clock is None else choose("clock", clock, CLOCKS)
    seed = None if seed is None else choose_seed(seed)
    with within(str(path)):
        top = read_table(read_file(path), TopKeys)
        top.name = top.name or path.stem.encode(errors="replace").decode()
        top.seed = choose_seed(top.seed) if seed is None else seed
        top.workers = top.workers if workers is None else workers
        top.clock = clock or top.clock
        return _resolve(top, top.name, top.seed, path.parent)


def _resolve(top: TopKeys, name: str, seed: int, folder: Path) -> Scenario:
    trees = _trees(top)
    if not top.traffic and top.app is None:
        raise InputError('there is nothing to run: add a [[traffic]] table, or app = "program.py:main"')
    if top.expect and not top.traffic:
        raise InputError("[expect] is about traffic, and there is none: add a [[traffic]] table, or remove it")
    if len(top.traffic or ()) >= PROBE or len(top.fault or ()) > MAX_FAULTS:
        raise InputError(f"too many tables: the limits are {PROBE - 1} [[traffic]] and {MAX_FAULTS:,} [[fault]]")
    blocks, expectations = _traffic(top, trees, seed)
    timeline = _faults(top, trees.network, seed, list(blocks.values()))
    expectations += read_expectations(top.expect, None)
    duration = None if top.duration is None else quantities.seconds(top.duration, "duration")
    with within("app"):
        program = None if top.app is None else Source.read(top.app, folder)
    clock = choose("clock", REAL if top.clock is None else top.clock, CLOCKS)
    hop_time = HOP_TIME if top.hop_time is None else check_hop_time(quantities.seconds(top.hop_time, "hop_time"))
    document = msgspec.to_builtins(top)
    warnings = [*filter(None, [trees.caveat]), *dict.fromkeys(_doubts(document))]
    return Scenario(
        name, top.description or "", trees, seed, clock, hop_time, top.workers, program, duration,
        blocks, timeline, expectations, warnings, document,
    )  # fmt: skip


def _doubts(document: dict[str, Any]) -> Iterator[str]:
    traffic = document.get("traffic", [])
    expectations = [table.get("expect", {}) for table in (document, *traffic)]
    for table in document, *traffic, *document.get("fault", []), *expectations:
        yield from quantities.doubts({plain_key(key): value for key, value in table.items()})


def _trees(top: TopKeys) -> Trees:
    if top.alpha is None:
        raise InputError('the key alpha is missing: put alpha = "4+5rho" at the top of the file')
    trees = make_trees(top.alpha, "ist" if top.trees is None else top.trees)
    with within("alpha"):
        check_size(trees.network)
    check_workers(trees.network, top.workers)
    return trees


def _traffic(top: TopKeys, trees: Trees, seed: int) -> tuple[dict[str, Block], list[Expectation]]:
    blocks: dict[str, Block] = {}
    expectations = []
    for flow, table in enumerate(top.traffic or (), 1):
        with within(f"[[traffic]] {flow}"):
            keys = read_table(table, TrafficKeys)
            block = read_block(keys, trees, flow, seed)
            name = keys.name or (block.terms.mode if block.terms.mode not in blocks else f"{block.terms.mode} {flow}")
            if name in blocks:
                raise InputError(f"an earlier block has the name {quoted(name)}: give this one another")
            blocks[name] = block
            expectations += read_expectations(keys.expect, name)
            _overwrite(table, keys)
    return blocks, expectations


def _faults(top: TopKeys, network: Network, seed: int, blocks: list[Block]) -> list[Instant]:
    faults = []
    for index, table in enumerate(top.fault or (), 1):
        with within(f"[[fault]] {index}"):
            faults.append(read_table(table, FaultKeys))
    fixed_ends = {end for block in blocks for end in (block.source, block.destination) if end is not None}
    timeline = read_timeline(faults, network, seed, fixed_ends)
    for table, keys in zip(top.fault or (), faults, strict=True):
        _overwrite(table, keys)
    return timeline


def _overwrite(table: dict[str, Any], keys: msgspec.Struct) -> None:
    table.clear()
    table.update(msgspec.to_builtins(keys))
