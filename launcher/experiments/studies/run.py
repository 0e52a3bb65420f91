"""A study from its plan to its finished folder."""

import contextlib
import errno
import os
import queue
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ejnode.errors import EmulatorError, InputError
from launcher.experiments.results.summary_file import read_summary
from launcher.experiments.runs.recorder import Progress
from launcher.experiments.runs.run_process import RunRequest
from launcher.experiments.scenarios.scenario import REAL
from launcher.experiments.studies.executors import Executor, check_jobs, open_executor
from launcher.experiments.studies.failures import describe_error, describe_failure
from launcher.experiments.studies.folder import FINISHED, ChangedFileError, StudyFolder, open_study_folder
from launcher.experiments.studies.plan import PlannedRun, Study
from launcher.experiments.studies.summary_file import FailedRun, StudySummary
from launcher.processes.signals import Stop, stop_on_signals

_POLL = 0.1
_SLOW = 5.0
"""A run is named once it has taken so many seconds, and so many times as long as any that has finished."""
_MOST_TOLD = 3
"""Of errors, and of slow runs before any has finished. The report lists every error."""
_PATIENCE = 3.0
_NO_ROOM = [os.strerror(code) for code in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)]


@dataclass(frozen=True)
class StudyOptions:
    jobs: int | None = None
    dask: Any = None
    """A scheduler's address, or a Client."""
    fail_fast: bool = False


def run_study(
    study: Study, out: Path | None, options: StudyOptions, progress: Progress, note: Callable[[str], None]
) -> tuple[Path, StudySummary]:
    """`progress` is told the runs played and to play. A signal raises KeyboardInterrupt, once the runs have ended."""
    jobs = options.jobs
    check_jobs(jobs)
    if REAL in study.clocks:
        if (jobs or 1) > 1:
            note(f"{jobs} live runs at a time share the machine, and add to each other's latencies")
        jobs = jobs or 1
    with open_study_folder(study, out, note) as folder:
        if folder.done:
            note(f"{folder.done:,} of {study.size:,} runs were already done in {folder.path}")
        try:
            if folder.done < study.size and not (options.fail_fast and folder.first_failure):
                _RunScheduler(folder, options, progress, note).play(jobs)
            return folder.path, folder.finish()
        except (KeyboardInterrupt, InputError, EmulatorError, OSError):
            if done := folder.done:
                note(f"{done:,} of {study.size:,} runs are kept in {folder.path}: the same command goes on from there")
            raise


class _RunScheduler:
    """Plays the runs that are left side by side, and tells at once of those that go wrong."""

    def __init__(self, folder: StudyFolder, options: StudyOptions, progress: Progress, note: Callable[[str], None]):
        self._folder, self._study, self._options = folder, folder.study, options
        self._progress, self._note = progress, note
        self._left = self._study.size - folder.done
        self._remaining = (run for run in self._study.runs() if not folder.is_done(run))
        self._lock = threading.Lock()
        self._interrupted = threading.Event()
        self._ended: queue.SimpleQueue[FailedRun | BaseException | None] = queue.SimpleQueue()
        self._playing: dict[str, tuple[PlannedRun, float]] = {}
        """The runs that have not yet been called slow, each with when it began."""
        self._slowest = 0.0
        self._played = self._told_failures = self._told_errors = self._told_slow = 0

    def play(self, jobs: int | None) -> None:
        with open_executor(self._study, self._options.dask, self._interrupted) as (executor, slots):
            count = min(self._left, jobs or slots)
            threads = [threading.Thread(target=self._work, args=(executor,), daemon=True) for _ in range(count)]
            with stop_on_signals() as stop:
                self._progress(0, self._left)
                try:
                    for thread in threads:
                        thread.start()
                    self._follow(threads, stop)
                finally:
                    self._interrupted.set()
                    _join(threads, stop)
                    self._folder.remove_drafts()
        if stop.asked:
            raise KeyboardInterrupt

    def _follow(self, threads: list[threading.Thread], stop: Stop) -> None:
        while not stop.asked and (any(thread.is_alive() for thread in threads) or not self._ended.empty()):
            self._tell_of_slow_runs()
            with contextlib.suppress(queue.Empty):
                if isinstance(outcome := self._ended.get(timeout=_POLL), BaseException):
                    raise outcome
                if outcome:
                    self._tell_of_failure(outcome)
                self._played += 1
                self._progress(self._played, self._left)

    def _tell_of_failure(self, failure: FailedRun) -> None:
        if failure.options:
            self._told_errors += 1
            told, what = self._told_errors > _MOST_TOLD, "ended in an error"
        else:
            self._told_failures += 1
            told, what = self._told_failures > 1, "is the first to fail"
        if not told:
            self._note(f"the run with {failure.run} {what}: {failure.why}\n    {failure.command(self._folder.path)}")

    def _tell_of_slow_runs(self) -> None:
        for name, (run, began) in self._playing.copy().items():
            taken = time.monotonic() - began
            if taken > _SLOW * max(1.0, self._slowest) and (self._slowest or self._told_slow < _MOST_TOLD):
                self._playing.pop(name, None)
                self._told_slow += 1
                advice = "" if self._study.time_limit else " (if it hangs, --time-limit ends such runs)"
                command = describe_error(self._study, run, "").command(self._folder.path)
                self._note(
                    f"the run with {run.description} is still playing after {taken:.0f} s{advice}\n    {command}"
                )

    def _work(self, executor: Executor) -> None:
        try:
            while run := self._next_run():
                failure = self._try(executor, run)
                self._ended.put(failure)
                if failure and self._options.fail_fast:
                    self._interrupted.set()
        except BaseException as error:
            self._ended.put(error)

    def _next_run(self) -> PlannedRun | None:
        with self._lock:
            return None if self._interrupted.is_set() else next(self._remaining, None)

    def _try(self, executor: Executor, run: PlannedRun) -> FailedRun | None:
        """It raises only what would go wrong for every other run too."""
        try:
            return self._play_one(executor, run)
        except ChangedFileError:
            raise
        except (InputError, EmulatorError) as error:
            if self._interrupted.is_set():
                return None
            if any(words in str(error) for words in _NO_ROOM):
                raise EmulatorError(f"the run with {run.description}: {error}") from None
            failure = self._folder.errors[run.name] = describe_error(self._study, run, str(error))
            return failure
        finally:
            self._playing.pop(run.name, None)

    def _play_one(self, executor: Executor, run: PlannedRun) -> FailedRun | None:
        study = self._study
        request = RunRequest(study.document, str(study.base), study.overrides(run), str(self._folder.draft(run)))
        while True:
            began = time.time()
            answer = executor.run(request, lambda: self._playing.update({run.name: (run, time.monotonic())}))
            summary = read_summary(Path(answer.folder))[0]
            if summary.status not in FINISHED:
                raise EmulatorError(summary.errors[-1] if summary.errors else "it was interrupted")
            if self._folder.keep(run, summary, answer.digests, began):
                self._slowest = max(self._slowest, time.time() - began)
                return describe_failure(run, summary)


def _join(threads: list[threading.Thread], stop: Stop) -> None:
    """After a second signal, one that waits for a silent Dask scheduler is left behind."""
    began = time.monotonic()
    for thread in threads:
        while thread.is_alive() and (stop.asked < 2 or time.monotonic() - began < _PATIENCE):
            thread.join(_POLL)
