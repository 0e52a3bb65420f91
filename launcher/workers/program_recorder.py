"""What one worker's programs log, send and read."""

import itertools
from collections.abc import Callable

import trio

from ejnode.errors import InputError
from ejnode.programs.interface import ProgramObserver
from ejnode.programs.watchdog import Watchdog
from ejnode.protocol.delivery_modes import OutgoingMessage
from ejnode.protocol.events import Delivery
from ejnode.protocol.program_values import unpack_value
from launcher.workers.rpc_types import Exchange, ExchangeRecords, Logged, MessageCounts, WorkerEvent

MOST_EXCHANGES = 100_000
_MOST_LINES_A_STEP = 100_000
_BATCH = 1024
_PREVIEW = 80
_LONGEST_UNPACKED = 4096


class ProgramRecorder(ProgramObserver):
    def __init__(self, emit: Callable[[WorkerEvent], None], watchdog: Watchdog) -> None:
        self.counts = MessageCounts()
        self.origin: float | None = None
        """The start of the run. Messages are recorded only in a run."""
        self._emit = emit
        self._watchdog = watchdog
        self._marks = itertools.count(1)
        self._rows: list[Exchange] = []
        self._room = MOST_EXCHANGES
        self._step = self._lines = 0

    def logged(self, node: int, text: str) -> None:
        # Lines leave a worker only while its programs await, so a loop that never does must not pile them up.
        self._lines = self._lines + 1 if self._step == self._watchdog.steps else 1
        self._step = self._watchdog.steps
        if self._lines <= _MOST_LINES_A_STEP:
            text = text if self._lines < _MOST_LINES_A_STEP else "(further lines are dropped until the program awaits)"
            self._emit(Logged(node, text, None if self.origin is None else trio.current_time() - self.origin))

    def message(self, node: int, destination: int | None, payload: bytes) -> int:
        self.counts.sent += 1
        self.counts.bytes += len(payload)
        if self.origin is None:
            return 0
        mark = next(self._marks)
        self._record("send", node, destination, mark, payload)
        return mark

    def ended(self, message: OutgoingMessage) -> None:
        if message.reason is None:
            self.counts.confirmed += 1
        else:
            self.counts.failed += 1

    def read(self, node: int, message: Delivery) -> None:
        self.counts.read += 1
        self._record("read", node, message.source, message.mark, message.payload)

    def report(self) -> None:
        if self._rows:
            rows, self._rows = self._rows, []
            self._emit(ExchangeRecords(rows))

    def _record(self, event: str, node: int, peer: int | None, mark: int, payload: bytes) -> None:
        if self.origin is not None and self._room:
            self._room -= 1
            preview = _preview(payload) if event == "send" else ""
            self._rows.append(
                Exchange(trio.current_time() - self.origin, event, node, peer, mark, len(payload), preview)
            )
            if len(self._rows) >= _BATCH:
                self.report()


def _preview(payload: bytes) -> str:
    """A packed list or dict begins with a byte that no text does."""
    text = payload[: 4 * _PREVIEW].decode(errors="backslashreplace")
    if payload and (0x80 <= payload[0] <= 0x9F or 0xDC <= payload[0] <= 0xDF) and len(payload) <= _LONGEST_UNPACKED:
        try:
            text = repr(unpack_value(payload))
        except InputError:
            text = repr(payload)
    return text if len(text) <= _PREVIEW else f"{text[: _PREVIEW - 1]}…"
