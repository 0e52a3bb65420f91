"""The source's half of delivery: starts messages, listens to replies, and keeps time.

What always holds:
- Every message that is submitted comes back as an event exactly once, and is confirmed only by a
  DELIVERED reply that its mode believes.
- Long messages have a window of their own, so they never hold up short ones.
- Only silence counts against a message: not time in the window's queue, nor time for which the machine
  kept this node from running.
"""

import math

from ejnode.protocol.compass import Compass
from ejnode.protocol.events import Tray
from ejnode.protocol.flights import FLIGHTS, BroadcastFlight, FailoverFlight, Flight, Sending
from ejnode.protocol.frames import BLOCKED, BUSY, CONGESTED, DELIVERED, HELD, STORED, Echo, Reply
from ejnode.protocol.limits import CHUNK, CHUNK_WINDOW, TIMEOUT, TRANSFERS, WINDOW
from ejnode.protocol.retrying import Retries
from ejnode.protocol.terms import BROADCAST
from ejnode.protocol.windows import Window

_LARGE_IDS = 1 << 39
"""Long messages are numbered from this far above the short ones."""
_GRAIN = 0.01
"""A review looks at every chunk, so deadlines that lie closer than this share one."""
_GRACE = 1.0
"""Seconds for which a traced message whose outcome is known waits to hear of its other paths."""


