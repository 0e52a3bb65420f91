"""The source's half of delivery: starts messages, listens to replies, and keeps time.

What always holds:
- Every message that is submitted comes back as an event exactly once, and is confirmed only by a
  DELIVERED reply that its mode believes.
- Long messages have a window of their own, so they never hold up short ones.
- Only silence counts against a message: not time in the window's queue, nor time for which the machine
  kept the network from running.
- Deadlines are met exactly, yet a chunk that is answered in time never sets a timer: a review, as often as the
  least patience requires, lists those that will run out before the next.
"""

import heapq
import math

from ejnode.protocol.compass import Compass
from ejnode.protocol.events import Tray
from ejnode.protocol.flights import FLIGHTS, LINGERING, PARKED, BroadcastFlight, Context, Flight, Sending
from ejnode.protocol.frames import BLOCKED, BUSY, CONGESTED, DELIVERED, HELD, STORED, Echo, Reply
from ejnode.protocol.limits import CHUNK, RECENT, TIMEOUT, TRANSFERS, WINDOW
from ejnode.protocol.pace import Pace
from ejnode.protocol.retrying import Retries
from ejnode.protocol.terms import BROADCAST
from ejnode.protocol.windows import Window

_LARGE_IDS = 1 << 39
"""Long messages are numbered from this far above the short ones."""
_SHORTEST_REVIEW = 1e-6


