"""One run, from a checked scenario to a finished result folder, however the run ends."""

from pathlib import Path

import trio

from ejnode.driver.virtual.simulation import current_simulation, simulate
from ejnode.errors import EmulatorError, InputError, ProgramError
from ejnode.programs.generators import seed_generators
from ejnode.programs.loading import ProgramLoader
from ejnode.programs.module_spaces import sharing_spaces
from ejnode.tasks.nurseries import open_background
from launcher.cluster.launch import ClusterSettings, launch_network
from launcher.experiments.results.folder import ResultFolder
from launcher.experiments.results.program_outcomes import UserCheck
from launcher.experiments.results.summary_file import Summary
from launcher.experiments.runs.player import ScenarioPlayer
from launcher.experiments.runs.recorder import Progress, RunRecorder
from launcher.experiments.scenarios.scenario import VIRTUAL, Scenario
from launcher.processes.signals import Stop

_COLLECT = 30.0
_COLLECT_AFTER_SECOND_SIGNAL = 3.0


def settings_of(scenario: Scenario, dask: str | None) -> ClusterSettings:
    return ClusterSettings(
        scenario.trees,
        scenario.seed,
        scenario.workers,
        dask,
        scenario.program,
        scenario.params,
        scenario.document.get("encrypt"),
        scenario.routers,
    )


@sharing_spaces()
def run_scenario(
    scenario: Scenario, out: Path | None, dask: str | None, stop: Stop, progress: Progress = lambda done, total: None
) -> tuple[ResultFolder, Summary]:
    """The folder and its summary. A stop ends the run early, but never the writing of its result."""
    check = UserCheck(ProgramLoader(scenario.check, "check")) if scenario.check else None
    folder = ResultFolder(scenario, out)
    recorder = RunRecorder(scenario, folder, progress)
    recorder.observations.check = check
    try:
        if scenario.clock == VIRTUAL:
            seed_generators(scenario.seed)
            simulate(_launch_and_play, scenario, dask, recorder, stop, seed=scenario.seed, hop_time=scenario.hop_time)
        else:
            trio.run(_launch_and_play, scenario, dask, recorder, stop)
    except (InputError, UnicodeEncodeError):
        folder.discard()
        raise
    except EmulatorError as error:
        recorder.note_failure(str(error))
    except ProgramError as error:
        recorder.note_halt(str(error))
    return folder, folder.finish(recorder.observations)


async def _launch_and_play(scenario: Scenario, dask: str | None, recorder: RunRecorder, stop: Stop) -> None:
    """A stop cancels the start-up; once the network is up it cancels only the play, and records are collected."""
    starting, playing = trio.CancelScope(), trio.CancelScope()
    cancellable = starting
    if simulation := current_simulation():
        simulation.on_standstill, simulation.generators_seeded = recorder.note_halt, True

    async def end_on(event: trio.Event) -> None:
        await event.wait()
        cancellable.cancel()

    async def shorten_on_second_signal(collecting: trio.CancelScope) -> None:
        """A second signal leaves workers that a program has hung only a moment more."""
        await stop.watch(times=2).wait()
        collecting.deadline = min(collecting.deadline, trio.current_time() + _COLLECT_AFTER_SECOND_SIGNAL)

    async with open_background() as nursery:
        nursery.start_soon(end_on, stop.watch())
        nursery.start_soon(end_on, recorder.halted)
        with starting:
            async with launch_network(settings_of(scenario, dask), recorder.on_event, recorder.progress) as reconciler:
                player, cancellable = ScenarioPlayer(scenario, reconciler, recorder), playing
                try:
                    with playing:
                        await player.play()
                    if playing.cancelled_caught:
                        recorder.observations.stopped_at = recorder.now()
                    with trio.move_on_after(_COLLECT) as collecting:
                        if scenario.clock != VIRTUAL:
                            nursery.start_soon(shorten_on_second_signal, collecting)
                        await player.collect()
                    if collecting.cancelled_caught:
                        recorder.note_failure("a worker did not hand in its last records, so the counts are incomplete")
                finally:
                    recorder.stop_clock()
    recorder.observations.interrupted = bool(stop.asked) and (starting.cancelled_caught or playing.cancelled_caught)
