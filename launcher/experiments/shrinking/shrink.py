"""Plays the candidates of a reduction, each in a fresh process, and keeps the folder of the best."""

import contextlib
import itertools
import json
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import msgspec

from ejnode.errors import EmulatorError, InputError
from launcher.experiments.results.events_file import FaultEvent, read_events
from launcher.experiments.results.files import EVENTS, EXCHANGES, HISTORY, MESSAGES, RETURNED
from launcher.experiments.results.folder import make_folder, making_folder
from launcher.experiments.results.sources_file import write_sources
from launcher.experiments.results.summary_file import read_summary
from launcher.experiments.runs.run_process import RunRequest
from launcher.experiments.scenarios.data_files import digest_of
from launcher.experiments.scenarios.fault_timeline import UNDO
from launcher.experiments.scenarios.scenario import Scenario, resolve
from launcher.experiments.shrinking.failure import Failures, fails_alike, read_failures
from launcher.experiments.shrinking.reduction import Document, reduce_scenario
from launcher.experiments.studies.executors import LocalExecutor, check_jobs
from launcher.processes.machine import cores

_PATIENCE = 10
"""A candidate is given up after so many times as long as the first run took, and as many seconds more."""
_RUNS_A_NOTE = 50


class Size(NamedTuple):
    faults: int
    """Occurrences, not tables."""
    actions: dict[str, int]
    """How often each comes, counted once for each node or link that it names. A partition counts once."""
    blocks: int
    seconds: float

    def __str__(self) -> str:
        counts = self.actions | {"traffic block": self.blocks}
        parts = [f"{count:,} {name}{'s' * (count > 1)}" for name, count in counts.items() if count]
        return f"{', '.join(parts) or 'no faults'} in {self.seconds:.3g} s"


class Shrunk(NamedTuple):
    folder: Path
    before: Size
    after: Size
    runs: int
    failure: str
    minimal: bool
    """False if it was stopped."""


class _Run(NamedTuple):
    folder: Path
    failures: Failures
    digests: dict[str, str]


class _StoppedError(Exception):
    pass


def shrink_run(
    scenario: Scenario,
    base: Path,
    out: Path | None,
    jobs: int | None,
    stopped: Callable[[], bool],
    tell: Callable[[str], None],
) -> Shrunk:
    check_jobs(jobs)
    with making_folder():
        folder, is_new = make_folder(f"{scenario.name} shrunk", out)
        scratch = Path(tempfile.mkdtemp(dir=folder))
    trials = _ProcessTrials(scenario, base, scratch, jobs or cores(), stopped, tell)
    try:
        with contextlib.closing(trials):
            before, minimal = trials.begin(), False
            with contextlib.suppress(_StoppedError):
                reduce_scenario(trials)
                minimal = True
        for file in trials.kept.folder.iterdir():
            file.rename(folder / file.name)
    except _StoppedError:
        raise KeyboardInterrupt from None
    finally:
        shutil.rmtree(scratch)
        if is_new and not any(folder.iterdir()):
            folder.rmdir()
    write_sources(folder, scenario.sources, base)
    failure = trials.kept.failures[next(iter(trials.original))]
    return Shrunk(folder, before, _measure(folder), trials.runs, failure, minimal)


