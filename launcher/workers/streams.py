"""One worker's share of one traffic block: sends its messages, and records what both ends saw."""

import math
from collections.abc import Callable, Iterator

import trio

from ejnode.protocol.flights import Sending
from launcher.workers.host import Host
from launcher.workers.orders import Recorded
from launcher.workers.patterns import Block, Payloads
from launcher.workers.records import CODES, OUTCOME

_POLL = 0.01
_DEAD_STREAK = 32
"""After this many dead sources in a row, a window tries only one message each poll."""
_MOST_UNANSWERED = 65_536
_MOST_UNANSWERED_BYTES = 512 * 1024 * 1024
_TIMER_GRAIN = 0.001
_BURST = 4096

Messages = Iterator[tuple[int, int, int]]


class Stream:
    def __init__(self, host: Host, block: Block) -> None:
        self.block = block
        self.payloads = Payloads(block)
        self.origin = 0.0
        """The start of the run, on this worker's clock."""
        self.worst_delay = 0.0
        """How long after it was due a message was started."""
        self.unanswered = 0
        self._host = host
        self._clock = trio.lowlevel.current_clock().current_time
        self._outcomes = bytearray()
        self.arrivals = bytearray()
        self._messages: Messages = iter(())
        self._window = 0
        self._end = math.inf
        self._dead_streak = 0

    async def run_at_rate(self, messages: Messages, rate: float) -> None:
        most = max(1, min(_MOST_UNANSWERED, _MOST_UNANSWERED_BYTES // max(1, self.block.size)))
        now = trio.current_time()
        for sent, (number, source, destination) in enumerate(messages, 1):
            due = self.origin + self.block.start + number / rate
            if now < due or self.unanswered >= most or not sent % _BURST:
                await _sleep_exactly_until(due)
                while self.unanswered >= most:
                    await trio.sleep(_POLL)
                now = trio.current_time()
                self.worst_delay = max(self.worst_delay, now - due)
            self._send(number, source, destination, due, now, self._done)
        await self.drain()

    async def run_with_window(self, messages: Messages, window: int) -> None:
        await trio.sleep_until(self.origin + self.block.start)
        self._end = self.origin + self.block.start + (self.block.duration or math.inf)
        self._messages, self._window = messages, window
        try:
            while self._window:  # outcomes refill the window; this loop only gets it past dead sources
                self._refill()
                await trio.sleep(_POLL if self._dead_streak else 5 * _POLL)
        finally:
            self._window = 0
        await self.drain()

    async def run_one(self, number: int, source: int, destination: int) -> None:
        now, finished = trio.current_time(), trio.Event()

        def done(s: Sending) -> None:
            self._done(s)
            finished.set()

        if self._send(number, source, destination, now, now, done):
            await finished.wait()
        elif self._dead_streak >= _DEAD_STREAK:
            await trio.sleep(_POLL)

    async def drain(self) -> None:
        while self.unanswered:
            await trio.sleep(_POLL)

    def report(self) -> None:
        if self._outcomes or self.arrivals:
            self._host.tell(Recorded(self.block.terms.flow, bytes(self._outcomes), bytes(self.arrivals)))
            self._outcomes.clear()
            self.arrivals.clear()

    def _refill(self) -> None:
        now = self._clock()
        while self.unanswered < self._window:
            message = next(self._messages, None) if now < self._end else None
            if message is None:
                self._window = 0
            elif not self._send(*message, now, now, self._done) and self._dead_streak >= _DEAD_STREAK:
                return

    def _send(
        self, number: int, source: int, destination: int, due: float, now: float, done: Callable[[Sending], None]
    ) -> bool:
        node = self._host.running(source)
        if node is None:
            code = CODES["source frozen" if source in self._host.nodes else "source killed"]
            times = due - self.origin, now - self.origin, math.inf
            self._outcomes += OUTCOME.pack(number, source, destination, *times, code)
            self._dead_streak += 1
            return False
        self._dead_streak = 0
        self.unanswered += 1
        node.submit(Sending(destination, self.payloads.make(number), self.block.terms, done, number, due), now)
        return True

    def _done(self, s: Sending) -> None:
        origin = self.origin
        self._outcomes += OUTCOME.pack(
            s.mark, s.source, s.destination, s.since - origin, s.ended - origin, s.spent - origin, CODES[s.reason]
        )
        self.unanswered -= 1
        if self._window:
            self._refill()


async def _sleep_exactly_until(due: float) -> None:
    """Timers fire up to a millisecond late, which would count as latency: spend that last bit yielding."""
    await trio.sleep_until(due - _TIMER_GRAIN)
    while trio.current_time() < due:
        await trio.lowlevel.checkpoint()
