"""A scenario, checked from end to end and with every random choice made, before any node starts."""

import dataclasses
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from ejnode.driver.virtual.simulation import HOP_TIME, check_hop_time
from ejnode.errors import InputError, choose, choose_seed, quoted
from ejnode.maths.network import Network
from ejnode.maths.trees import Trees, make_trees
from ejnode.programs.loading import ProgramSource
from ejnode.protocol.program_values import pack_params
from ejnode.protocol.send_options import check_router_names
from launcher.cluster.capacity_checks import check_size, check_workers
from launcher.experiments.scenarios.data_files import DataFile
from launcher.experiments.scenarios.expectations import KINDS, Expectation, read_expectations
from launcher.experiments.scenarios.fault_timeline import MAX_FAULTS, FaultPlan, Instant, is_open_ended
from launcher.experiments.scenarios.overrides import overridden, override, plain_path, spell_override, stray_keys
from launcher.experiments.scenarios.toml_file import (
    ExpectKeys,
    FaultKeys,
    TopKeys,
    TrafficKeys,
    plain_key,
    read_file,
    read_table,
    within,
)
from launcher.experiments.scenarios.traffic_blocks import among_live, read_block
from launcher.experiments.scenarios.variation import CASE, choose_case, read_cases, read_vary
from launcher.notation import quantities
from launcher.notation.shapes import read_shape, shape_doubts
from launcher.workers.rpc_types import PROBE
from launcher.workers.traffic_patterns import TrafficBlock, sending_end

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
    program: ProgramSource | None
    routers: dict[str, ProgramSource]
    params: bytes
    inputs: dict[str, DataFile]
    """By the name that the scenario gives each, as are the traces."""
    traces: dict[str, DataFile]
    check: ProgramSource | None
    duration: float | None
    blocks: dict[str, TrafficBlock]
    """By name, in the order of their flows."""
    faults: FaultPlan
    timeline: list[Instant]
    """As planned. A run whose messages outlast it has more of the faults that repeat."""
    expectations: list[Expectation]
    warnings: list[str]
    document: dict[str, Any]
    """The file's contents, with the seed and all that it chose filled in."""
    as_given: dict[str, Any]
    """The same with only the seed filled in."""

    @property
    def sources(self) -> dict[str, ProgramSource]:
        """The user's code, by the key that names it."""
        named = {"app": self.program, "expect.check": self.check}
        named |= {f"routers.{name}": source for name, source in self.routers.items()}
        return {key: source for key, source in named.items() if source}

    @property
    def idle_routers(self) -> list[str]:
        """Those that no block uses, where there is no program that might."""
        modes = {block.options.mode for block in self.blocks.values()}
        return [] if self.program else [name for name in self.routers if name not in modes]


def idle_router_warning(name: str) -> str:
    return f'no traffic uses the router {name}: add a [[traffic]] block with mode = "{name}"'


