"""A study from its plan to its report."""

from collections.abc import Callable
from pathlib import Path

from ejnode.driver.stopping import stop_on_signals
from ejnode.errors import EmulatorError, InputError, quoted
from launcher.runs.journal import Progress
from launcher.scenarios.scenario import REAL
from launcher.studies.folder import Overview, StudyFolder, open_study_folder
from launcher.studies.page import write_study_report
from launcher.studies.plan import Study
from launcher.studies.pool import open_players, play

MAX_JOBS = 1024


def conduct(
    study: Study, out: Path | None, jobs: int | None, dask: str | None, progress: Progress, note: Callable[[str], None]
) -> tuple[Path, Overview]:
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
            overview = folder.conclude()
            write_study_report(folder.path)
        except (KeyboardInterrupt, InputError, EmulatorError, OSError):
            if done := sum(map(folder.is_done, folder.study.runs())):
                note(f"{done:,} of {study.size:,} runs are kept in {folder.path}: the same command goes on from there")
            raise
    return folder.path, overview


def _play_the_rest(
    folder: StudyFolder, jobs: int | None, dask: str | None, progress: Progress, note: Callable[[str], None]
) -> None:
    size, played = folder.study.size, 0
    left = size - sum(map(folder.is_done, folder.study.runs()))
    if left < size:
        note(f"{size - left:,} of {size:,} runs were already done in {folder.path}")
    if not left:
        return

    def one_more() -> None:
        nonlocal played
        played += 1
        progress(played, left)

    with open_players(folder, jobs, left, dask) as players, stop_on_signals() as stop:
        progress(0, left)
        play(folder, players, stop, one_more)
    if stop.asked:
        raise KeyboardInterrupt
