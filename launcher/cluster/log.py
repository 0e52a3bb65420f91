"""A cluster's log lines and its sends' progress. Workers report them before there is a `Cluster` to give them to."""

from collections import deque
from collections.abc import Callable

import trio

from ejnode.maths.network import Network
from launcher.rpc.return_types import LogLine
from launcher.workers.rpc_types import Logged, Raised, Reported, SendProgress, WorkerDied, WorkerEvent

Progress = Callable[[int, int], None]

_LOG_LINES = 10_000


class ClusterLog:
    def __init__(self, network: Network, on_line: Callable[[LogLine], None]) -> None:
        self.lines: deque[LogLine] = deque(maxlen=_LOG_LINES)
        self.readers = trio.lowlevel.ParkingLot()
        self.progress: dict[int, Progress] = {}
        self.origin = trio.current_time()
        self._address = network.address
        self._on_line = on_line

    def on_event(self, event: WorkerEvent) -> None:
        match event:
            case SendProgress(request_id, done, total) if request_id in self.progress:
                self.progress[request_id](done, total)
            case Logged(node, text):
                self._add(self._address(node), text, error=False)
            case Raised(node, _, traceback):
                self._add(self._address(node), traceback, error=True)
            case Reported(node, report):
                self._add(None if node is None else self._address(node), report.text, error=report.fails)
            case WorkerDied(name, nodes):
                self._add(None, f"{name} has died, and its {len(nodes)} nodes with it", error=True)

    def _add(self, node: str | None, text: str, error: bool) -> None:
        number = self.lines[-1].number + 1 if self.lines else 1
        self.lines.append(LogLine(node, text, error, round(trio.current_time() - self.origin, 9), number))
        self.readers.unpark_all()
        self._on_line(self.lines[-1])
