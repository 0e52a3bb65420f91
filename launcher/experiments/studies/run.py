"""A study from its plan to its finished folder."""

import contextlib
import queue
import threading
from collections.abc import Callable, Generator
from pathlib import Path

from ejnode.errors import EmulatorError, InputError, quoted
from launcher.experiments.results.summary_file import Summary, read_summary
from launcher.experiments.runs.recorder import Progress
from launcher.experiments.runs.run_process import RunRequest
from launcher.experiments.scenarios.scenario import REAL
from launcher.experiments.studies.executors import Executor, open_executor
from launcher.experiments.studies.folder import FINISHED, StudyFolder, StudySummary, open_study_folder
from launcher.experiments.studies.plan import PlannedRun, Study
from launcher.processes.signals import Stop, stop_on_signals

MAX_JOBS = 1024
_POLL = 0.1


def run_study(
    study: Study, out: Path | None, jobs: int | None, dask: str | None, progress: Progress, note: Callable[[str], None]
) -> tuple[Path, StudySummary]:
    """`progress` is told the runs played and to play. A signal raises KeyboardInterrupt, once the runs have ended."""
    if jobs is not None and (type(jobs) is not int or not 1 <= jobs <= MAX_JOBS):
        raise InputError(f"cannot use {quoted(jobs)} jobs: choose from 1 to {MAX_JOBS:,}")
    if REAL in study.clocks:
        if (jobs or 1) > 1:
            note(f"{jobs} live runs at a time share the machine, and add to each other's latencies")
        jobs = jobs or 1
    with open_study_folder(study, out, note) as folder:
        try:
            _play_the_rest(folder, jobs, dask, progress, note)
            return folder.path, folder.finish()
        except (KeyboardInterrupt, InputError, EmulatorError, OSError):
            if done := folder.done:
                note(f"{done:,} of {study.size:,} runs are kept in {folder.path}: the same command goes on from there")
            raise


def _play_the_rest(
    folder: StudyFolder, jobs: int | None, dask: str | None, progress: Progress, note: Callable[[str], None]
) -> None:
    left = folder.study.size - folder.done
    if folder.done:
        note(f"{folder.done:,} of {folder.study.size:,} runs were already done in {folder.path}")
    if not left:
        return
    with open_executor(folder.study, dask) as (executor, slots), stop_on_signals() as stop:
        progress(0, left)
        with contextlib.closing(_play_side_by_side(folder, executor, min(left, jobs or slots), stop)) as runs:
            for played, _ in enumerate(runs, 1):
                progress(played, left)
    if stop.asked:
        raise KeyboardInterrupt


def _play_side_by_side(
    folder: StudyFolder, executor: Executor, jobs: int, stop: Stop
) -> Generator[PlannedRun, None, None]:
    """Yields each run as it ends, until all are done, one has gone wrong, or a stop is asked for."""
    study, lock = folder.study, threading.Lock()
    digests = study.digests
    remaining = (run for run in study.runs() if not folder.is_done(run))
    ended: queue.SimpleQueue[PlannedRun | BaseException] = queue.SimpleQueue()

    def next_run() -> PlannedRun | None:
        with lock:
            return None if stop.asked else next(remaining, None)

    def work() -> None:
        try:
            while run := next_run():
                overrides, out = run.values | {"seed": run.seed}, str(folder.draft(run))
                request = RunRequest(study.document, str(study.base), overrides, out, digests)
                folder.keep(run, _play_one(executor, request, run))
                ended.put(run)
        except BaseException as error:
            ended.put(error)

    threads = [threading.Thread(target=work, daemon=True) for _ in range(jobs)]
    try:
        for thread in threads:
            thread.start()
        while not stop.asked and (any(thread.is_alive() for thread in threads) or not ended.empty()):
            with contextlib.suppress(queue.Empty):
                if isinstance(outcome := ended.get(timeout=_POLL), BaseException):
                    raise outcome
                yield outcome
    finally:
        executor.interrupt()
        for thread in threads:
            thread.join()
        folder.remove_drafts()


def _play_one(executor: Executor, request: RunRequest, run: PlannedRun) -> Summary:
    try:
        summary = read_summary(executor.run(request))[0]
        if summary.status not in FINISHED:
            raise EmulatorError(summary.errors[-1] if summary.errors else "it was interrupted")
    except (InputError, EmulatorError) as error:
        raise type(error)(f"the run with {run.description}: {error}") from None
    return summary
