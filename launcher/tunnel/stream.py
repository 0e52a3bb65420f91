"""One end of an ordered, reliable byte stream, over messages that may be lost, repeated or overtaken. It has no I/O.

What always holds:
- Segments are handed on once each, in order. Only a reset, after RESET_GRACE, may go ahead of its turn.
- Only the other end's acknowledgement frees a segment. A receipt would not do: one is also given for bytes that a
  liar has changed, or that died with a worker.
- At most WINDOW segments, and the two that end a stream, are unacknowledged. An end acknowledges a segment only when it
  has handed it on, so a slow reader holds the writer back.
- Silence sends only an empty probe. Data is sent again only when something that left after it has arrived, so neither
  a slow link nor a missing path is flooded with copies.
"""

import math
from dataclasses import dataclass

from launcher.tunnel.segments import MAX_DATA, NUMBERED, Kind, Segment

WINDOW = 32
RESET_GRACE = 1.0
"""Seconds for which a reset waits for the data before it to be read."""
STALLED_AFTER = 2.0
_LEAST_IN_FLIGHT = 32 * 1024
_RATE_MEMORY = 1.0
"""Beyond the least, as many bytes may be in flight as were acknowledged in about so many seconds, plus two of the
shortest round trips. So a long path fills, and a slow one queues little."""
_ACK_EVERY = 8
_ACK_DELAY = 0.005
_LONGEST_ACK_DELAY = 0.2
_FIRST_ROUND_TRIP = 0.05
_BACK_OFF = 1.25
_LONGEST_PAUSE = 1.0


@dataclass(slots=True)
class _Unacknowledged:
    kind: Kind
    data: bytes
    sent: float | None = None
    """None while it is due to be sent."""
    arrived: bool = False


