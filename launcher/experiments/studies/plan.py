"""A study, with every point checked before anything runs."""

import hashlib
import itertools
import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec

from ejnode.errors import InputError, check_seed, choose_seed, quoted
from ejnode.programs.loading import ProgramLoader, imported_files
from ejnode.programs.user_modules import without_bytecode
from launcher.cluster.capacity_checks import check_virtual, count_workers
from launcher.experiments.results.user_files import UserFiles
from launcher.experiments.scenarios.overrides import overridden, override, spell_override, stray_keys
from launcher.experiments.scenarios.scenario import VIRTUAL, Scenario, idle_router_warning, read_top, resolve
from launcher.experiments.scenarios.toml_file import plain_key, within
from launcher.experiments.scenarios.variation import CASE, MAX_POINTS, read_cases, read_vary
from launcher.experiments.studies.chart_options import ChartOptions, read_chart_options
from launcher.notation import quantities
from launcher.processes.machine import measure_capacity

MAX_RUNS = 100_000

_NOT_VARIED = {
    "seed": "use repeat for several seeds",
    "seeds": "use repeat for several seeds",
    **dict.fromkeys(("repeat", "time_limit", "chart"), "set it at the top"),
    "vary": "name a key of a run",
    CASE: "every [[case]] is played, and --set case=NAME chooses one",
}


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
    """What all its runs have in common: none of a study's own keys, and a seed only if the user gave one."""
    base: Path
    varied: dict[str, list[Any]]
    """The names of the cases come last."""
    cases: dict[str, dict[str, Any]]
    repeat: int
    seed: int
    time_limit: float | None
    chart: ChartOptions
    clocks: list[str]
    files: UserFiles
    """It grows as runs are seen to load more modules."""
    fingerprints: list[str]
    """For each point. With the seed and the user's files, it settles the result of a run."""
    warnings: list[str]

    @property
    def name(self) -> str:
        return str(self.document["name"])

    @property
    def size(self) -> int:
        return self.repeat * len(self.fingerprints)

    @property
    def fingerprint(self) -> str:
        return _digest([self.fingerprints, self.document.get("seed"), self.repeat, sorted(self.files.digests.values())])

    def runs(self) -> Iterator[PlannedRun]:
        """Point by point, with the last key changing fastest."""
        for point, values in enumerate(_points(self.varied)):
            for seed in range(self.seed, self.seed + self.repeat):
                yield PlannedRun(point, values, seed)

    def overrides(self, run: PlannedRun) -> dict[str, Any]:
        return _overrides(run.values, self.cases) | {"seed": run.seed}

    def as_document(self) -> dict[str, Any]:
        own = {
            "seed": self.seed,
            "repeat": self.repeat,
            "time_limit": self.time_limit,
            "chart": msgspec.to_builtins(self.chart) or None,
            "vary": {key: values for key, values in self.varied.items() if key != CASE},
            CASE: [{"name": name, **keys} for name, keys in self.cases.items()] or None,
        }
        return self.document | {key: value for key, value in own.items() if value is not None}


def read_study(document: dict[str, Any], base: Path, overrides: Mapping[str, Any]) -> Study:
    """A varied key that is among the overrides is no longer varied."""
    top, overrides = read_top(document, overrides)
    if top.repeat is None and top.vary is None and top.case is None:
        raise InputError("it is a single scenario: use `ejnet run`, or make it a study with --set repeat=10")
    warnings: list[str] = []
    written, cases = read_vary(top.vary or {}, warnings.append), read_cases(top.case)
    repeat, seed = 1 if top.repeat is None else top.repeat, choose_seed(top.seed)
    time_limit, chart = _time_limit(top.time_limit), top.chart or {}
    top.repeat = top.vary = top.case = top.time_limit = top.chart = None
    top.clock = VIRTUAL if top.clock is None else top.clock
    common = msgspec.to_builtins(top)
    varied = _unpinned(written, cases, [key for key in overrides if key != CASE], common)
    varied |= {CASE: list(cases)} if cases else {}
    _check_size(varied, repeat)
    check_seed(seed + repeat - 1)
    override(common, {key: values[0] for key, values in varied.items() if key != CASE})  # a wrong key, said plainly
    checker = _Checker(base, [*warnings, *stray_keys(overrides, common)])
    for values in _points(varied):
        place = ", ".join(spell_override(*pair) for pair in values.items())
        with within(f"with {place}" if place else ""):
            own = _overrides(values, cases)
            checker.check(resolve(common, base, own | {"seed": seed}), override(common, own))
    checker.warnings |= {idle_router_warning(name): None for name, used in checker.routers.items() if not used}
    with within("[chart]"):
        options = read_chart_options(chart, list(varied), [*written, *overrides], checker.has_check)
    return Study(
        common, base, varied, cases, repeat, seed, time_limit, options,
        list(checker.clocks), checker.files, checker.fingerprints, list(checker.warnings),
    )  # fmt: skip


