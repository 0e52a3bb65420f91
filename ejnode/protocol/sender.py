"""The source's half of delivery: starts messages, listens to replies, and keeps time.

What always holds:
- Every message that is submitted comes back as an event exactly once, and is confirmed only by a
  DELIVERED reply that its mode finds authentic.
- Long messages have a window of their own, so they never hold up short ones.
- Only silence counts against a message: not time in the window's queue, nor time for which the machine
  kept the network from running.
- Deadlines are met exactly, yet a chunk that is answered in time never sets a timer: a review, as often as the
  shortest allowed silence requires, lists those that will run out before the next.
"""

import heapq
import math
from collections.abc import Sequence

from ejnode.protocol.chunk_pacing import ChunkPacer
from ejnode.protocol.delivery_modes import (
    AWAITING_RETRY,
    AWAITING_TRACE,
    CHUNK_TYPES,
    NO_TREE,
    BroadcastChunk,
    OutgoingMessage,
    PendingChunk,
    RoutedChunk,
    SenderState,
)
from ejnode.protocol.frames import BLOCKED, BUSY, CONGESTED, DELIVERED, HELD, STORED, Echo, Reply
from ejnode.protocol.limits import CHUNK, RECENT, TIMEOUT, TRANSFERS, WINDOW
from ejnode.protocol.outbox import Outbox
from ejnode.protocol.retries import RetryQueues
from ejnode.protocol.send_options import BROADCAST
from ejnode.protocol.send_window import SendWindow
from ejnode.protocol.tree_cache import SourceRoute, TreeCache

_LARGE_IDS = 1 << 39
"""Long messages are numbered from this far above the short ones."""
_SHORTEST_REVIEW = 1e-8
"""Still enough to move a clock that has run for years."""


