"""What the page shows of a run's events: every fault, and a bounded number of log lines and errors."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from launcher.experiments.results.events_file import (
    ErrorEvent,
    Event,
    FaultEvent,
    Link,
    LogEvent,
    StoredFaults,
    read_events,
)
from launcher.experiments.results.files import Addresses

MOST_LOGS = 1000
MOST_ERRORS = 20
_LONGEST_LOG = 500
_LONGEST_ERROR = 8000


@dataclass(frozen=True)
class FaultChange:
    """A fault event. It holds only what changed, so that many events on a large network stay small."""

    at: float
    label: str
    targets: str
    toggled: dict[str, list[int]]
    """For each kind of fault, the nodes or directed links where it began or ended."""
    all_shaped: bool


class ShownEvents:
    def __init__(self, addresses: Addresses) -> None:
        self.changes: list[FaultChange] = []
        self.first_logs: list[LogEvent] = []
        self.last_logs: deque[LogEvent] = deque(maxlen=MOST_LOGS // 2)
        self.logs_by_node: Counter[int] = Counter()
        self.errors: list[ErrorEvent] = []
        self.error_count = 0
        self._addresses = addresses
        self._in_force: dict[str, set[int]] = defaultdict(set)

    def add(self, event: Event) -> None:
        if isinstance(event, FaultEvent):
            self._add_fault(event)
        elif isinstance(event, LogEvent):
            self.logs_by_node[self._addresses[event.node]] += 1
            event.text = _shortened(event.text, _LONGEST_LOG)
            (self.first_logs if len(self.first_logs) < MOST_LOGS // 2 else self.last_logs).append(event)
        else:
            self.error_count += 1
            if len(self.errors) < MOST_ERRORS:
                self.errors.append(ErrorEvent(event.at, event.node, _shortened(event.text, _LONGEST_ERROR)))

    def untold(self, errors: list[str]) -> list[str]:
        """Those of the summary's errors that do not repeat an error event on show."""
        shortened = (_shortened(error, _LONGEST_ERROR) for error in errors)
        endings = tuple(error.text[-_LONGEST_ERROR // 2 :] for error in self.errors)
        return [error for error in shortened if not error.endswith(endings)][:MOST_ERRORS]

    def _add_fault(self, fault: FaultEvent) -> None:
        now = self._numbered(fault.state)
        toggled = {kind: sorted(places) for kind in now if (places := now[kind] ^ self._in_force[kind])}
        self._in_force = now
        label = f"{fault.action} {fault.detail}".strip()
        self.changes.append(FaultChange(fault.at, label, _targets(fault), toggled, fault.state.all_shaped))

    def _numbered(self, state: StoredFaults) -> dict[str, set[int]]:
        nodes = {
            "killed": state.killed,
            "frozen": state.frozen,
            "corrupt": state.corrupt,
            "tapped": state.tapped,
        }
        return {
            **{kind: {self._addresses[name] for name in names} for kind, names in nodes.items()},
            "cut": self._directed(state.cut) | self._directed((b, a) for a, b in state.cut),
            "shaped": self._directed(state.shaped),
        }

    def _directed(self, links: Iterable[Link]) -> set[int]:
        network = self._addresses.network
        ends = ((self._addresses[a], self._addresses[b]) for a, b in links)
        return {a * network.degree + network.link(a, b) for a, b in ends}


def read_shown_events(folder: Path, addresses: Addresses) -> ShownEvents:
    events = ShownEvents(addresses)
    read_events(folder, events.add)
    return events


def _targets(fault: FaultEvent, most: int = 12) -> str:
    names = fault.nodes or [f"{a} to {b}" for a, b in fault.links]
    more = [f"and {len(names) - most:,} more"] if len(names) > most else []
    return "; ".join(names[:most] + more) or "all"


def _shortened(text: str, limit: int) -> str:
    """Keeps both ends: a traceback says what went wrong last."""
    if len(text) <= limit:
        return text
    return f"{text[: limit // 2]} [... {len(text) - limit:,} characters left out ...] {text[-limit // 2 :]}"