class _ProcessTrials:
    kept: _Run
    original: Failures

    def __init__(
        self,
        scenario: Scenario,
        base: Path,
        scratch: Path,
        jobs: int,
        stopped: Callable[[], bool],
        tell: Callable[[str], None],
    ) -> None:
        """Blocks get their names, which would otherwise follow their places."""
        named = zip(scenario.document.get("traffic", ()), scenario.blocks, strict=True)
        self.best: Document = scenario.document | {"traffic": [table | {"name": name} for table, name in named]}
        self.runs = 0
        self._base, self._scratch, self._jobs, self._stopped, self._tell = base, scratch, jobs, stopped, tell
        self._executor = LocalExecutor(None, stopped)
        self._threads = ThreadPoolExecutor(jobs)
        self._numbers = itertools.count()
        self._verdicts: dict[str, bool] = {}

    def close(self) -> None:
        self._threads.shutdown()
        self._executor.close()

    def begin(self) -> Size:
        began = time.monotonic()
        self.kept, again = self._threads.map(self._play, [self.best] * 2)
        self.original, self.runs = self.kept.failures, 2
        if self.original.keys() != again.failures.keys() or (
            self.original and not _alike(self.kept.folder, again.folder)
        ):
            raise InputError(
                "the run does not repeat, so it cannot be shrunk: run it with --clock virtual, "
                "and mend what that warns of"
            )
        if not self.original:
            raise InputError(
                f"the run passes in virtual time with seed {self.best['seed']}, so there is nothing to shrink: give a "
                "--seed that fails, which `ejnet study` can find"
            )
        self._executor.time_limit = _PATIENCE * (1 + time.monotonic() - began)
        self._tell(f"it fails with {next(iter(self.original.values()))}")
        self._tell(f"at first: {(size := _measure(self.kept.folder))}")
        return size

    def fails(self, document: Document) -> bool:
        if _key(document) not in self._verdicts:
            self._discard(self._try_all([document]))
        return self._verdicts[_key(document)]

    def adopt_first(self, candidates: Iterable[Document]) -> int | None:
        hopeful = ((place, one) for place, one in enumerate(candidates) if self._verdicts.get(_key(one), True))
        while batch := list(itertools.islice(hopeful, self._jobs)):
            runs = self._try_all([document for _, document in batch])
            for (place, document), run in zip(batch, runs, strict=True):
                if run:
                    size = _measure(self.kept.folder)
                    self._discard([self.kept, *(other for other in runs if other is not run)])
                    self.best, self.kept = document, run
                    if size != (size := _measure(run.folder)):
                        self._tell(f"after {self.runs:,} runs: {size}")
                    return place
        return None

    def one_by_one(self) -> Document:
        last = max((event.due or 0.0 for event in _faults_played(self.kept.folder)), default=0.0)
        return self.best | {"fault": msgspec.to_builtins(resolve(self.best, self._base, {}).faults.one_by_one(last))}

    def _try_all(self, documents: list[Document]) -> list[_Run | None]:
        """The runs of those that fail in the same way."""
        runs = list(self._threads.map(self._try, documents))
        for document, run in zip(documents, runs, strict=True):
            self._verdicts[_key(document)] = run is not None
            self.runs += 1
            if not self.runs % _RUNS_A_NOTE:
                self._tell(f"after {self.runs:,} runs: still {_measure(self.kept.folder)}")
        return runs

    def _try(self, document: Document) -> _Run | None:
        try:
            run = self._play(document)
        except (InputError, EmulatorError):  # what is left is no scenario, or it never ends
            return None
        if changed := [file for file, digest in run.digests.items() if self.kept.digests.get(file, digest) != digest]:
            self._tell(f"{changed[0]} has changed, so shrinking stops")
            raise _StoppedError
        if fails_alike(run.failures, self.original):
            return run
        self._discard([run])
        return None

    def _play(self, document: Document) -> _Run:
        folder = self._scratch / str(next(self._numbers))
        tables = {key: value for key, value in document.items() if value != []}
        try:
            answer = self._executor.run(RunRequest(tables, str(self._base), {}, str(folder), quiet=True))
        finally:
            if self._stopped():
                raise _StoppedError
        summary = read_summary(folder)[0]
        if summary.status not in ("passed", "failed"):
            raise EmulatorError(summary.errors[0] if summary.errors else "a run was interrupted")
        return _Run(folder, read_failures(folder, summary), answer.digests)

    def _discard(self, runs: Iterable[_Run | None]) -> None:
        for run in filter(None, runs):
            shutil.rmtree(run.folder)


def _key(document: Document) -> str:
    return json.dumps(document, default=str)


def _alike(first: Path, second: Path) -> bool:
    names = [name for name in (MESSAGES, EVENTS, EXCHANGES, RETURNED, HISTORY) if (first / name).exists()]
    return all(digest_of(first / name) == digest_of(second / name) for name in names)


def _faults_played(folder: Path) -> list[FaultEvent]:
    faults: list[FaultEvent] = []
    read_events(folder, lambda e: faults.append(e) if isinstance(e, FaultEvent) and e.action != UNDO else None)
    return faults


def _measure(folder: Path) -> Size:
    summary, faults = read_summary(folder)[0], _faults_played(folder)
    actions: Counter[str] = Counter()
    for event in faults:
        actions[event.action] += 1 if event.action == "partition" else len(event.nodes or event.links) or 1
    return Size(len(faults), dict(actions), len(summary.traffic), summary.duration)
