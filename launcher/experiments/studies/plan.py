"""A study, with every point checked before anything runs."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec

from ejnode.errors import InputError, check_seed, choose_seed
from ejnode.programs.loading import ProgramLoader, ProgramSource
from launcher.cluster.capacity_checks import check_virtual, count_workers
from launcher.experiments.results.program_sources import ProgramFiles
from launcher.experiments.scenarios.overrides import MAX_POINTS, override, plain_path, read_vary, spell_override
from launcher.experiments.scenarios.scenario import VIRTUAL, Scenario, resolve
from launcher.experiments.scenarios.toml_file import TopKeys, plain_key, read_table, within
from launcher.processes.machine import measure_capacity

MAX_RUNS = 100_000

_NOT_VARIED = {"seed": "use repeat for several seeds", "repeat": "set it at the top", "vary": "name a key of a run"}


@dataclass(frozen=True)
class PlannedRun:
    point: int
    values: dict[str, Any]
    seed: int

    @property
    def name(self) -> str:
        return f"point-{self.point + 1:03}-seed-{self.seed}"

    @property
    def description(self) -> str:
        return ", ".join([*(spell_override(*pair) for pair in self.values.items()), f"seed {self.seed}"])


@dataclass(frozen=True)
class Study:
    document: dict[str, Any]
    """What all its runs have in common: no `repeat`, no `vary`, and a seed only if the user gave one."""
    base: Path
    varied: dict[str, list[Any]]
    repeat: int
    seed: int
    clocks: list[str]
    sources: dict[tuple[str, str], ProgramSource]
    """The user's code, by the key and the value that name it."""
    warnings: list[str]

    @property
    def name(self) -> str:
        return str(self.document["name"])

    @property
    def size(self) -> int:
        return self.repeat * math.prod(map(len, self.varied.values()))

    @property
    def digests(self) -> list[str]:
        return [ProgramFiles([source]).digest for source in self.sources.values()]

    @property
    def fingerprint(self) -> str:
        """The same as long as every run would give the same result."""
        parts = [version("ejnet"), self.document, list(self.varied.items()), self.repeat, self.digests]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

    def runs(self) -> Iterator[PlannedRun]:
        """Point by point, with the last key changing fastest."""
        for point, values in enumerate(_points(self.varied)):
            for seed in range(self.seed, self.seed + self.repeat):
                yield PlannedRun(point, values, seed)


def read_study(document: dict[str, Any], base: Path, overrides: Mapping[str, Any]) -> Study:
    """A varied key that is among the overrides is no longer varied."""
    top = read_table(override(document, overrides), TopKeys)
    pinned = set(map(plain_path, overrides))
    varied = {key: values for key, values in read_vary(top.vary or {}).items() if key not in pinned}
    if top.repeat is None and top.vary is None:
        raise InputError("it is a single scenario: use `ejnet run`, or make it a study with --set repeat=10")
    repeat = 1 if top.repeat is None else top.repeat
    _check_grid(varied, repeat)
    seed = choose_seed(top.seed)
    check_seed(seed + repeat - 1)
    top.repeat = top.vary = None
    top.clock = VIRTUAL if top.clock is None else top.clock
    common = msgspec.to_builtins(top)
    override(common, {key: values[0] for key, values in varied.items()})  # a key that matches nothing, said plainly
    checker = _Checker()
    for values in _points(varied):
        place = ", ".join(spell_override(*pair) for pair in values.items())
        with within(f"with {place}" if place else ""):
            checker.check(resolve(common, base, values | {"seed": seed}))
    return Study(common, base, varied, repeat, seed, list(checker.clocks), checker.sources, list(checker.warnings))


def written(document: dict[str, Any], path: str) -> Any:
    """The value of a key like expect.check, if it has one."""
    value: Any = document
    for key in path.split("."):
        value = next((inner for name, inner in (value or {}).items() if plain_key(name) == key), None)
    return value


def renamed(document: dict[str, Any], copies: dict[tuple[str, str], str]) -> dict[str, Any]:
    """With each name of the user's code changed to that of its copy."""
    return override(document, {key: copy for (key, name), copy in copies.items() if written(document, key) == name})


def _points(varied: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(varied, values, strict=True)) for values in itertools.product(*varied.values()))


def _check_grid(varied: dict[str, list[Any]], repeat: int) -> None:
    for key in varied:
        if fix := _NOT_VARIED.get(key.partition(".")[0]):
            raise InputError(f"{key} cannot be varied: {fix}")
    if repeat < 1:
        raise InputError(f"repeat cannot be {repeat}: give the number of seeds, like 10")
    points = math.prod(map(len, varied.values()))
    if points > MAX_POINTS or points * repeat > MAX_RUNS:
        raise InputError(
            f"it has {points:,} points and {points * repeat:,} runs, and the limits are {MAX_POINTS:,} and "
            f"{MAX_RUNS:,}: take larger steps or fewer seeds, or split it"
        )


class _Checker:
    """Finds what a run would refuse only as it started."""

    def __init__(self) -> None:
        self.clocks: dict[str, None] = {}
        self.warnings: dict[str, None] = {}
        self.sources: dict[tuple[str, str], ProgramSource] = {}
        self._capacity = measure_capacity()

    def check(self, scenario: Scenario) -> None:
        self.clocks[scenario.clock] = None
        self.warnings |= dict.fromkeys(scenario.warnings)
        if scenario.clock == VIRTUAL:
            check_virtual(scenario.trees.network, self._capacity.memory)
        else:
            count_workers(scenario.trees.network, self._capacity, scenario.workers)
        for key, source in scenario.sources.items():
            name = key, written(scenario.document, key)
            if name not in self.sources:
                ProgramLoader(source, {"app": "main", "expect.check": "check"}.get(key, "route"))
                self.sources[name] = source