class StreamEnd:
    def __init__(self, peer: int) -> None:
        """`peer` is what the other end is called in a segment."""
        self.handed_on = 0
        """Bytes that have come, and been taken."""
        self.reset_at = math.inf
        """When the other end's reset will wait no longer."""
        self._peer = peer
        self._unacknowledged: dict[int, _Unacknowledged] = {}
        self._next = self._in_flight = 0
        self._recent_bytes = self._recent_at = 0.0
        self._round_trip = self._shortest_trip = _FIRST_ROUND_TRIP
        self._echoed = -math.inf
        self._probe_at = self._waiting_since = math.inf
        self._pause = 0.0
        self._held: dict[int, Segment] = {}
        self._taken = self._told = 0
        self._heard = -math.inf
        self._ack_at = math.inf

    @property
    def alarm(self) -> float:
        """When `due` must be called again, if nothing else happens."""
        return min(self._ack_at, self._probe_at)

    def room(self, now: float) -> int:
        """How many bytes the next segment may have; 0 until an acknowledgement makes room."""
        limit = _LEAST_IN_FLIGHT + int(self._recent(now))
        full = len(self._unacknowledged) >= WINDOW or self._in_flight >= limit
        return 0 if full else min(MAX_DATA, limit // _ACK_EVERY)

    def put(self, kind: Kind, data: bytes, now: float) -> None:
        """Adds to what goes to the other end. Data needs `room`, and an end or a reset does not."""
        if not self._unacknowledged:
            self._moved(now)
        self._unacknowledged[self._next] = _Unacknowledged(kind, data)
        self._next += 1
        self._in_flight += len(data)

    def peek(self) -> Segment | None:
        """The next segment in order, if it has come."""
        return self._held.get(self._taken)

    def take(self, now: float) -> None:
        """Says that the next segment has been handed on."""
        self.handed_on += len(self._held.pop(self._taken).data)
        self._taken += 1
        self._acknowledge(now, at_once=self._taken - self._told >= _ACK_EVERY)

    def hear(self, segment: Segment, now: float) -> None:
        self._on_acknowledgement(segment, now)
        if segment.kind is Kind.ACK:
            return
        self._heard = max(self._heard, segment.sent)
        self._acknowledge(now, at_once=segment.kind is Kind.PROBE)
        if segment.kind in NUMBERED and segment.number >= self._taken:
            self._held.setdefault(segment.number, segment)
            if segment.kind is Kind.RESET:
                self.reset_at = min(self.reset_at, now + RESET_GRACE)

    def due(self, now: float) -> list[Segment]:
        """What to send now. Each carries the acknowledgement, so an ACK goes only when nothing else does."""
        leaving = []
        for number, entry in self._unacknowledged.items():
            if entry.sent is None and not entry.arrived:
                entry.sent = now
                leaving.append((entry.kind, number, entry.data))
        if now >= self._probe_at:
            self._pause = min(_BACK_OFF * self._pause, _LONGEST_PAUSE)
            self._probe_at = now + self._pause
            leaving = leaving or [(Kind.PROBE, 0, b"")]
        if not leaving and now < self._ack_at:
            return []
        self._ack_at, self._told = math.inf, self._taken
        held = sum(1 << number - self._taken for number in self._held)
        return [
            Segment(self._peer, kind, number, now, self._taken, held, self._heard, data)
            for kind, number, data in leaving or [(Kind.ACK, 0, b"")]
        ]

    def has_arrived(self, number: int) -> bool:
        return number not in self._unacknowledged or self._unacknowledged[number].arrived

    def stalled_since(self, now: float) -> float | None:
        """Since when it has waited in vain for the network, if that is long. A slow reader is no stall."""
        return self._waiting_since if now - self._waiting_since > STALLED_AFTER + self._round_trip else None

    def _on_acknowledgement(self, ack: Segment, now: float) -> None:
        news, moved = ack.echo > self._echoed, False
        if news and self._unacknowledged:
            self._time_round_trip(now - ack.echo)
        self._echoed = max(self._echoed, ack.echo)
        overtaken = ack.echo - self._round_trip / 4  # what left only a little earlier may just be on a slower path
        for number, entry in list(self._unacknowledged.items()):
            if number < ack.taken:
                self._free(number, now)
                moved = True
            elif not entry.arrived and ack.held >> number - ack.taken & 1:
                entry.arrived = moved = True
            elif not entry.arrived and entry.sent is not None and entry.sent < overtaken:
                entry.sent = None
                self._probe_soon(now)
        if not self._unacknowledged:
            self._probe_at = self._waiting_since = math.inf
        elif moved:
            self._moved(now)
        elif news and all(entry.arrived for entry in self._unacknowledged.values()):
            self._waiting_since = now

    def _time_round_trip(self, sample: float) -> None:
        if self._echoed == -math.inf:
            self._round_trip = self._shortest_trip = sample
        self._round_trip += (sample - self._round_trip) / 4
        self._shortest_trip = min(self._shortest_trip, sample)

    def _free(self, number: int, now: float) -> None:
        size = len(self._unacknowledged.pop(number).data)
        self._in_flight -= size
        self._recent_bytes, self._recent_at = self._recent(now) + size, now

    def _recent(self, now: float) -> float:
        memory = _RATE_MEMORY + 2 * self._shortest_trip
        return self._recent_bytes and self._recent_bytes * math.exp((self._recent_at - now) / memory)

    def _moved(self, now: float) -> None:
        self._waiting_since = now
        self._probe_soon(now)

    def _probe_soon(self, now: float) -> None:
        self._pause = min(2 * (self._round_trip + _ACK_DELAY), _LONGEST_PAUSE)
        self._probe_at = now + self._pause

    def _acknowledge(self, now: float, at_once: bool) -> None:
        """A short wait lets the software's answer carry the acknowledgement, which halves the messages."""
        delay = min(max(_ACK_DELAY, self._round_trip / 2), _LONGEST_ACK_DELAY)
        self._ack_at = min(self._ack_at, now if at_once else now + delay)
