"""One run, from a checked scenario to a finished result folder, however the run ends."""

import shutil
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Any

import trio

from ejnode.driver.tasks import on_signals, open_background
from ejnode.errors import EmulatorError, InputError
from launcher.cluster.launch import Settings, open_fabric
from launcher.report.page import write_report
from launcher.scenarios import folder as files
from launcher.scenarios.conductor import Conductor
from launcher.scenarios.folder import ResultFolder
from launcher.scenarios.journal import Journal
from launcher.scenarios.scenario import Scenario
from launcher.scenarios.spool import Spool
from launcher.scenarios.summary import summarise

Progress = Callable[[float, float], None]

_COLLECT = 30.0


async def run_scenario(
    scenario: Scenario, out: Path | None, dask: str | None, progress: Progress
) -> tuple[Path, dict[str, Any]]:
    """The folder and its summary. SIGINT and SIGTERM end the run early, but never the writing of its result."""
    stop = trio.Event()
    async with open_background() as nursery:
        await nursery.start(on_signals, stop.set, signal.SIGINT, signal.SIGTERM)
        folder = ResultFolder(scenario, out)
        with (folder.path / files.EVENTS).open("w", encoding="utf-8", buffering=1) as events:
            journal = Journal(scenario, Spool(folder.path / files.SPOOL), events)
            try:
                await _perform(scenario, dask, journal, progress, stop)
            except InputError:
                folder.discard()
                raise
            except EmulatorError as error:
                journal.note_failure(str(error))
        summary = _conclude(scenario, journal, folder)
    return folder.path, summary


async def _perform(
    scenario: Scenario, dask: str | None, journal: Journal, progress: Progress, stop: trio.Event
) -> None:
    """A stop cancels the start-up; once the network is up it cancels only the play, and records are collected."""
    settings = Settings(scenario.trees, scenario.seed, scenario.workers, dask, scenario.program)
    starting, playing = trio.CancelScope(), trio.CancelScope()
    cancellable = starting

    async def end_on(event: trio.Event) -> None:
        await event.wait()
        cancellable.cancel()

    async with open_background() as nursery:
        nursery.start_soon(end_on, stop)
        nursery.start_soon(end_on, journal.broken)
        with starting:
            async with open_fabric(settings, journal.hear) as fabric:
                conductor, cancellable = Conductor(scenario, fabric, journal), playing
                with playing:
                    await conductor.play(progress)
                with trio.move_on_after(_COLLECT) as collecting:
                    await conductor.collect()
                if collecting.cancelled_caught:
                    journal.note_failure("a worker did not hand in its last records, so the counts are incomplete")
    journal.interrupted = stop.is_set() and (starting.cancelled_caught or playing.cancelled_caught)


def _conclude(scenario: Scenario, journal: Journal, folder: ResultFolder) -> dict[str, Any]:
    with (folder.path / files.MESSAGES).open("w", encoding="utf-8", newline="") as csv:
        summary = summarise(scenario, journal, csv)
    if not journal.loads:
        journal.note_loads([])
    folder.write_json(files.LINKS, {"times": journal.load_times, "frames": journal.loads})
    folder.write_json(files.SUMMARY, summary, indent=2)
    shutil.rmtree(journal.spool.folder)
    try:
        write_report(folder.path)
    except InputError as error:  # the report checks the folder's counts, and this folder is our own work
        raise EmulatorError(f"the result that was just written does not hold together: {error}") from None
    return summary