class Sender:
    __slots__ = (
        "_compass", "_context", "_expiring", "_large", "_lately", "_lately_until", "_lost", "_me", "_retries",
        "_review_at", "_small", "_tray", "_usual_patience", "under_way",
    )  # fmt: skip

    def __init__(self, me: int, compass: Compass, tray: Tray, first_id: int) -> None:
        self.under_way = 0
        """Messages that have left and are not yet finished."""
        self._me = me
        self._compass = compass
        self._tray = tray
        self._context = Context(tray, compass.trees.count, compass.depth)
        self._small = Window(WINDOW, first_id)
        self._large = Window(TRANSFERS, first_id + _LARGE_IDS)
        self._retries = Retries(self._context)
        self._usual_patience = min(1.0, TIMEOUT / compass.trees.count)
        self._lately, self._lately_until = 0.0, -math.inf
        """The longest round trip in the current stretch of RECENT seconds, and when that ends."""
        self._review_at = math.inf
        self._expiring: list[tuple[float, int, int]] = []
        """A heap of the deadlines before the next review, each with its message's id and its chunk."""
        self._lost = 0.0
        """All the time that the machine has taken from the network."""

    def submit(self, s: Sending, now: float) -> None:
        mode, size = s.terms.mode, len(s.payload)
        s.source = self._me
        headings = self._compass.headings(self._compass.network.offset(s.destination, self._me))
        if mode == "single":
            tree = s.terms.tree
            headings = tuple(h for h in headings if h.tree == tree) if tree else headings[:1]
        s.headings = headings
        if size > CHUNK:
            window, s.cost, s.chunks, s.pace = self._large, 1, -(-size // CHUNK), Pace(mode == BROADCAST)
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
        if flight.state is LINGERING:
            self._linger(s, flight, now)
        elif reply.status <= STORED:
            self._confirm(s, flight, reply, now)
        elif reply.status in (CONGESTED, BUSY):
            self._park(s, flight, now)
        elif not (reply.status == BLOCKED and flight.move_on(s, self._context, now)) and flight.is_hopeless(s):
            self._decide(s, flight, flight.refusal(), now)

    def hear_echo(self, echo: Echo, now: float) -> None:
        s = self._small.active.get(echo.id) or self._large.active.get(echo.id)
        if s is None:
            return
        s.reached += echo.reached
        if not isinstance(flight := s.flights.get(echo.chunk), BroadcastFlight):
            return
        if echo.silent:
            s.shortfall = "timeout"
        if flight.hear(echo).status == CONGESTED:
            self._park(s, flight, now)
        elif all(outcome is not None and outcome.status == HELD for outcome in flight.outcomes.values()):
            if s.pace is not None and not s.shortfall:
                s.pace.confirmed(now - flight.left, now)
            self._settle_broadcast(s, flight, now)

    def tick(self, now: float, lost: float) -> None:
        """`lost` is how much of the time since the last tick the machine took."""
        self._lost += lost
        if now >= self._review_at:
            self._review(now)
        while self._expiring and self._expiring[0][0] <= now:
            _, id_, chunk = heapq.heappop(self._expiring)
            s = self._small.active.get(id_) or self._large.active.get(id_)
            if s is not None and chunk in s.flights:
                self._check(s, s.flights[chunk], now)
        for s, flight in self._retries.tick(now):
            if flight.chunk in s.flights and flight.state is PARKED:
                self._decide(s, flight, flight.refusal((CONGESTED, BUSY)), now, linger=False)
        for s in list(self._large.active.values()):
            if s.decisive is None and s.pace is not None:
                if lost:
                    s.pace.hold_back(now)
                self._launch(s, now)
        if self.under_way:
            self._tray.wake_at(self._expiring[0][0] if self._expiring else math.inf)
            self._tray.wake_at(self._review_at)
        else:
            self._review_at = math.inf
            self._expiring.clear()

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
        elif s.id in window.active and s.decisive is None:
            self._decide(s, None, reason, now, linger=False)
        elif s.id in window.active:
            self._finish(s, now)

    def _launch(self, s: Sending, now: float) -> None:
        """Puts as many chunks under way as the message may have."""
        terms, flights, pace = s.terms, s.flights, s.pace
        for chunk in range(s.launched_chunks, s.chunks):
            if pace is not None:
                if (due := pace.next_departure(len(flights))) > now:
                    self._tray.wake_at(due)
                    break
                pace.departed(now)
            flight = flights[chunk] = FLIGHTS[terms.mode](chunk, now, now, self._lost, {})
            s.launched_chunks = chunk + 1
            flight.begin(s, self._context, now)
        review_at = now + (self._usual_patience if terms.timeout is None else self._least_patience(terms.timeout))
        if review_at < self._review_at:
            self._review_at = review_at
            self._tray.wake_at(review_at)

    def _confirm(self, s: Sending, flight: Flight, reply: Reply, now: float) -> None:
        trip = now - (flight.left if type(flight) is Flight else flight.departure(reply.tree))
        if trip > self._lately or now > self._lately_until:
            self._learn(trip, now)
        s.confirmed_chunks += 1
        if reply.status == DELIVERED:
            self._decide(s, flight, None, now)
        elif s.pace is None or s.confirmed_chunks == s.chunks:
            # Each chunk was stored, yet none completed the message: they went to different lives of the node.
            self._decide(s, flight, "destination restarted", now)
        else:
            if s.terms.mode == "failover" and len(flight.outcomes) > 1:  # the next chunks start on the tree that worked
                s.headings = sorted(s.headings, key=lambda heading: heading.tree != reply.tree)
            s.pace.confirmed(trip, now)
            self._advance(s, flight, now)

    def _learn(self, trip: float, now: float) -> None:
        """Only a confirmation makes a round trip less recent, so that silence never shortens a timeout."""
        if now > self._lately_until:
            self._context.slowest = self._lately if now < self._lately_until + RECENT else 0.0
            self._lately_until = now + RECENT
        self._lately = trip
        self._context.slowest = max(self._context.slowest, trip)

    def _park(self, s: Sending, flight: Flight, now: float) -> None:
        self._retries.park(s, flight, now)
        self._watch(s, flight)
        if s.pace is not None:
            s.pace.refused(now)

    def _advance(self, s: Sending, settled: Flight, now: float) -> None:
        del s.flights[settled.chunk]
        self._retries.settle(s, [settled], now)
        self._launch(s, now)

    def _settle_broadcast(self, s: Sending, flight: Flight, now: float) -> None:
        """Whatever became of one chunk, the others go on: most nodes may have had it."""
        s.confirmed_chunks += 1
        if s.confirmed_chunks < s.chunks:
            self._advance(s, flight, now)
        else:
            self._decide(s, flight, s.shortfall or (None if s.reached else "blocked"), now)

    def _least_patience(self, timeout: float | None) -> float:
        """What any mode allows at the least, whatever may happen to the chunk."""
        return max(timeout / self._context.trees, _SHORTEST_REVIEW) if timeout else self._usual_patience

    def _review(self, now: float) -> None:
        active = [*self._small.active.values(), *self._large.active.values()]
        self._review_at = now + min((self._least_patience(s.terms.timeout) for s in active), default=math.inf)
        self._expiring.clear()
        for s in active:
            for flight in s.flights.values():
                flight.credit(self._lost, now)
                self._watch(s, flight)

    def _watch(self, s: Sending, flight: Flight) -> None:
        deadline = flight.deadline(s, self._context)
        if deadline < self._review_at:
            heapq.heappush(self._expiring, (deadline, s.id, flight.chunk))
            self._tray.wake_at(deadline)

    def _check(self, s: Sending, flight: Flight, now: float) -> None:
        """Acts if a chunk has met silence for too long."""
        flight.credit(self._lost, now)
        if now < flight.deadline(s, self._context):
            self._watch(s, flight)
        elif flight.state is LINGERING:
            self._finish(s, now)
        elif flight.move_on(s, self._context, now):
            self._watch(s, flight)
        elif s.terms.mode == BROADCAST:
            s.shortfall = s.shortfall or "congested"
            self._settle_broadcast(s, flight, now)
        else:
            reason = flight.refusal((CONGESTED, BUSY)) if flight.state is PARKED else "timeout"
            self._decide(s, flight, reason, now, linger=False)

    def _decide(self, s: Sending, flight: Flight | None, reason: str | None, now: float, linger: bool = True) -> None:
        s.decisive, s.reason, s.ended = flight, reason, now
        if reason is not None:
            s.spent = min((unconfirmed.spent(s) for unconfirmed in s.flights.values()), default=math.inf)
        if self._retries.lines:
            self._retries.settle(s, list(s.flights.values()), now)
        if s.terms.trace and linger and flight is not None and s.terms.mode != BROADCAST:
            s.flights = {flight.chunk: flight}
            flight.enter(LINGERING, s, now)
            self._watch(s, flight)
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
