"""Everything that the launcher notes down while a scenario runs."""

import json
from typing import TextIO

import trio

from launcher.cluster.faults import Faults
from launcher.scenarios.outages import Outages
from launcher.scenarios.scenario import Scenario
from launcher.scenarios.spool import Spool
from launcher.scenarios.timeline import Step
from launcher.workers.orders import Logged, Lost, News, Raised, Recorded
from launcher.workers.traffic import Figures

_MOST_ERRORS = 20
_MOST_SAMPLES = 64


class Journal:
    def __init__(self, scenario: Scenario, spool: Spool, events: TextIO) -> None:
        self.spool = spool
        self.outages = Outages()
        self.origin: float | None = None
        self.warnings = [scenario.trees.caveat] if scenario.trees.caveat else []
        self.errors: list[str] = []
        self.broken = trio.Event()
        """Set when the emulator itself has failed."""
        self.interrupted = False
        self.workers = 0
        self.duration = 0.0
        self.latest_fault = 0.0
        """The most by which a timed fault came into force after its time."""
        self.figures: list[Figures] = []
        self.load_times: list[float] = []
        self.loads: list[list[int]] = []
        self._network = scenario.trees.network
        self._events = events

    def now(self) -> float:
        return 0.0 if self.origin is None else trio.current_time() - self.origin

    def hear(self, news: News) -> None:
        try:
            self._hear(news)
        except OSError as error:  # this may be a node's task, which must not die of a full disk
            self.errors.append(f"cannot write the results: {error}")
            self.broken.set()

    def note_step(self, step: Step) -> None:
        self.outages.end(step.state, self.now())
        self.latest_fault = max(self.latest_fault, self.now() - step.at)
        fields = {"action": step.action, "nodes": step.nodes, "links": step.links, "detail": step.detail}
        self._write("fault", due=step.at, **fields, state=step.state.describe())

    def note_failure(self, text: str) -> None:
        self._note_error(None, text, text)
        self.broken.set()

    def note_loads(self, answers: list[dict[int, list[int]]]) -> bool:
        """Whether the samples had to be thinned out."""
        degree = self._network.degree
        row = list(self.loads[-1]) if self.loads else [0] * (self._network.size * degree)
        for answer in answers:
            for node, counts in answer.items():
                row[node * degree : (node + 1) * degree] = counts
        if crowded := len(self.loads) > _MOST_SAMPLES:
            self.load_times, self.loads = self.load_times[::2], self.loads[::2]
        self.load_times.append(round(self.now(), 6))
        self.loads.append(row)
        return crowded

    def _hear(self, news: News) -> None:
        match news:
            case Recorded():
                self.spool.add(news)
            case Logged(node, text):
                self._write("log", node=self._network.address(node), text=text)
            case Raised(node, traceback):
                address = self._network.address(node)
                self._note_error(address, traceback, f"the program failed on node {address}:\n{traceback}")
            case Lost(name, nodes):
                # When it died is not known, and its last records went with it.
                self.outages.begin(Faults(self._network, killed=frozenset(nodes)), 0.0)
                self.note_failure(f"{name} died with its {len(nodes)} nodes, so the counts are incomplete")

    def _note_error(self, node: str | None, text: str, headline: str) -> None:
        if len(self.errors) < _MOST_ERRORS or node is None:
            self.errors.append(headline)
        self._write("error", node=node, text=text)

    def _write(self, event: str, **fields: object) -> None:
        self._events.write(json.dumps({"at": round(self.now(), 6), "event": event, **fields}) + "\n")
