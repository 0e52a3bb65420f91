"""Chunks that were refused for want of room, waiting for another try.

What always holds:
- They wait in one line for each destination. Time releases one at a time, ever more slowly. Each chunk that
  is settled releases one, or two if none was refused since the last. So retries follow what the network takes.
- A line is given up only when nothing at all has been settled for MAX_CONGESTED seconds.
"""

from collections import OrderedDict
from collections.abc import Iterator

from msgspec import Struct

from ejnode.protocol.flights import PARKED, Context, Flight, Sending
from ejnode.protocol.limits import MAX_CONGESTED, TIMEOUT

_SHORTEST_PAUSE = 0.02
_LONGEST_PAUSE = 1.0


class _Line(Struct):
    flights: OrderedDict[Flight, Sending]
    moved: float
    released: float
    due: float
    pause: float = _SHORTEST_PAUSE
    refused: bool = True


class Retries:
    __slots__ = ("_context", "lines")

    def __init__(self, context: Context) -> None:
        self.lines: dict[int, _Line] = {}
        self._context = context

    def park(self, s: Sending, flight: Flight, now: float) -> None:
        line = self.lines.get(s.destination)
        if line is None:
            line = self.lines[s.destination] = _Line(OrderedDict(), now, now, now + _SHORTEST_PAUSE)
        line.flights[flight] = s
        line.refused = True
        flight.enter(PARKED, s, now)
        self._context.tray.wake_at(line.due)

    def settle(self, s: Sending, flights: list[Flight], now: float) -> None:
        """These chunks need no further try, which makes room for others."""
        if line := self.lines.get(s.destination):
            for flight in flights:
                line.flights.pop(flight, None)
            for _ in range(min(1 if line.refused else 2, len(line.flights))):
                self._release(line, now)
            if not line.refused:
                line.pause = max(line.pause / 2, _SHORTEST_PAUSE)
            line.moved, line.refused = now, False

    def tick(self, now: float) -> Iterator[tuple[Sending, Flight]]:
        """Yields the chunks that have waited in vain."""
        for destination, line in list(self.lines.items()):
            if now - line.moved > MAX_CONGESTED:
                del self.lines[destination]
                yield from ((s, flight) for flight, s in line.flights.items())
                continue
            if now >= line.due:
                # An empty line is kept for a while: the chunk that it released may be refused again.
                if line.flights:
                    self._release(line, now)
                elif now - line.released > TIMEOUT:
                    del self.lines[destination]
                    continue
                line.pause = min(1.5 * line.pause, _LONGEST_PAUSE)
                line.due = now + line.pause
            self._context.tray.wake_at(line.due)

    def _release(self, line: _Line, now: float) -> None:
        flight, s = next(iter(line.flights.items()))
        if now < flight.deadline(s, self._context):  # else its timeout is about to end it, and must say why
            del line.flights[flight]
            line.released = now
            flight.retry(s, self._context, now)
