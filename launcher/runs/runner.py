"""One run, from a checked scenario to a finished result folder, however the run ends."""

import random
from pathlib import Path

import trio

from ejnode.driver.loading import Loader
from ejnode.driver.stopping import Stop, stop_on_signals
from ejnode.driver.tasks import open_background
from ejnode.driver.virtual.simulation import current_simulation, simulate
from ejnode.errors import EmulatorError, InputError, ProgramError
from launcher.cluster.launch import Settings, open_fabric
from launcher.report.page import write_report
from launcher.results.folder import ResultFolder
from launcher.results.summary import Summary
from launcher.runs.conductor import Conductor
from launcher.runs.journal import Journal, Progress
from launcher.scenarios.scenario import VIRTUAL, Scenario

_COLLECT = 30.0
_LAST_CALL = 3.0


def settings_of(scenario: Scenario, dask: str | None) -> Settings:
    return Settings(
        scenario.trees,
        scenario.seed,
        scenario.workers,
        dask,
        scenario.program,
        scenario.params,
        scenario.document.get("encrypt"),
    )


def run_scenario(
    scenario: Scenario,
    out: Path | None,
    dask: str | None,
    progress: Progress = lambda done, total: None,
    report: bool = True,
) -> tuple[Path, Summary]:
    """The folder and its summary. A signal ends the run early, but never the writing of its result."""
    with stop_on_signals() as stop:
        if scenario.check:
            Loader(scenario.check, asynchronous=False)
        folder = ResultFolder(scenario, out)
        journal = Journal(scenario, folder, progress)
        try:
            if scenario.clock == VIRTUAL:
                random.seed(scenario.seed)  # for programs
                simulate(_perform, scenario, dask, journal, stop, seed=scenario.seed, hop_time=scenario.hop_time)
            else:
                trio.run(_perform, scenario, dask, journal, stop)
        except (InputError, UnicodeEncodeError):
            folder.discard()
            raise
        except EmulatorError as error:
            journal.note_failure(str(error))
        except ProgramError as error:
            journal.note_halt(str(error))
        summary = folder.finish(journal.facts)
        try:
            if report:
                write_report(folder.path)
        except InputError as error:  # the report checks the folder's counts, and this folder is our own work
            raise EmulatorError(f"the result that was just written does not hold together: {error}") from None
    return folder.path, summary


async def _perform(scenario: Scenario, dask: str | None, journal: Journal, stop: Stop) -> None:
    """A stop cancels the start-up; once the network is up it cancels only the play, and records are collected."""
    starting, playing = trio.CancelScope(), trio.CancelScope()
    cancellable = starting
    if simulation := current_simulation():
        simulation.on_standstill = journal.note_halt

    async def end_on(event: trio.Event) -> None:
        await event.wait()
        cancellable.cancel()

    async def lose_patience(collecting: trio.CancelScope) -> None:
        """A second signal leaves workers that a program has hung only a moment more."""
        await stop.watch(times=2).wait()
        collecting.deadline = min(collecting.deadline, trio.current_time() + _LAST_CALL)

    async with open_background() as nursery:
        nursery.start_soon(end_on, stop.watch())
        nursery.start_soon(end_on, journal.halted)
        with starting:
            async with open_fabric(settings_of(scenario, dask), journal.hear, journal.progress) as fabric:
                conductor, cancellable = Conductor(scenario, fabric, journal), playing
                try:
                    with playing:
                        await conductor.play()
                    if playing.cancelled_caught:
                        journal.facts.stopped_at = journal.now()
                    with trio.move_on_after(_COLLECT) as collecting:
                        if scenario.clock != VIRTUAL:
                            nursery.start_soon(lose_patience, collecting)
                        await conductor.collect()
                    if collecting.cancelled_caught:
                        journal.note_failure("a worker did not hand in its last records, so the counts are incomplete")
                finally:
                    journal.stop_clock()
    journal.facts.interrupted = bool(stop.asked) and (starting.cancelled_caught or playing.cancelled_caught)