class Sender:
    def __init__(self, me: int, compass: Compass, tray: Tray, first_id: int) -> None:
        self.under_way = 0
        """Messages that have left and are not yet finished."""
        self._me = me
        self._compass = compass
        self._count = compass.trees.count
        self._tray = tray
        self._small = Window(WINDOW, first_id)
        self._large = Window(TRANSFERS, first_id + _LARGE_IDS)
        self._retries = Retries(tray)
        self._usual_patience = min(_GRACE, TIMEOUT / self._count)
        self._slowest = 0.0
        """The longest recent round trip."""
        self._review_at = math.inf
        """No chunk's patience can run out before this."""
        self._lost_time = 0.0
        """For how long the node was kept from running since the last review."""

    def submit(self, s: Sending, now: float) -> None:
        mode, size = s.terms.mode, len(s.payload)
        s.source = self._me
        headings = self._compass.headings(self._compass.network.offset(s.destination, self._me))
        if mode == "single":
            tree = s.terms.tree
            headings = tuple(h for h in headings if h.tree == tree) if tree else headings[:1]
        s.headings = headings
        if size > CHUNK:
            window, s.cost, s.chunks = self._large, 1, -(-size // CHUNK)
        else:
            copies = WINDOW // 32 if mode == BROADCAST else 1 if mode == "failover" else len(headings)
            window, s.cost = self._small, copies * (1 + (size >> 11))
        if not window.waiting and window.admit(s):
            self.under_way += 1
            self._launch(s, now)
        else:
            window.waiting[s] = None

    def hear(self, reply: Reply, now: float) -> None:
        s = self._small.active.get(reply.id) or self._large.active.get(reply.id)
        if s is None or (flight := s.flights.get(reply.chunk)) is None:
            return
        last = flight.outcomes.get(reply.tree, reply)
        if last is not None and (last is reply or last.status != HELD):
            return
        if type(flight) is not Flight and not flight.believes(reply):
            return
        flight.outcomes[reply.tree] = reply
        if s.decisive is not None:
            self._linger(s, flight, now)
        elif reply.status <= STORED:
            self._confirm(s, flight, reply, now)
        elif reply.status in (CONGESTED, BUSY):
            self._retries.park(s, flight, now)
        elif reply.status == BLOCKED and flight.move_on(s, self._tray):
            flight.quiet_since = now
        elif flight.is_hopeless(s):
            self._decide(s, flight, flight.refusal(), now)

    def hear_echo(self, echo: Echo, now: float) -> None:
        s = self._small.active.get(echo.id) or self._large.active.get(echo.id)
        if s is None or not isinstance(flight := s.flights.get(echo.chunk), BroadcastFlight):
            return
        s.reached += echo.reached
        s.silent |= echo.silent
        if flight.hear(echo).status == CONGESTED:
            self._retries.park(s, flight, now)
        elif all(outcome is not None and outcome.status == HELD for outcome in flight.outcomes.values()):
            s.confirmed_chunks += 1
            if s.confirmed_chunks == s.chunks:
                s.spent = flight.quiet_since if s.silent else math.inf
                self._decide(s, flight, "timeout" if s.silent else None if s.reached else "blocked", now)
            else:
                self._advance(s, flight, now)

    def tick(self, now: float, late: float) -> None:
        self._slowest *= 0.98
        for s, flight in self._retries.tick(now):
            if s.flights and s.decisive is None:
                self._expire(s, flight, now)
        self._lost_time += late
        self._review_at += late
        if now >= self._review_at:
            self._review(now)
        if self.under_way:
            self._tray.wake_at(min(self._review_at, now + self._tray.tick))  # ticks between measure the lost time
        else:
            self._review_at, self._lost_time = math.inf, 0.0

    def abandon(self, reason: str, now: float) -> None:
        for window in self._small, self._large:
            for s in [*window.waiting, *window.active.values()]:
                self.cancel(s, reason, now)

    def cancel(self, s: Sending, reason: str, now: float) -> None:
        window = self._small if s.chunks == 1 else self._large
        if s in window.waiting:
            del window.waiting[s]
            s.reason, s.ended = reason, now
            self._tray.events.append(s)
        elif s.id in window.active:
            if s.decisive is None:
                s.reason, s.ended = reason, now
                if s.chunks == 1 and s.flights[0].is_spent(s):
                    s.spent = s.flights[0].quiet_since
                self._retries.settle(s, list(s.flights.values()), now)
            self._finish(s, now)

    def _review(self, now: float) -> None:
        lost, self._lost_time, self._review_at = self._lost_time, 0.0, math.inf
        for s in [*self._small.active.values(), *self._large.active.values()]:
            next_look = now + self._least_patience(s.terms.timeout)
            for flight in list(s.flights.values()):
                waits_its_turn = flight.parked and s.terms.timeout is None and s.decisive is None
                if not waits_its_turn and flight.chunk in s.flights:
                    flight.quiet_since = min(now, flight.quiet_since + lost)
                    next_look = min(next_look, self._check(s, flight, now))
            self._review_at = min(self._review_at, max(next_look, now + _GRAIN))

    def _launch(self, s: Sending, now: float) -> None:
        """Puts as many chunks under way as the message may have."""
        terms, flights = s.terms, s.flights
        for chunk in range(s.launched_chunks, s.chunks):
            flight = flights[chunk] = FLIGHTS[terms.mode](chunk, now, now, {})
            s.launched_chunks = chunk + 1
            flight.begin(s, self._tray)
            if len(flights) == CHUNK_WINDOW:
                break
        review_at = now + (self._usual_patience if terms.timeout is None else self._least_patience(terms.timeout))
        if review_at < self._review_at:
            self._review_at = review_at
            self._tray.wake_at(review_at)

    def _confirm(self, s: Sending, flight: Flight, reply: Reply, now: float) -> None:
        rerouted = type(flight) is FailoverFlight and len(flight.outcomes) > 1
        if now - flight.began > self._slowest and not rerouted and not flight.retries:
            self._slowest = now - flight.began
        s.confirmed_chunks += 1
        if reply.status == DELIVERED:
            self._decide(s, flight, None, now)
        elif s.confirmed_chunks == s.chunks:
            # Each chunk was stored, yet none completed the message: they went to different lives of the node.
            self._decide(s, flight, "destination restarted", now)
        else:
            if rerouted:  # the next chunks start on the tree that worked
                s.headings = sorted(s.headings, key=lambda heading: heading.tree != reply.tree)
            self._advance(s, flight, now)

    def _advance(self, s: Sending, settled: Flight, now: float) -> None:
        del s.flights[settled.chunk]
        self._retries.settle(s, [settled], now)
        self._launch(s, now)

    def _check(self, s: Sending, flight: Flight, now: float) -> float:
        """Acts if a chunk has met silence for too long, and tells when its patience will next run out."""
        if now >= flight.quiet_since + self._patience(s, flight):
            if s.decisive is not None or not flight.move_on(s, self._tray):
                self._expire(s, flight, now)
                return math.inf
            flight.quiet_since = now
        return flight.quiet_since + self._patience(s, flight)

    def _least_patience(self, timeout: float | None) -> float:
        """What any mode allows at the least, whatever may happen to the chunk."""
        return timeout / self._count if timeout else self._usual_patience

    def _patience(self, s: Sending, flight: Flight) -> float:
        """Seconds of silence after which something must be done about a chunk."""
        timeout, mode = s.terms.timeout, s.terms.mode
        if s.decisive is not None:
            return timeout or _GRACE + 4 * self._slowest
        if mode == BROADCAST:
            return math.inf  # the relay keeps the time, and always echoes
        if mode != "failover":
            return timeout or max(TIMEOUT, 4 * self._slowest)
        share = timeout / self._count if timeout else max(TIMEOUT / self._count, 2 * self._slowest)
        if len(flight.outcomes) < self._count:
            return share
        # On the last tree, wait out what refusals have left of the whole timeout.
        return max(share, (timeout or TIMEOUT) - (flight.quiet_since - flight.began))

    def _expire(self, s: Sending, flight: Flight, now: float) -> None:
        if s.decisive is None:
            s.decisive, s.ended = flight, now
            s.spent = flight.quiet_since if flight.is_spent(s) else math.inf
            s.reason = flight.refusal((CONGESTED, BUSY)) if flight.parked else "timeout"
            self._retries.settle(s, list(s.flights.values()), now)
        self._finish(s, now)

    def _decide(self, s: Sending, flight: Flight, reason: str | None, now: float) -> None:
        s.decisive, s.reason, s.ended = flight, reason, now
        if self._retries.lines:
            self._retries.settle(s, list(s.flights.values()), now)
        if s.terms.trace and s.terms.mode != BROADCAST:
            s.flights = {flight.chunk: flight}
            if s.terms.timeout is None:
                flight.quiet_since = now
            self._linger(s, flight, now)
        else:
            self._finish(s, now)

    def _linger(self, s: Sending, flight: Flight, now: float) -> None:
        outcomes = flight.outcomes.values()
        if s.reason is not None and any(outcome and outcome.status == DELIVERED for outcome in outcomes):
            s.reason, s.ended = None, now
        if None not in outcomes:
            self._finish(s, now)

    def _finish(self, s: Sending, now: float) -> None:
        window = self._small if s.chunks == 1 else self._large
        window.release(s)
        self.under_way -= 1
        s.flights.clear()
        self._tray.events.append(s)
        while window.waiting and window.admit(next(iter(window.waiting))):
            self.under_way += 1
            self._launch(window.waiting.popitem(last=False)[0], now)
