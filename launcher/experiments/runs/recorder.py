"""Everything that the launcher notes down while a scenario runs."""

import math
from collections.abc import Callable

import msgspec
import trio

from ejnode.errors import program_failure
from launcher.cluster.fault_state import FaultState
from launcher.experiments.results.events_file import ErrorEvent, FaultEvent, LogEvent, StoredFaults, write_event
from launcher.experiments.results.folder import ResultFolder
from launcher.experiments.results.observations import RunObservations
from launcher.experiments.scenarios.fault_timeline import Instant
from launcher.experiments.scenarios.scenario import Scenario
from launcher.workers.rpc_types import (
    ExchangeRecords,
    Logged,
    Raised,
    Reported,
    TrafficRecords,
    WorkerDied,
    WorkerEvent,
)

Progress = Callable[[float, float], None]

_MOST_ERRORS = 20
_MOST_LOG_BYTES = 256 * 1024 * 1024
_LINE = 64


class RunRecorder:
    def __init__(self, scenario: Scenario, folder: ResultFolder, progress: Progress) -> None:
        self.observations = RunObservations()
        self.origin: float | None = None
        self.halted = trio.Event()
        """Set when the run cannot go on."""
        self._scenario = scenario
        self._network = scenario.trees.network
        self.folder = folder
        self.progress = progress
        self._log_room = _MOST_LOG_BYTES

    def now(self) -> float:
        """Once the run is over, when it ended."""
        if self.origin is None:
            return self.observations.duration
        return trio.current_time() - self.origin

    def stop_clock(self) -> None:
        self.observations.duration, self.origin = self.now(), None

    def on_event(self, event: WorkerEvent) -> None:
        try:
            self._handle(event)
        except OSError as error:  # this may be a node's task, which must not die of a full disk
            self.observations.errors.append(f"cannot write the results: {error}")
            self.observations.broken = True
            self.halted.set()

    def note_instant(self, instant: Instant) -> None:
        now, state = self.now(), msgspec.convert(instant.state.describe(), StoredFaults)
        self.observations.outages.end(instant.state, now)
        self.observations.latest_fault = max(self.observations.latest_fault, now - instant.at)
        for step in instant.steps:
            links = [(a, b) for a, b in step.links]
            fault = FaultEvent(
                round(now, 9), due=instant.at, action=step.action, nodes=step.nodes, links=links, detail=step.detail,
                state=state,
            )  # fmt: skip
            write_event(self.folder.events, fault)

    def note_failure(self, text: str) -> None:
        """The emulator itself has failed."""
        self.observations.broken = True
        self.note_halt(text)

    def note_halt(self, text: str) -> None:
        if text not in self.observations.errors:
            self._note_error(None, text, text)
        self.halted.set()

    def note_loads(self, answers: list[dict[int, list[int]]]) -> bool:
        """Whether the samples had to be thinned out."""
        self._show_progress()
        return self.observations.loads.add(self._network, self.now(), answers)

    def _handle(self, event: WorkerEvent) -> None:
        match event:
            case TrafficRecords():
                self.folder.spool.add(event)
                self._show_progress()
            case Logged(node, text, at):
                self._note_log(LogEvent(round(self.now() if at is None else at, 9), self._network.address(node), text))
            case ExchangeRecords(rows) if self.folder.exchanges:
                self.folder.exchanges.write(rows)
            case Raised(node, _, traceback):
                address = self._network.address(node)
                self._note_error(address, traceback, program_failure(address, traceback))
            case Reported(int(node), report) if report.fails:
                self._note_error(self._network.address(node), report.text, report.text)
            case Reported(_, report):
                self.observations.warnings.append(report.text)
            case WorkerDied(name, nodes):
                # When it died is not known, and its last records went with it.
                self.observations.outages.begin(FaultState(self._network, killed=frozenset(nodes)), 0.0)
                self.note_failure(f"{name} died with its {len(nodes)} nodes, so the counts are incomplete")

    def _note_log(self, line: LogEvent) -> None:
        if self._log_room > 0:
            write_event(self.folder.events, line)
            self._log_room -= len(line.text) + _LINE
            if self._log_room <= 0:
                self.observations.warnings.append(
                    f"programs' log lines from {line.at:.2f} s on are left out, past 256 MiB"
                )

    def _note_error(self, node: str | None, text: str, headline: str) -> None:
        if len(self.observations.errors) < _MOST_ERRORS or node is None:
            self.observations.errors.append(headline)
        write_event(self.folder.events, ErrorEvent(round(self.now(), 9), node, text))

    def _show_progress(self) -> None:
        now, done = self.now(), self.folder.spool.sends
        shares = [
            done[block.options.flow] / block.count
            if block.count
            else now / (block.start + (block.duration or math.inf))
            for block in self._scenario.blocks.values()
        ]
        if self._scenario.duration:
            shares.append(now / self._scenario.duration)
        if shares:
            self.progress(min(1, *shares), 1)
