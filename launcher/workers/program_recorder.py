"""What one worker's programs log, record, send and read."""

import contextlib
import itertools
import json
import threading
from collections.abc import Callable

import trio

from ejnode.errors import InputError
from ejnode.programs.interface import ProgramObserver
from ejnode.programs.routers import MistakeReport
from ejnode.programs.watchdog import Watchdog
from ejnode.protocol.delivery_modes import OutgoingMessage
from ejnode.protocol.events import Delivery
from ejnode.protocol.limits import MIB
from ejnode.protocol.program_values import unpack_value
from launcher.workers.rpc_types import Exchange, ExchangeRecords, Logged, MessageCounts, Recorded, Reported, WorkerEvent
from launcher.workers.traffic_records import INTERRUPTED

MOST_EXCHANGES = 100_000
_MOST_LINES_A_STEP = 100_000
_BATCH = 1024
_PREVIEW = 80
_LONGEST_KIND = 40
_LONGEST_PAYLOAD = 16_384
_PAYLOADS = 16 * MIB
"""Characters of one payload, and of all, that are kept besides the previews."""
_MOST_WARNINGS = 10


class HistoryBound:
    """Each worker keeps to it too, so that a loop which never awaits cannot pile records up."""

    RECORDS = 1_000_000
    WORDS = "its limit of 1,000,000 records or 128 MiB"

    def __init__(self) -> None:
        self._records, self._bytes = self.RECORDS, 128 * MIB

    def admits(self, packed: bytes) -> bool:
        """Once it has refused one, it refuses all."""
        self._records, self._bytes = self._records - 1, self._bytes - len(packed)
        return self._records >= 0 and self._bytes >= 0


class ProgramRecorder(ProgramObserver):
    def __init__(self, emit: Callable[[WorkerEvent], None], watchdog: Watchdog) -> None:
        self.counts = MessageCounts()
        self.origin: float | None = None
        """The start of the run. Messages are recorded only in a run."""
        self.ending = False
        """Whether the programs are being stopped, with whatever they are sending."""
        self._emit = emit
        self._history: HistoryBound | None = HistoryBound()
        self._warnings: set[str] = set()
        self._token = trio.lowlevel.current_trio_token()
        self._thread = threading.get_ident()
        self._payload_room = _PAYLOADS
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

    def recorded(self, node: int, life: int, at: float, kind: str, fields: bytes) -> None:
        if self._history:
            self._history = self._history if self._history.admits(fields) else None
            self._emit_from_any_thread(Recorded(node, life, at, kind, fields if self._history else None))

    def warn(self, key: str, text: str) -> None:
        if key not in self._warnings and len(self._warnings) < _MOST_WARNINGS:
            self._warnings.add(key)
            self._emit_from_any_thread(Reported(None, MistakeReport(key, text, fails=False)))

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
        elif self.ending and message.reason in ("cancelled", INTERRUPTED):
            self.counts.cut_off += 1
        else:
            self.counts.failed += 1

    def read(self, node: int, message: Delivery) -> None:
        self.counts.read += 1
        self._record("read", node, message.source, message.mark, message.payload)

    def report(self) -> None:
        if self._rows:
            rows, self._rows = self._rows, []
            self._emit(ExchangeRecords(rows))

    def _emit_from_any_thread(self, event: WorkerEvent) -> None:
        if threading.get_ident() == self._thread:
            self._emit(event)
        else:
            with contextlib.suppress(trio.RunFinishedError):
                self._token.run_sync_soon(self._emit, event)

    def _record(self, event: str, node: int, peer: int | None, mark: int, payload: bytes) -> None:
        if self.origin is not None and self._room:
            self._room -= 1
            text, kind = _describe(payload) if event == "send" else ("", "")
            preview = _cut(text, _PREVIEW)
            whole = _cut(text, _LONGEST_PAYLOAD) if preview != text and self._payload_room > 0 else ""
            self._payload_room -= len(whole)
            at = trio.current_time() - self.origin
            self._rows.append(Exchange(at, event, node, peer, mark, len(payload), preview, kind, whole))
            if len(self._rows) >= _BATCH:
                self.report()


def _describe(payload: bytes) -> tuple[str, str]:
    """As text, and its kind: a dict's `kind` or `type`, also in JSON, or the word that a list begins with."""
    text = payload[: 4 * _LONGEST_PAYLOAD].decode(errors="backslashreplace")
    value = None
    if payload and len(payload) <= _LONGEST_PAYLOAD:
        with contextlib.suppress(InputError, ValueError, RecursionError):
            if 0x80 <= payload[0] <= 0x9F or 0xDC <= payload[0] <= 0xDF:  # no text begins as a packed list or dict does
                text = repr(value := unpack_value(payload))
            elif text[0] == "{":
                value = json.loads(text)
    if isinstance(value, dict):
        kind = value.get("kind", value.get("type"))
        return text, _cut(str(kind), _LONGEST_KIND) if isinstance(kind, str | int) else ""
    first = value[0] if isinstance(value, list) and value else None
    return text, first if isinstance(first, str) and first.isidentifier() and len(first) <= _LONGEST_KIND else ""


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"