class Sender:
    __slots__ = (
        "_expiring",
        "_large",
        "_lately",
        "_lately_until",
        "_lost",
        "_me",
        "_outbox",
        "_retries",
        "_review_at",
        "_small",
        "_state",
        "_tree_cache",
        "_turns",
        "_usual_silence",
        "under_way",
    )  # fmt: skip

    def __init__(self, me: int, tree_cache: TreeCache, outbox: Outbox, first_id: int) -> None:
        self.under_way = 0
        """Messages that have left and are not yet finished."""
        self._me = me
        self._tree_cache = tree_cache
        self._outbox = outbox
        self._state = SenderState(outbox, tree_cache.trees.count, tree_cache.depth)
        self._small = SendWindow(WINDOW, me, first_id)
        self._large = SendWindow(TRANSFERS, me, first_id + _LARGE_IDS)
        self._retries = RetryQueues(self._state)
        self._usual_silence = min(1.0, TIMEOUT / tree_cache.trees.count)
        self._lately, self._lately_until = 0.0, -math.inf
        """The longest round trip in the current stretch of RECENT seconds, and when that ends."""
        self._review_at = math.inf
        self._expiring: list[tuple[float, int, int]] = []
        """A heap of the deadlines before the next review, each with its message's id and its chunk."""
        self._turns = 0
        self._lost = 0.0
        """All the time that the machine has taken from the network."""

    def submit(self, s: OutgoingMessage, now: float) -> None:
        mode, tree, size = s.options.mode, s.options.tree, len(s.payload)
        s.source = self._me
        if mode not in CHUNK_TYPES:
            routes: Sequence[SourceRoute] = NO_TREE
        else:
            orders = self._tree_cache.route_orders(self._tree_cache.network.offset(s.destination, self._me))
            routes = orders[0] if len(orders) == 1 else orders[self._take_turn(s) % len(orders)]
            if not tree:
                routes = routes[:1] if mode == "single" else routes
            elif mode == "failover":
                routes = sorted(routes, key=lambda route: route.tree != tree)
            else:
                routes = [route for route in routes if route.tree == tree]
        s.routes = routes
        if size > CHUNK:
            window, s.cost, s.chunks, s.pacer = self._large, 1, -(-size // CHUNK), ChunkPacer(mode == BROADCAST)
        else:
            copies = WINDOW // 32 if mode == BROADCAST else 1 if mode == "failover" else len(routes)
            window, s.cost = self._small, copies * (1 + (size >> 11))
        if window.offer(s):
            self.under_way += 1
            self._launch(s, now)

    def on_reply(self, reply: Reply, now: float) -> None:
        s = self._small.active.get(reply.id) or self._large.active.get(reply.id)
        if s is None or (pending := s.pending_chunks.get(reply.chunk)) is None:
            return
        last = pending.outcomes.get(reply.tree, reply)
        if last is not None and (last is reply or last.status != HELD):
            return
        if type(pending) is not PendingChunk and not pending.is_authentic(s, reply):
            return
        pending.outcomes[reply.tree] = reply
        if pending.state is AWAITING_TRACE:
            self._await_trace(s, pending, now)
        elif reply.status <= STORED:
            self._confirm(s, pending, reply, now)
        elif reply.status in (CONGESTED, BUSY):
            self._queue_retry(s, pending, now)
        elif not (reply.status == BLOCKED and pending.try_next_tree(s, self._state, now)) and pending.cannot_succeed(s):
            self._decide(s, pending, pending.refusal(), now)

    def on_echo(self, echo: Echo, now: float) -> None:
        s = self._small.active.get(echo.id) or self._large.active.get(echo.id)
        if s is None:
            return
        # An echo counts all that its copy has ever reached, so one that comes again adds nothing.
        counts = s.reached_by_copy = s.reached_by_copy or {}
        if (more := echo.reached - counts.get((echo.tree, echo.chunk), 0)) > 0:
            counts[echo.tree, echo.chunk] = echo.reached
            s.reached += more
        if not isinstance(pending := s.pending_chunks.get(echo.chunk), BroadcastChunk):
            return
        if echo.silent:
            s.shortfall = "timeout"
        if pending.on_echo(echo).status == CONGESTED:
            self._queue_retry(s, pending, now)
        elif all(outcome is not None and outcome.status == HELD for outcome in pending.outcomes.values()):
            if s.pacer is not None and not s.shortfall:
                s.pacer.confirmed(now - pending.left, now)
            self._settle_broadcast(s, pending, now)

    def tick(self, now: float, lost: float) -> None:
        """`lost` is how much of the time since the last tick the machine took."""
        self._lost += lost
        if now >= self._review_at:
            self._review(now)
        while self._expiring and self._expiring[0][0] <= now:
            _, id_, chunk = heapq.heappop(self._expiring)
            s = self._small.active.get(id_) or self._large.active.get(id_)
            if s is not None and chunk in s.pending_chunks:
                self._check(s, s.pending_chunks[chunk], now)
        for s, pending in self._retries.tick(now):
            if pending.chunk in s.pending_chunks and pending.state is AWAITING_RETRY:
                self._decide(s, pending, pending.refusal((CONGESTED, BUSY)), now, await_trace=False)
        for s in list(self._large.active.values()):
            if s.decisive is None and s.pacer is not None:
                if lost:
                    s.pacer.hold_back(now)
                self._launch(s, now)
        if self.under_way:
            self._outbox.wake_at(self._expiring[0][0] if self._expiring else math.inf)
            self._outbox.wake_at(self._review_at)
        else:
            self._review_at = math.inf
            self._expiring.clear()

    def abandon(self, reason: str, now: float) -> None:
        for window in self._small, self._large:
            for s in [*window.all_waiting(), *window.active.values()]:
                self.cancel(s, reason, now)

    def cancel(self, s: OutgoingMessage, reason: str, now: float) -> None:
        window = self._small if s.chunks == 1 else self._large
        if window.withdraw(s):
            s.reason, s.ended = reason, now
            self._outbox.events.append(s)
        elif s.id in window.active and s.decisive is None:
            self._decide(s, None, reason, now, await_trace=False)
        elif s.id in window.active:
            self._finish(s, now)

    def _take_turn(self, s: OutgoingMessage) -> int:
        """Measured messages go by their number, so that each takes the same tree on any clock and in any mode."""
        if s.options.flow:
            return s.mark
        self._turns += 1
        return self._turns - 1

    def _launch(self, s: OutgoingMessage, now: float) -> None:
        """Puts as many chunks under way as the message may have."""
        options, pending_chunks, pacer = s.options, s.pending_chunks, s.pacer
        while (chunk := s.launched_chunks) < s.chunks:
            if pacer is not None:
                if (due := pacer.next_departure(len(pending_chunks))) > now:
                    self._outbox.wake_at(due)
                    break
                pacer.departed(now)
            pending = pending_chunks[chunk] = CHUNK_TYPES.get(options.mode, RoutedChunk)(chunk, now, now, self._lost)
            s.launched_chunks = chunk + 1
            pending.begin(s, self._state, now)
        review_at = now + (self._usual_silence if options.timeout is None else self._least_silence(options.timeout))
        if review_at < self._review_at:
            self._review_at = review_at
            self._outbox.wake_at(review_at)

    def _confirm(self, s: OutgoingMessage, pending: PendingChunk, reply: Reply, now: float) -> None:
        trip = now - (pending.left if type(pending) is PendingChunk else pending.departure(reply.tree))
        if trip > self._lately or now > self._lately_until:
            self._learn(trip, now)
        s.confirmed_chunks += 1
        if reply.status == DELIVERED:
            self._decide(s, pending, None, now)
        elif s.pacer is None or s.confirmed_chunks == s.chunks:
            # Each chunk was stored, yet none completed the message: they went to different lives of the node.
            self._decide(s, pending, "destination restarted", now)
        else:
            # The next chunks start on the tree that worked.
            if s.options.mode == "failover" and len(pending.outcomes) > 1:
                s.routes = sorted(s.routes, key=lambda route: route.tree != reply.tree)
            s.pacer.confirmed(trip, now)
            self._advance(s, pending, now)

    def _learn(self, trip: float, now: float) -> None:
        """Only a confirmation makes a round trip less recent, so that silence never shortens a timeout."""
        if now > self._lately_until:
            self._state.slowest = self._lately if now < self._lately_until + RECENT else 0.0
            self._lately_until = now + RECENT
        self._lately = trip
        self._state.slowest = max(self._state.slowest, trip)

    def _queue_retry(self, s: OutgoingMessage, pending: PendingChunk, now: float) -> None:
        self._retries.add(s, pending, now)
        self._watch(s, pending)
        if s.pacer is not None:
            s.pacer.refused(now)

    def _advance(self, s: OutgoingMessage, settled: PendingChunk, now: float) -> None:
        del s.pending_chunks[settled.chunk]
        self._retries.settle(s, [settled], now)
        self._launch(s, now)

    def _settle_broadcast(self, s: OutgoingMessage, pending: PendingChunk, now: float) -> None:
        """Whatever became of one chunk, the others go on: most nodes may have had it."""
        s.confirmed_chunks += 1
        if s.confirmed_chunks < s.chunks:
            self._advance(s, pending, now)
        else:
            self._decide(s, pending, s.shortfall or (None if s.reached else "blocked"), now)

    def _least_silence(self, timeout: float | None) -> float:
        """What any mode allows at the least, whatever may happen to the chunk."""
        return max(timeout / self._state.trees, _SHORTEST_REVIEW) if timeout else self._usual_silence

    def _review(self, now: float) -> None:
        active = [*self._small.active.values(), *self._large.active.values()]
        self._review_at = now + min((self._least_silence(s.options.timeout) for s in active), default=math.inf)
        self._expiring.clear()
        for s in active:
            for pending in s.pending_chunks.values():
                pending.credit(self._lost, now)
                self._watch(s, pending)

    def _watch(self, s: OutgoingMessage, pending: PendingChunk) -> None:
        deadline = pending.deadline(s, self._state)
        if deadline < self._review_at:
            heapq.heappush(self._expiring, (deadline, s.id, pending.chunk))
            self._outbox.wake_at(deadline)

    def _check(self, s: OutgoingMessage, pending: PendingChunk, now: float) -> None:
        """Acts if a chunk has met silence for too long."""
        pending.credit(self._lost, now)
        if now < pending.deadline(s, self._state):
            self._watch(s, pending)
        elif pending.state is AWAITING_TRACE:
            self._finish(s, now)
        elif pending.try_next_tree(s, self._state, now):
            self._watch(s, pending)
        elif s.options.mode == BROADCAST:
            s.shortfall = s.shortfall or "congested"
            self._settle_broadcast(s, pending, now)
        else:
            reason = pending.refusal((CONGESTED, BUSY)) if pending.state is AWAITING_RETRY else "timeout"
            self._decide(s, pending, reason, now, await_trace=False)

    def _decide(
        self, s: OutgoingMessage, pending: PendingChunk | None, reason: str | None, now: float, await_trace: bool = True
    ) -> None:
        s.decisive, s.reason, s.ended = pending, reason, now
        if reason is not None:
            s.spent = min((unconfirmed.spent(s) for unconfirmed in s.pending_chunks.values()), default=math.inf)
            chunks = s.pending_chunks.values()
            if s.options.mode == "failover" and not s.confirmed_chunks and not any(c.retries for c in chunks):
                s.tries = [(tree, chunk.departure(tree)) for chunk in chunks for tree in chunk.outcomes]
        if self._retries.queues:
            self._retries.settle(s, list(s.pending_chunks.values()), now)
        if s.options.trace and await_trace and pending is not None and s.options.mode != BROADCAST:
            s.pending_chunks = {pending.chunk: pending}
            pending.enter(AWAITING_TRACE, s, now)
            self._watch(s, pending)
            self._await_trace(s, pending, now)
        else:
            self._finish(s, now)

    def _await_trace(self, s: OutgoingMessage, pending: PendingChunk, now: float) -> None:
        outcomes = pending.outcomes.values()
        if s.reason is not None and any(outcome and outcome.status == DELIVERED for outcome in outcomes):
            s.reason, s.ended = None, now
        if None not in outcomes:
            self._finish(s, now)

    def _finish(self, s: OutgoingMessage, now: float) -> None:
        window = self._small if s.chunks == 1 else self._large
        self.under_way -= 1
        s.pending_chunks.clear()
        self._outbox.events.append(s)
        for admitted in window.release(s):
            self.under_way += 1
            self._launch(admitted, now)