def _points(varied: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(varied, values, strict=True)) for values in itertools.product(*varied.values()))


def _overrides(values: dict[str, Any], cases: dict[str, dict[str, Any]]) -> dict[str, Any]:
    return cases.get(values.get(CASE, ""), {}) | {key: value for key, value in values.items() if key != CASE}


def _time_limit(written: quantities.Quantity | None) -> float | None:
    limit = None if written is None else quantities.seconds(written, "time_limit")
    if limit == 0:
        raise InputError('time_limit cannot be 0: give the real time that one run may take, like "5min"')
    return limit


def _unpinned(
    varied: dict[str, list[Any]], cases: dict[str, dict[str, Any]], pinned: list[str], document: dict[str, Any]
) -> dict[str, list[Any]]:
    """What is still varied. It refuses any key whose value another would silently replace."""
    of_cases = list(dict.fromkeys(key for keys in cases.values() for key in keys))
    for key in *varied, *of_cases:
        if fix := _NOT_VARIED.get(key.partition(".")[0]):
            raise InputError(f"{key} cannot be varied: {fix}")
    left = {key: varied[key] for key in varied if not any(overridden(key, by, document) == "all" for by in pinned)}
    clashes = [
        *((f"the setting of {key}", key, f"[vary] {by}", by) for key in pinned for by in left),
        *((f"the setting of {key}", key, f"{by} in a [[case]]", by) for key in pinned for by in of_cases),
        *((f"{key} in a [[case]]", key, f"[vary] {by}", by) for key in of_cases for by in left),
    ]
    for loser, key, winner, by in clashes:
        if overridden(key, by, document) != "none":
            raise InputError(f"{winner} would replace {loser}: keep one, or name different tables, like traffic.2.rate")
    for key, by in itertools.combinations(left, 2):
        if overridden(key, by, document) == "all":
            raise InputError(f"[vary] {by} would replace {key}: keep one, or name different tables")
    return left


def _check_size(varied: dict[str, list[Any]], repeat: int) -> None:
    if repeat < 1:
        raise InputError(f"repeat cannot be {quoted(repeat)}: give the number of seeds, like 10")
    points = math.prod(map(len, varied.values()))
    if points > MAX_POINTS or points * repeat > MAX_RUNS:
        raise InputError(
            f"it has {points:,} points and {points * repeat:,} runs, and the limits are {MAX_POINTS:,} and "
            f"{MAX_RUNS:,}: take larger steps or fewer seeds, or split it"
        )


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def _canonical(value: Any) -> Any:
    """The same for two spellings of a key, and for 1 and 1.0. A program's parameters stay as they are."""
    if isinstance(value, dict):
        return {plain_key(k): inner if plain_key(k) == "params" else _canonical(inner) for k, inner in value.items()}
    if isinstance(value, list):
        return list(map(_canonical, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


class _Checker:
    """Finds what a run would refuse only as it started, and gathers what the points have in common."""

    def __init__(self, base: Path, warnings: list[str]) -> None:
        self.clocks: dict[str, None] = {}
        self.warnings = dict.fromkeys(warnings)
        self.files = UserFiles()
        self.fingerprints: list[str] = []
        self.has_check = False
        self.routers: dict[str, bool] = {}
        """Whether some point uses each."""
        self._base = base
        self._capacity = measure_capacity()
        self._version = version("ejnet")
        self._named: dict[tuple[object, ...], list[str]] = {}
        """For each set of programs, the files that they name."""

    def check(self, scenario: Scenario, document: dict[str, Any]) -> None:
        self.clocks[scenario.clock] = None
        self.warnings |= dict.fromkeys(scenario.warnings)
        self.has_check |= scenario.check is not None
        self.routers |= {name: self.routers.get(name) or name not in scenario.idle_routers for name in scenario.routers}
        if scenario.clock == VIRTUAL:
            check_virtual(scenario.trees.network, self._capacity.memory)
        else:
            count_workers(scenario.trees.network, self._capacity, scenario.workers)
        self.files.include(scenario)
        if (programs := tuple(scenario.sources.items())) not in self._named:
            self._named[programs] = sorted(os.path.relpath(f, self._base.resolve()) for f in UserFiles([scenario]).code)
            for key, source in programs:
                with without_bytecode():
                    ProgramLoader(source, {"app": "main", "expect.check": "check"}.get(key, "route"))
                self.files.add(imported_files(source))
        settled = {key: value for key, value in document.items() if key not in ("name", "description", "seed")}
        self.fingerprints.append(_digest([self._version, _canonical(settled), self._named[programs]]))
