"""One worker's share of one traffic block: sends its messages, and records what both ends saw."""

import math
from collections.abc import Callable, Iterator

import trio
from msgspec.structs import replace

from ejnode.driver.node import SPIN
from ejnode.protocol.delivery_modes import OutgoingMessage
from ejnode.protocol.events import Delivery
from launcher.workers.node_host import NodeHost
from launcher.workers.rpc_types import TrafficRecords
from launcher.workers.traffic_patterns import Payloads, PlannedMessage, TimedMessage, TrafficBlock
from launcher.workers.traffic_records import ARRIVAL_RECORD, CODES, SEND_RECORD, TRY_RECORD

_POLL = 0.01
"""A window whose messages all fail at once tries only this often, and a rate that is too far ahead looks again."""
_MOST_UNANSWERED = 65_536
_MOST_UNANSWERED_BYTES = 512 * 1024 * 1024
_BURST = 4096
_REPORT_BYTES = 128 * 1024


class TrafficGenerator:
    def __init__(self, host: NodeHost, block: TrafficBlock) -> None:
        self.block = block
        self.payloads = Payloads(block)
        self.origin = 0.0
        """The start of the run, on this worker's clock."""
        self.worst_delay = 0.0
        """How long after it was due a message was started."""
        self.unanswered = 0
        self.trace_batches, self._batches_to_send = trio.open_memory_channel[list[TimedMessage]](2)
        self._host = host
        self._warm_options = replace(block.options, flow=block.warmup_flow or 0)
        self._warm_until = round(block.start + block.warmup, 9) if block.warmup else -math.inf
        self._clock = trio.lowlevel.current_clock().current_time
        self._sends = bytearray()
        self._arrivals = bytearray()
        self._tries = bytearray()
        self._messages: Iterator[PlannedMessage] = iter(())
        self._window = 0
        self._end = math.inf
        self._dead_streak = self._instant_streak = 0
        """Messages in a row whose source was down, and messages in a row that were refused in no time at all."""
        self._changed = trio.lowlevel.ParkingLot()

    async def run_at_rate(self, schedule: Iterator[TimedMessage]) -> None:
        await self._send_on_time(schedule)
        await self.drain()

    async def run_trace(self) -> None:
        """Sends what comes through `trace_batches`, up to an empty one."""
        while batch := await self._batches_to_send.receive():
            await self._send_on_time(iter(batch))
        await self.drain()

    async def _send_on_time(self, schedule: Iterator[TimedMessage]) -> None:
        most = max(1, min(_MOST_UNANSWERED, _MOST_UNANSWERED_BYTES // max(1, self.block.size)))
        upcoming = next(schedule, None)

        def send_those_due(now: float) -> float:
            nonlocal upcoming
            for _ in range(_BURST):
                if upcoming is None:
                    return math.inf
                due = self.origin + upcoming[0]
                if due > now or self.unanswered >= most:
                    return due if due > now else now + _POLL
                if now - due > self.worst_delay:
                    self.worst_delay = now - due
                self._send(*upcoming[1:], due, now, self._done)
                upcoming = next(schedule, None)
            return now

        if upcoming is not None:
            await self._host.driver.pace(send_those_due, self.origin + upcoming[0])

    async def run_with_window(self, messages: Iterator[PlannedMessage], window: int) -> None:
        start = self.origin + self.block.start
        self._end = round(start + (self.block.duration or math.inf), 9)
        self._messages, self._window = messages, window
        try:
            await self._host.driver.pace(self._refill, start)
            while self._window:  # outcomes refill the window; this loop only gets it past those that come at once
                if self._is_spinning():
                    await trio.sleep(_POLL)
                    self._refill(self._clock())
                else:
                    await self._changed.park()
        finally:
            self._window = 0
        await self.drain()

    async def run_one(self, number: int, source: int, destination: int) -> None:
        now, finished = trio.current_time(), trio.Event()

        def done(s: OutgoingMessage) -> None:
            self._done(s)
            finished.set()

        if self._send(number, source, destination, self.block.size, now, now, done):
            await finished.wait()
        elif self._dead_streak >= SPIN:
            await trio.sleep(_POLL)

    async def drain(self) -> None:
        while self.unanswered:
            await self._changed.park()

    def arrived(self, node: int, message: Delivery) -> None:
        intact = message.payload == self.payloads.make(message.mark, len(message.payload))
        self._arrivals += ARRIVAL_RECORD.pack(message.mark, node, message.at - self.origin, message.hops, intact)
        if len(self._arrivals) > _REPORT_BYTES:
            self.report()

    def report(self) -> None:
        if self._sends or self._arrivals:
            kinds = self._sends, self._arrivals, self._tries
            self._host.emit(TrafficRecords(self.block.options.flow, *map(bytes, kinds)))
            for records in kinds:
                records.clear()

    def _is_spinning(self) -> bool:
        return self._dead_streak >= SPIN or self._instant_streak >= SPIN + self._window

    def _refill(self, now: float) -> float:
        while self.unanswered < self._window:
            message = next(self._messages, None) if now < self._end else None
            if message is None:
                self._window = 0
                self._changed.unpark_all()
            elif not self._send(*message, self.block.size, now, now, self._done) and self._dead_streak >= SPIN:
                self._changed.unpark_all()
                break
        return math.inf

    def _send(
        self,
        number: int,
        source: int,
        destination: int,
        size: int,
        due: float,
        now: float,
        done: Callable[[OutgoingMessage], None],
    ) -> bool:
        node, warm = self._host.running(source), due < self.origin + self._warm_until
        if node is None:
            code = CODES["source frozen" if source in self._host.nodes else "source killed"]
            times = due - self.origin, now - self.origin, math.inf
            self._sends += SEND_RECORD.pack(number, source, destination, *times, False, code, warm, size)
            if len(self._sends) > _REPORT_BYTES:
                self.report()
            self._dead_streak += 1
            return False
        self._dead_streak = 0
        self.unanswered += 1
        options = self._warm_options if warm else self.block.options
        node.submit(OutgoingMessage(destination, self.payloads.make(number, size), options, done, number, due), now)
        return True

    def _done(self, s: OutgoingMessage) -> None:
        origin = self.origin
        for tree, left in s.tries:
            self._tries += TRY_RECORD.pack(s.mark, tree, left - origin)
        self._sends += SEND_RECORD.pack(
            s.mark, s.source, s.destination, s.since - origin, s.ended - origin, s.spent - origin,
            s.launched_chunks == s.chunks, CODES[s.reason], s.options is self._warm_options, len(s.payload),
        )  # fmt: skip
        if len(self._sends) > _REPORT_BYTES:
            self.report()
        self.unanswered -= 1
        self._instant_streak = self._instant_streak + 1 if s.ended == s.since else 0
        if self._window and self._instant_streak < SPIN + self._window:
            self._refill(self._clock())
        elif self._window or not self.unanswered:
            self._changed.unpark_all()
