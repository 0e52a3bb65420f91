"""The link model: what one direction of a link does to frames. Both drivers run it, and hand it the time.

What always holds:
- A frame waits in the queue until its last byte has left at the link's rate. Only those bytes count against
  the queue's bound.
- A frame is timed once, as it joins the queue, and goes straight to the driver as one event. Its draws depend only on
  how many frames have left before it.
- A new shape times the queue again, with the same draws. Nothing changes the due time of a frame that has left.
- Under one shape frames keep their order, unless it says `reorder`. Across a change, later frames may overtake.
- A link that closes loses all that it holds. The shaper itself, and its place in its random sequence, outlive
  every connection, shape and life of its node.
"""

import math
import struct
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any, Protocol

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
    duplicate: float = 0.0
    """The chance that a frame which is not lost arrives twice. The second copy has its own delay, and takes no rate."""
    reorder: bool = False


@dataclass(slots=True)  # whose fields are set faster than a Struct's
class ShapePeriod:
    """For how long a shaper held the frames that it took under one shape: queue and delay together."""

    since: float
    until: float = math.inf
    shortest: float = math.inf
    longest: float = 0.0
    total: float = 0.0


Action = Callable[[Any, float], None]
Event = list[Any]
"""A time, an action, and the argument that the action takes before the time."""


class Scheduler(Protocol):
    """The driver's queue of events."""

    def after_a_hop(self, start: float, action: Action, argument: object) -> Event: ...

    def cancel(self, event: Event) -> None: ...


_Queued = tuple[bytes, float, float, float, float, list[Event]]
"""A frame: its bytes, when it came, when it leaves, when its first and its last copy are due, and their events."""


