"""The link model: what one direction of a link does to frames. Both drivers run it, and hand it the time.

What always holds:
- A frame waits in the queue until its last byte has left at the link's rate. Only those bytes count against
  the queue's bound.
- Its loss and its delay are drawn once, as it leaves. After that nothing changes its due time.
- A new shape applies to the queue and to later frames. Under one shape frames keep their order; across a
  change, later frames may overtake.
- A link that closes loses all that it holds. The shaper itself, and its place in its random sequence, outlive
  every connection, shape and life of its node.
"""

import heapq
import math
import struct
from collections import deque
from hashlib import blake2b

from msgspec import Struct

from ejnode.protocol.frames import BLOCKED, CONGESTED
from ejnode.protocol.limits import IN_FLIGHT, LINK_QUEUE, REPLY_QUEUE, STALL

_TWO_DRAWS = struct.Struct("<QQ")


class Shape(Struct, frozen=True):
    delay: float = 0.0
    jitter: float = 0.0
    """Each frame's delay is drawn evenly from delay - jitter to delay + jitter seconds, and is never below 0."""
    loss: float = 0.0
    rate: float | None = None
    """Bytes a second, headers included."""
    queue: int = LINK_QUEUE
    """Data is refused while the queue holds this many bytes."""


class ShapePeriod(Struct, array_like=True):
    """For how long a shaper held the frames that it took under one shape: queue and delay together."""

    since: float
    until: float = math.inf
    shortest: float = math.inf
    longest: float = 0.0
    total: float = 0.0


class LinkShaper:
    __slots__ = (
        "_bytes_in_flight",
        "_departures",
        "_in_flight",
        "_last_due",
        "_leaves_at",
        "_name",
        "_queue",
        "_queued",
        "_stuck_since",
        "backlog",
        "periods",
        "refusals",
        "shape",
    )  # fmt: skip

    def __init__(self, name: str) -> None:
        """The name fixes every draw."""
        self.shape: Shape | None = None
        self.backlog = 0
        """Bytes that have crossed, and that the far end has no room for."""
        self.refusals = 0
        self.periods: list[ShapePeriod] = []
        self._name = name
        self._queue: deque[tuple[float, bytes]] = deque()
        self._in_flight: list[tuple[float, int, bytes]] = []
        self._queued = self._bytes_in_flight = self._departures = 0
        self._leaves_at = self._stuck_since = math.inf
        self._last_due = -math.inf

    @property
    def frames(self) -> int:
        return len(self._queue) + len(self._in_flight)

    @property
    def due(self) -> float:
        """When `take` next has work to do."""
        return min(self._leaves_at, self._in_flight[0][0]) if self._in_flight else self._leaves_at

    def refusal(self, now: float) -> int | None:
        """The status with which data must be turned away just now, if it must."""
        self._advance(now)
        if now - self._stuck_since > STALL:
            return BLOCKED
        full = self.shape is not None and (self._queued >= self.shape.queue or self._bytes_in_flight >= IN_FLIGHT)
        return CONGESTED if full or self.backlog >= LINK_QUEUE else None

    def takes_replies(self) -> bool:
        return self._queued + self.backlog < REPLY_QUEUE + (self.shape.queue if self.shape else 0)

    def put(self, packet: bytes, now: float) -> None:
        """Takes one frame onto a shaped link."""
        assert self.shape is not None
        if self.shape.rate is None:
            self._depart(packet, now, now)
            return
        self._advance(now)
        if not self._queue:
            self._leaves_at = now + len(packet) / self.shape.rate
        self._queue.append((now, packet))
        self._queued += len(packet)

    def take(self, now: float) -> bytes:
        """The frames whose time has come."""
        self._advance(now)
        packets = []
        while self._in_flight and self._in_flight[0][0] <= now:
            packets.append(heapq.heappop(self._in_flight)[2])
        data = b"".join(packets)
        self._bytes_in_flight -= len(data)
        return data

    def reshape(self, shape: Shape | None, now: float) -> None:
        if shape == self.shape:
            return
        self._advance(now)
        old, self.shape, self._last_due = self.shape, shape, -math.inf
        if old is not None:
            self.periods[-1].until = now
        if shape is not None:
            self.periods.append(ShapePeriod(now))
        if self._queue:
            assert old is not None and old.rate is not None
            unsent = (self._leaves_at - now) * old.rate
            self._leaves_at = now + self._time_for(unsent)
            self._advance(now)

    def drop_old_periods(self) -> None:
        """Drops the periods that are over, and of which nothing is left in the queue."""
        oldest = self._queue[0][0] if self._queue else math.inf
        self.periods = [period for period in self.periods if period.until >= oldest]

    def set_backlog(self, backlog: int, now: float, moved: bool = False) -> None:
        """The driver's word on what the far end has not taken, and whether it has just taken some."""
        if moved or not backlog or not self.backlog:
            self._stuck_since = now if backlog else math.inf
        self.backlog = backlog

    def close(self, now: float) -> None:
        self._advance(now)
        for entered, _ in self._queue:
            self._note(entered, now)
        self._queue.clear()
        self._in_flight.clear()
        self._queued = self._bytes_in_flight = self.backlog = 0
        self._leaves_at = self._stuck_since = math.inf
        self._last_due = -math.inf

    def _time_for(self, size: float) -> float:
        return size / self.shape.rate if self.shape and self.shape.rate else 0.0

    def _advance(self, now: float) -> None:
        while self._leaves_at <= now:
            entered, packet = self._queue.popleft()
            self._queued -= len(packet)
            self._depart(packet, entered, self._leaves_at)
            self._leaves_at += self._time_for(len(self._queue[0][1])) if self._queue else math.inf

    def _depart(self, packet: bytes, entered: float, now: float) -> None:
        self._departures += 1
        shape = self.shape or _NO_SHAPE
        delay, lost = shape.delay, False
        if shape.loss or shape.jitter:
            chance, spread = self._draw()
            delay, lost = max(0.0, delay + shape.jitter * (2 * spread - 1)), chance < shape.loss
        due = max(now + delay, self._last_due)
        self._note(entered, due)
        if not lost:
            self._last_due = due
            self._bytes_in_flight += len(packet)
            heapq.heappush(self._in_flight, (due, self._departures, packet))

    def _note(self, entered: float, released: float) -> None:
        period, held = self.periods[-1], released - entered
        if period.since > entered:
            period = next(period for period in reversed(self.periods) if period.since <= entered)
        period.total += held
        if held > period.longest:
            period.longest = held
        if held < period.shortest:
            period.shortest = held

    def _draw(self) -> tuple[float, float]:
        """Two numbers in [0, 1). A hash of a counter, since random.Random would cost each shaper 2.5 kB."""
        digest = blake2b(f"{self._name} {self._departures}".encode(), digest_size=_TWO_DRAWS.size).digest()
        first, second = _TWO_DRAWS.unpack(digest)
        return (first >> 11) / 2**53, (second >> 11) / 2**53


_NO_SHAPE = Shape()


class LinkShapers(dict[int, LinkShaper]):
    """The shapers that leave one address, by link. One that nothing has happened to is not made."""

    __slots__ = ("_name", "holding")

    def __init__(self, name: str = "") -> None:
        self._name = name
        self.holding: dict[int, LinkShaper] = {}
        """Those that may have frames queued or in flight."""

    def __missing__(self, link: int) -> LinkShaper:
        shaper = self[link] = LinkShaper(f"{self._name} {link}")
        return shaper