def load_scenario(path: Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    with within(str(path)):
        return resolve(read_document(path), path.parent, overrides or {})


def read_document(path: Path) -> dict[str, Any]:
    document = read_file(path)
    named = any(plain_key(key) == "name" and value != "" for key, value in document.items())
    return document if named else override(document, {"name": path.stem.encode(errors="replace").decode()})


def resolve(document: dict[str, Any], folder: Path, overrides: Mapping[str, Any]) -> Scenario:
    """`folder` is where its program is looked for. None of the program's code is run."""
    top, overrides = read_top(document, overrides)
    unused = _leave_study(top, overrides)
    top.name, top.seed = top.name or "run", choose_seed(top.seed)
    scenario = _resolve(top, top.name, top.seed, folder)
    warnings = [*scenario.warnings, *stray_keys(overrides, scenario.document), *unused]
    # One run of a study that varies the mode has idle routers in its file, and nothing is wrong.
    warnings += [idle_router_warning(name) for name in scenario.idle_routers if f"routers.{name}" in overrides]
    return dataclasses.replace(scenario, warnings=warnings)


def read_top(document: dict[str, Any], overrides: Mapping[str, Any]) -> tuple[TopKeys, dict[str, Any]]:
    """With the overrides applied. A case that they choose is among those returned, together with its keys."""
    overrides = {plain_path(key): value for key, value in overrides.items()}
    chosen = overrides.get(CASE)
    cases = next((value for key, value in document.items() if plain_key(key) == CASE), None)
    if cases is None or chosen is None or isinstance(chosen, list):
        return read_table(override(document, overrides), TopKeys), overrides
    keys = choose_case(read_cases(read_table({CASE: cases}, TopKeys).case), overrides.pop(CASE))
    overrides = {key: value for key, value in keys.items() if key not in overrides} | overrides
    top = read_table(override(document, overrides), TopKeys)
    top.case, top.vary = None, top.vary or {}
    return top, overrides | {CASE: chosen}


def _leave_study(top: TopKeys, overrides: Mapping[str, Any]) -> list[str]:
    """A study is one scenario once each key that it varies is set, and the seed if it only repeats.

    Gives warnings of a study's keys in a file that is none.
    """
    unused = [key for key in ("chart", "time_limit") if getattr(top, key) is not None]
    top.chart = top.time_limit = None
    if top.vary is None and top.repeat is None and top.case is None:
        return [f"{key} applies only to a study, and is ignored: add repeat = 10 to make one" for key in unused]
    varied, document = read_vary(top.vary or {}), msgspec.to_builtins(top)
    varied |= {CASE: list(read_cases(top.case))} if top.case else {}
    unset = [
        spell_override(key, values[0])
        for key, values in varied.items()
        if not any(overridden(key, by, document) == "all" for by in overrides)
    ]
    if unset or not (varied or {"seed", CASE} & overrides.keys()):
        one = " ".join(f"--set {shlex.quote(setting)}" for setting in unset) or "--seed 1"
        raise InputError(f"it is a study: use `ejnet study` for all its runs, or add {one} for one of them")
    top.vary = top.repeat = top.case = None
    top.clock = VIRTUAL if top.clock is None else top.clock
    return []


def _resolve(top: TopKeys, name: str, seed: int, folder: Path) -> Scenario:
    trees = _trees(top)
    if not top.traffic and top.app is None:
        raise InputError('there is nothing to run: add a [[traffic]] table, or app = "program.py:main"')
    if top.params and top.app is None and not top.routers:
        raise InputError('[params] is for a program or a router, and there is none: add app = "program.py:main"')
    if len(top.traffic or ()) >= PROBE or len(top.fault or ()) > MAX_FAULTS:
        raise InputError(f"too many tables: the limits are {PROBE - 1} [[traffic]] and {MAX_FAULTS:,} [[fault]]")
    with within("[routers]"):
        check_router_names(top.routers or ())
        routers = {name: ProgramSource.read(spec, folder, "route") for name, spec in (top.routers or {}).items()}
    if top.inputs and top.app is None and not top.routers:
        raise InputError('inputs are the data files of a program, and there is none: add app = "program.py:main"')
    as_given = msgspec.to_builtins(top)
    tables, blocks, expectations = _traffic(top, trees, seed, folder)
    with within("inputs"):
        inputs = {file: DataFile.read(file, folder) for file in top.inputs or ()}
    traces = {keys.file: DataFile.read(keys.file, folder) for keys in tables.values() if keys.file is not None}
    duration = None if top.duration is None else quantities.seconds(top.duration, "duration")
    faults, timeline = _faults(top, trees.network, seed, list(blocks.values()), duration)
    for block in (block for block, keys in tables.items() if keys.among == "live"):
        blocks[block] = among_live(blocks[block], tables[block], faults, timeline)
    expectations += _overall_expectations(top)
    with within("app"):
        program = None if top.app is None else ProgramSource.read(top.app, folder)
    with within("expect: check"):
        checked = read_table(top.expect or {}, ExpectKeys).check
        check = (
            None if checked is None else ProgramSource.read(checked if ":" in checked else f"{checked}:check", folder)
        )
    clock = choose("clock", REAL if top.clock is None else top.clock, CLOCKS)
    hop_time = HOP_TIME if top.hop_time is None else check_hop_time(quantities.seconds(top.hop_time, "hop_time"))
    document = msgspec.to_builtins(top)
    warnings = [*filter(None, [trees.caveat]), *dict.fromkeys(_doubts(document, trees))]
    warnings += [warning for block in blocks.values() if block.trace for warning in block.trace.warnings]
    return Scenario(
        name, top.description or "", trees, seed, clock, hop_time, top.workers, program, routers,
        pack_params(top.params), inputs, traces, check, duration,
        blocks, faults, timeline, expectations, warnings, document, as_given,
    )  # fmt: skip


def _overall_expectations(top: TopKeys) -> list[Expectation]:
    expectations = read_expectations(top.expect, None)
    for key in (expectation.key for expectation in expectations):
        if KINDS[key].of_programs and top.app is None:
            raise InputError(f'[expect] {key} is about programs, and there is none: add app = "program.py:main"')
        if not KINDS[key].of_programs and not top.traffic:
            raise InputError(
                f"[expect] {key} is about traffic, and there is none: add a [[traffic]] table, or remove it"
            )
    return expectations


def _doubts(document: dict[str, Any], trees: Trees) -> Iterator[str]:
    traffic = document.get("traffic", [])
    expectations = [table.get("expect", {}) for table in (document, *traffic)]
    for table in document, *traffic, *document.get("fault", []), *expectations:
        yield from quantities.doubts({plain_key(key): value for key, value in table.items()})
    shapes = [table for table in document.get("fault", []) if table["action"] == "shape"]
    for table in shapes:
        # A timed shape keeps the jitter of whatever it overlaps.
        jitter = {"jitter": any("jitter" in other for other in shapes)} if "duration" in table else {}
        yield from shape_doubts(read_shape(table) | jitter, 1 if {"links", "random"} & table.keys() else trees.depth)


def _trees(top: TopKeys) -> Trees:
    if top.alpha is None:
        raise InputError('the key alpha is missing: put alpha = "4+5rho" at the top of the file')
    trees = make_trees(str(top.alpha), "ist" if top.trees is None else top.trees)
    with within("alpha"):
        check_size(trees.network)
    check_workers(trees.network, top.workers)
    return trees


def _traffic(
    top: TopKeys, trees: Trees, seed: int, folder: Path
) -> tuple[dict[str, TrafficKeys], dict[str, TrafficBlock], list[Expectation]]:
    tables: dict[str, TrafficKeys] = {}
    spare_flows = iter(range(len(top.traffic or ()) + 1, PROBE))
    blocks: dict[str, TrafficBlock] = {}
    expectations = []
    for flow, table in enumerate(top.traffic or (), 1):
        with within(f"[[traffic]] {flow}"):
            keys = read_table(table, TrafficKeys)
            block = read_block(keys, trees, flow, seed, top.routers or (), folder)
            name = keys.name or (
                block.options.mode if block.options.mode not in blocks else f"{block.options.mode} {flow}"
            )
            if name in blocks:
                raise InputError(f"an earlier block has the name {quoted(name)}: give this one another")
            if block.warmup:
                block = replace(block, warmup_flow=next(spare_flows, None))
                if block.warmup_flow is None:
                    raise InputError(f"the limit is {PROBE - 1} blocks, and one with a warm-up counts twice")
            tables[name], blocks[name] = keys, block
            expectations += read_expectations(keys.expect, name)
            _overwrite(table, keys)
    return tables, blocks, expectations


def _faults(
    top: TopKeys, network: Network, seed: int, blocks: list[TrafficBlock], duration: float | None
) -> tuple[FaultPlan, list[Instant]]:
    faults = []
    for index, table in enumerate(top.fault or (), 1):
        with within(f"[[fault]] {index}"):
            faults.append(read_table(table, FaultKeys))
    fixed_ends = {end for block in blocks for end in (block.source, block.destination) if end is not None}
    ends = list(map(sending_end, blocks)) if any(map(is_open_ended, faults)) else []
    end = max(filter(None, [duration, *ends]), default=None)
    plan = FaultPlan(faults, network, seed, fixed_ends, end, may_run_longer=None in ends)
    timeline = list(plan.instants())
    for table, keys in zip(top.fault or (), faults, strict=True):
        _overwrite(table, keys)
    return plan, timeline


def _overwrite(table: dict[str, Any], keys: msgspec.Struct) -> None:
    table.clear()
    table.update(msgspec.to_builtins(keys))