class LinkShaper:
    __slots__ = (
        "_delay", "_drawn", "_free_at", "_held_bytes", "_last_due", "_name", "_on_due", "_period", "_queue",
        "_queued_bytes", "_rate", "_scheduler", "_skipped", "_skipped_at", "_skips_queue_below", "_stuck_since",
        "backlog", "frames", "is_clear", "periods", "refusals", "shape",
    )  # fmt: skip

    _scheduler: Scheduler
    _on_due: Action

    def __init__(self, name: str) -> None:
        """The name fixes every draw."""
        self.shape: Shape | None = None
        self.frames = 0
        """Queued or in flight."""
        self.backlog = 0
        """Bytes that have crossed, and that the far end has no room for."""
        self.is_clear = False
        """While this is true, the link is up and shaped, and surely has room for any frame."""
        self.refusals = 0
        self.periods: list[ShapePeriod] = []
        self._name = name
        self._period, self._rate, self._delay, self._skips_queue_below = ShapePeriod(0.0), math.inf, 0.0, 0
        self._queue: deque[_Queued] = deque()
        self._skipped: Event | None = None
        self._skipped_at = 0.0
        """The latest frame that skipped the queue, and when it came."""
        self._queued_bytes = self._held_bytes = self._drawn = 0
        self._free_at = self._last_due = -math.inf
        self._stuck_since = math.inf

    def connect(self, scheduler: Scheduler, on_due: Action) -> None:
        """`on_due` gets each packet in its time, and must `release` it if the link is still up. A lost one is empty."""
        self._scheduler, self._on_due = scheduler, on_due

    def queued_bytes(self, now: float) -> int:
        self._advance(now)
        return self._queued_bytes + self.backlog

    def refusal(self, now: float) -> int | None:
        """The status with which data must be turned away just now, if it must."""
        self._advance(now)
        if now - self._stuck_since > STALL:
            return BLOCKED
        queued = self._queued_bytes
        full = self.shape is not None and (queued >= self.shape.queue or self._held_bytes - queued >= IN_FLIGHT)
        self.is_clear = self.shape is not None and not full and not self.backlog
        return CONGESTED if full or self.backlog >= LINK_QUEUE else None

    def takes_replies(self, now: float) -> bool:
        return not self.refusal(now) or self.queued_bytes(now) < REPLY_QUEUE + (self.shape.queue if self.shape else 0)

    def put(self, packet: bytes, now: float) -> None:
        """Takes one frame onto a shaped link."""
        # Most frames find the link idle, and are held no longer and no shorter than others have been. They skip the
        # queue and are counted at once; `_advance` puts one there after all if anything happens while it is sent.
        if self._queued_bytes:
            self._advance(now)
        size = len(packet)
        if self._free_at <= now and size < self._skips_queue_below:
            leaves = now + size / self._rate
            due = leaves + self._delay
            period = self._period
            held = due - now
            if period.shortest <= held <= period.longest and (flying := self._held_bytes + size) < IN_FLIGHT:
                period.total += held
                self._free_at = leaves
                self._held_bytes = flying
                self._drawn += 1
                self.frames += 1
                self._skipped_at = now
                self._skipped = self._scheduler.after_a_hop(due, self._on_due, packet)
                return
        self._advance(now)
        self._enqueue(packet, now, size)

    def release(self, packet: bytes, now: float) -> None:
        """Notes that a packet has come off the link."""
        self._held_bytes -= len(packet)
        self.frames -= 1
        if not self.frames:
            self._skipped = None
        if self._queued_bytes:
            self._advance(now)

    def reshape(self, shape: Shape | None, now: float) -> None:
        if shape == self.shape:
            return
        waiting, old = self._take_queue(now), self.shape
        if old is not None:
            self.periods[-1].until = now
        if shape is not None:
            self._period = ShapePeriod(now)
            self.periods.append(self._period)
        self.shape, self.is_clear, shape = shape, False, shape or _NO_SHAPE
        self._rate, self._delay = shape.rate or math.inf, shape.delay
        self._skips_queue_below = 0 if shape.loss or shape.jitter or shape.duplicate else shape.queue
        for index, (packet, entered, leaves, *_) in enumerate(waiting):
            assert old is not None and old.rate is not None
            self._enqueue(packet, entered, len(packet) if index else (leaves - now) * old.rate)

    def drop_old_periods(self) -> None:
        """Drops the periods that are over, and of which nothing is left in the queue."""
        oldest = self._queue[0][1] if self._queue else math.inf
        self.periods = [period for period in self.periods if period.until >= oldest]

    def set_backlog(self, backlog: int, now: float, moved: bool = False) -> None:
        """The driver's word on what the far end has not taken, and whether it has just taken some."""
        if moved or not backlog or not self.backlog:
            self._stuck_since = now if backlog else math.inf
        self.backlog, self.is_clear = backlog, False

    def close(self, now: float) -> None:
        self._queue += [(packet, entered, now, now, now, []) for packet, entered, *_ in self._take_queue(now)]
        self._advance(now)
        self.frames = self._queued_bytes = self._held_bytes = self.backlog = 0
        self._skipped, self._stuck_since, self._on_due, self.is_clear = None, math.inf, _ignore, False

    def _enqueue(self, packet: bytes, entered: float, unsent: float) -> None:
        """Decides when the frame leaves, and what then becomes of it."""
        shape, size, leaves = self.shape or _NO_SHAPE, len(packet), self._free_at
        leaves = self._free_at = (leaves if leaves > entered else entered) + unsent / self._rate
        self._drawn += 1
        if self._skips_queue_below:  # nothing is drawn
            first = last = leaves + shape.delay
            events = [self._scheduler.after_a_hop(first, self._on_due, packet)]
            self._held_bytes += size
        else:
            lost, dues = self._draw_fate(leaves, shape)
            first, last = min(dues), max(dues)
            if lost:
                events = [self._scheduler.after_a_hop(leaves, self._on_due, b"")]
            else:
                events = [self._scheduler.after_a_hop(due, self._on_due, packet) for due in dues]
                self._held_bytes += size * len(dues)
        self.frames += len(events)
        self._queue.append((packet, entered, leaves, first, last, events))
        self._queued_bytes += size
        if self._queued_bytes >= shape.queue or self._held_bytes >= IN_FLIGHT:
            self.is_clear = False

    def _draw_fate(self, leaves: float, shape: Shape) -> tuple[bool, list[float]]:
        """Whether the latest frame is lost, and when each of its copies is due."""
        chance, spread = self._draw("")
        lost, spreads, dues = chance < shape.loss, [spread], []
        if shape.duplicate and not lost and (again := self._draw(" again"))[0] < shape.duplicate:
            spreads.append(again[1])
        for spread in spreads:
            due = leaves + max(0.0, shape.delay + shape.jitter * (2 * spread - 1))
            dues.append(due if shape.reorder else max(due, self._last_due))
            if not lost:
                self._last_due = dues[-1]
        return lost, dues

    def _take_queue(self, now: float) -> list[_Queued]:
        """Takes back the frames that have yet to leave, and their draws."""
        self._advance(now)
        waiting, self._free_at, self._last_due = list(self._queue), now, -math.inf
        self._queue.clear()
        self._drawn -= len(waiting)
        self._queued_bytes = 0
        for *_, events in waiting:
            for event in events:
                self.release(event[2], now)
                self._scheduler.cancel(event)
        return waiting

    def _advance(self, now: float) -> None:
        """Counts the frames that have left by now, whose times are then final."""
        queue = self._queue
        if not queue and self._free_at > now and self._skipped:  # it is still being sent
            packet, due = self._skipped[2], self._free_at + self._delay
            self._period.total -= due - self._skipped_at
            self._queued_bytes = len(packet)
            queue.append((packet, self._skipped_at, self._free_at, due, due, [self._skipped]))
        while queue and queue[0][2] <= now:
            packet, entered, _, first, last, _ = queue.popleft()
            self._queued_bytes -= len(packet)
            period, held = self._period, last - entered
            if period.since > entered:
                period = self._period_at(entered)
            period.total += held
            if held > period.longest:
                period.longest = held
            if first - entered < period.shortest:
                period.shortest = first - entered

    def _period_at(self, time: float) -> ShapePeriod:
        return next(period for period in reversed(self.periods) if period.since <= time)

    def _draw(self, purpose: str) -> tuple[float, float]:
        """Two numbers in [0, 1). A hash of a counter, since random.Random would cost each shaper 2.5 kB."""
        digest = blake2b(f"{self._name} {self._drawn}{purpose}".encode(), digest_size=_TWO_DRAWS.size).digest()
        first, second = _TWO_DRAWS.unpack(digest)
        return (first >> 11) / 2**53, (second >> 11) / 2**53


_NO_SHAPE = Shape()


def _ignore(packet: bytes, now: float) -> None:
    """Stands in for the driver on a link that is down, so that the shaper keeps no dead node alive."""


class LinkShapers(dict[int, LinkShaper]):
    """The shapers that leave one address, by link. One that nothing has happened to is not made."""

    __slots__ = ("_name",)

    def __init__(self, name: str = "") -> None:
        self._name = name

    def __missing__(self, link: int) -> LinkShaper:
        shaper = self[link] = LinkShaper(f"{self._name} {link}")
        return shaper
