"""One chunk at its source: the states of its life, and what each delivery mode does in them.

What always holds:
- A chunk changes state only through `PendingChunk.enter`, along `_MAY_FOLLOW`. Once settled it is forgotten.
- `PendingChunk.deadline` alone says when silence has lasted too long, from one `allowed_silence` rule for each mode.
- A tree has at most one attempt under way, and `outcomes` holds the last word on it (None: no word yet).
- Only congestion sends the same copy again. Silence never does, so loss on a link shows in the results.
- A chunk has failed as soon as too few trees are left for it to succeed.
"""

import enum
import hmac
import math
from collections.abc import Callable, Container, Sequence

from msgspec import Struct

from ejnode.protocol import slicing
from ejnode.protocol.chunk_pacing import ChunkPacer
from ejnode.protocol.frames import (
    ALTERED,
    BLOCKED,
    BUSY,
    CONGESTED,
    HELD,
    INBOX_FULL,
    ROUTER_FAILED,
    STALE,
    STORED,
    TOO_MANY_HOPS,
    Broadcast,
    Echo,
    Reply,
    Route,
    Routed,
)
from ejnode.protocol.limits import CHUNK, MAX_TIMEOUT, TIMEOUT
from ejnode.protocol.outbox import Outbox
from ejnode.protocol.send_options import BROADCAST, SendOptions
from ejnode.protocol.tree_cache import HERE, SourceRoute

REASONS = {
    INBOX_FULL: "inbox full",
    STALE: "stale id",
    ALTERED: "altered",
    BLOCKED: "blocked",
    BUSY: "destination busy",
    CONGESTED: "congested",
    TOO_MANY_HOPS: "too many hops",
    ROUTER_FAILED: "router failed",
}
"""When paths fail for different reasons, the one that comes first here speaks for the message."""
_TOKEN = 8
_GRACE = 1.0
"""Seconds for which a traced message whose outcome is known waits to hear of its other paths."""
_WAIT_A_LEVEL = 0.25
"""Seconds that a broadcast gets for each hop, so that a deep, busy subtree is not taken for a silent one."""


class ChunkState(enum.Enum):
    SENT = "its copies are out, and the source listens"
    AWAITING_RETRY = "a copy found no room, and waits to be tried again"
    AWAITING_TRACE = "the message's outcome is known, and its trace still lacks some paths"


SENT, AWAITING_RETRY, AWAITING_TRACE = ChunkState
_MAY_FOLLOW = {
    SENT: (AWAITING_RETRY, AWAITING_TRACE),
    AWAITING_RETRY: (AWAITING_RETRY, SENT, AWAITING_TRACE),
    AWAITING_TRACE: (),
}


class SenderState(Struct):
    """What the chunks of one source have in common."""

    outbox: Outbox
    trees: int
    depth: int
    slowest: float = 0.0
    """The longest recent round trip."""
    random_bytes: slicing.RandomBytes | None = None
    """Made for the first `secure` chunk."""

    @property
    def default_timeout(self) -> float:
        return max(TIMEOUT, 4 * self.slowest)


class OutgoingMessage(Struct, eq=False, gc=False):
    """A message at its source. It comes back as an event when its outcome is known."""

    destination: int
    payload: bytes
    options: SendOptions
    done: Callable[["OutgoingMessage"], None]
    mark: int = 0
    """The driver's label, which the destination sees."""
    since: float = 0.0
    """The time from which the driver counts latency."""

    reason: str | None = "unfinished"
    """None once the destination has confirmed the message."""
    ended: float = 0.0
    spent: float = math.inf
    """If it failed: when the source did the last that it could for a chunk that was never confirmed."""
    tries: Sequence[tuple[int, float]] = ()
    """If it failed, and its copies left one by one: the tree and the time of each. Empty if some are not known."""
    decisive: "PendingChunk | None" = None
    reached: int = 0
    shortfall: str | None = None
    """For a broadcast: the nodes that confirmed it, and why some chunk may not have reached the others."""
    reached_by_copy: dict[tuple[int, int], int] | None = None
    """By tree and chunk."""
    confirmed_chunks: int = 0

    source: int = 0
    id: int = -1
    lag: int = 0
    cost: int = 0
    chunks: int = 1
    launched_chunks: int = 0
    routes: Sequence[SourceRoute] = ()
    pending_chunks: dict[int, "PendingChunk"] = {}
    pacer: ChunkPacer | None = None


class PendingChunk(Struct, eq=False, gc=False):
    """`single` and `redundant`: a copy on each of the message's routes, and the first to arrive wins."""

    chunk: int
    began: float
    quiet_since: float
    """These two move on by the time that the machine takes from the network."""
    credited: float
    """How much of the source's lost time they already allow for."""
    outcomes: dict[int, Reply | None] = {}
    state: ChunkState = SENT
    left: float = 0.0
    """When its latest copy left."""
    retries: int = 0

    def enter(self, state: ChunkState, s: OutgoingMessage, now: float) -> None:
        assert state in _MAY_FOLLOW[self.state], (self.state, state)
        self.state = state
        if s.options.timeout is None:  # a given timeout is fixed; the default counts only silence
            self.quiet_since = now

    def deadline(self, s: OutgoingMessage, sender: SenderState) -> float:
        """When something must be done about the chunk, if nothing is heard."""
        if self.state is AWAITING_TRACE:
            return self.quiet_since + (s.options.timeout or _GRACE + 4 * sender.slowest)
        if self.state is AWAITING_RETRY and s.options.timeout is None:
            return math.inf  # its retry queue keeps the time
        return self.quiet_since + self.allowed_silence(s.options.timeout, sender)

    def allowed_silence(self, timeout: float | None, sender: SenderState) -> float:
        return timeout or sender.default_timeout

    def credit(self, lost: float, now: float) -> None:
        """`lost` is all the time that the source has lost so far."""
        if lost > self.credited:
            shift = min(lost - self.credited, now - self.quiet_since)
            self.began, self.quiet_since, self.credited = self.began + shift, self.quiet_since + shift, lost

    def departure(self, tree: int) -> float:
        return self.left

    def begin(self, s: OutgoingMessage, sender: SenderState, now: float) -> None:
        self.launch(s, s.routes, sender, now)

    def launch(self, s: OutgoingMessage, routes: Sequence[SourceRoute], sender: SenderState, now: float) -> None:
        self.left = now
        options, payload = s.options, s.payload if s.chunks == 1 else self._plaintext(s)
        for tree, link, steps, path in routes:
            self.outcomes[tree] = None
            sender.outbox.frames[link].append(
                Route(
                    s.source, tree, s.id, self.chunk, 0, s.lag, options.flow, s.mark, len(s.payload), payload,
                    s.destination, link, steps, path, 0, b"", [s.source] if options.trace else None,
                )
            )  # fmt: skip

    def is_authentic(self, s: OutgoingMessage, reply: Reply) -> bool:
        """Whether the reply really answers this copy."""
        return True

    def try_next_tree(self, s: OutgoingMessage, sender: SenderState, now: float) -> bool:
        """Tries a further tree, if the mode has one in reserve."""
        return False

    def spent(self, s: OutgoingMessage) -> float:
        """Since when the source has had nothing to do for this chunk but listen."""
        return self.left if self.state is not AWAITING_RETRY and len(self.outcomes) == len(s.routes) else math.inf

    def retry(self, s: OutgoingMessage, sender: SenderState, now: float) -> None:
        self.enter(SENT, s, now)
        self.retries += 1
        refused = {tree for tree, outcome in self.outcomes.items() if outcome and outcome.status in (CONGESTED, BUSY)}
        self.launch(s, [route for route in s.routes if route.tree in refused], sender, now)

    def cannot_succeed(self, s: OutgoingMessage) -> bool:
        alive = sum(outcome is None or outcome.status < BLOCKED for outcome in self.outcomes.values())
        return alive < max(1, s.options.threshold)

    def refusal(self, among: Container[int] = REASONS) -> str:
        heard = {outcome.status for outcome in self.outcomes.values() if outcome is not None}
        return next(reason for status, reason in REASONS.items() if status in heard and status in among)

    def _plaintext(self, s: OutgoingMessage) -> bytes:
        return s.payload[self.chunk * CHUNK : (self.chunk + 1) * CHUNK]


class FailoverChunk(PendingChunk):
    departures: dict[int, float] = {}

    def allowed_silence(self, timeout: float | None, sender: SenderState) -> float:
        share = timeout / sender.trees if timeout else max(TIMEOUT / sender.trees, 2 * sender.slowest)
        if len(self.outcomes) < sender.trees:
            return share
        # On the last tree, wait out what refusals have left of the whole timeout.
        return max(share, (timeout or sender.default_timeout) - (self.quiet_since - self.began))

    def departure(self, tree: int) -> float:
        return self.departures[tree]

    def begin(self, s: OutgoingMessage, sender: SenderState, now: float) -> None:
        self.launch(s, s.routes[:1], sender, now)

    def launch(self, s: OutgoingMessage, routes: Sequence[SourceRoute], sender: SenderState, now: float) -> None:
        for route in routes:
            self.departures[route.tree] = now
        PendingChunk.launch(self, s, routes, sender, now)

    def try_next_tree(self, s: OutgoingMessage, sender: SenderState, now: float) -> bool:
        for route in s.routes:
            if route.tree not in self.outcomes:
                self.quiet_since = now
                self.launch(s, (route,), sender, now)
                return True
        return False

    def retry(self, s: OutgoingMessage, sender: SenderState, now: float) -> None:
        jammed = self.retries >= 2 and any(o is not None and o.status == CONGESTED for o in self.outcomes.values())
        super().retry(s, sender, now)
        if jammed:
            self.try_next_tree(s, sender, now)

    def cannot_succeed(self, s: OutgoingMessage) -> bool:
        # Any refusal but BLOCKED is the destination's own, and another tree would only hear it again.
        return super().cannot_succeed(s) or any(o is not None and o.status > BLOCKED for o in self.outcomes.values())


class SecureChunk(PendingChunk):
    randomness: bytes = b""
    """The key, its random blocks, and then a token for each tree."""

    def begin(self, s: OutgoingMessage, sender: SenderState, now: float) -> None:
        if sender.random_bytes is None:
            sender.random_bytes = slicing.RandomBytes()
        self.randomness = sender.random_bytes.draw(slicing.KEY * s.options.threshold + _TOKEN * sender.trees)
        self.launch(s, s.routes, sender, now)

    def launch(self, s: OutgoingMessage, routes: Sequence[SourceRoute], sender: SenderState, now: float) -> None:
        """The same slices each time, and each keeps to its own tree, so no forwarder ever sees a second one."""
        self.left, options, size, drawn = now, s.options, len(s.payload), self.randomness
        source, destination, id_, chunk, threshold = s.source, s.destination, s.id, self.chunk, options.threshold
        plaintext = s.payload if s.chunks == 1 else self._plaintext(s)
        code = slicing.code_for(len(plaintext), threshold, sender.trees)
        assert code is not None
        digests, pieces = code.cut(plaintext, slicing.context(source, destination, id_, chunk, size), drawn)
        outcomes, frames, tokens = self.outcomes, sender.outbox.frames, drawn[slicing.KEY * threshold :]
        for tree, link, steps, path in routes:
            outcomes[tree] = None
            frames[link].append(
                Route(
                    source, tree, id_, chunk, 0, s.lag, options.flow, s.mark, size, digests + pieces[tree - 1],
                    destination, link, steps, path, threshold, tokens[(end := _TOKEN * tree) - _TOKEN : end],
                    [source] if options.trace else None,
                )
            )  # fmt: skip

    def is_authentic(self, s: OutgoingMessage, reply: Reply) -> bool:
        if reply.status <= STORED:
            return hmac.compare_digest(reply.proof, slicing.proof(self.randomness[: slicing.KEY], reply.status))
        at = slicing.KEY * s.options.threshold + _TOKEN * (reply.tree - 1)
        return hmac.compare_digest(reply.token, self.randomness[at : at + _TOKEN])


class BroadcastChunk(PendingChunk):
    """The source's own forwarder takes each copy and gives back one echo for the whole tree."""

    def allowed_silence(self, timeout: float | None, sender: SenderState) -> float:
        return timeout if timeout and self.state is AWAITING_RETRY else math.inf  # else the forwarder keeps time

    def spent(self, s: OutgoingMessage) -> float:
        # Silence on one tree dooms no chunk, so a broadcast is spent only when all its copies have left.
        return s.spent if s.launched_chunks == s.chunks and self.state is not AWAITING_RETRY else math.inf

    def launch(self, s: OutgoingMessage, routes: Sequence[SourceRoute], sender: SenderState, now: float) -> None:
        options, payload = s.options, self._plaintext(s)
        seconds = options.timeout or max(sender.default_timeout, _WAIT_A_LEVEL * sender.depth)
        wait = max(1, math.ceil(round(min(seconds - (now - self.quiet_since), MAX_TIMEOUT) * 1000, 6)))
        self.left = s.spent = now
        for route in routes:
            self.outcomes[route.tree] = None
            sender.outbox.frames[HERE].append(
                Broadcast(
                    s.source, route.tree, s.id, self.chunk, 0, s.lag, options.flow, s.mark, len(s.payload),
                    payload, wait, options.trace,
                )
            )  # fmt: skip

    def is_authentic(self, s: OutgoingMessage, reply: Reply) -> bool:
        return False

    def on_echo(self, echo: Echo) -> Reply:
        """The echo as the outcome of its tree."""
        status = CONGESTED if echo.congested else HELD
        outcome = self.outcomes[echo.tree] = Reply(
            echo.source, echo.tree, echo.id, echo.chunk, status, 0, b"", b"", None
        )
        return outcome


class RoutedChunk(PendingChunk):
    """One copy, which the source's own router is the first to be asked about. It counts as on tree 0."""

    def launch(self, s: OutgoingMessage, routes: Sequence[SourceRoute], sender: SenderState, now: float) -> None:
        options, payload = s.options, s.payload if s.chunks == 1 else self._plaintext(s)
        self.left, self.outcomes[0] = now, None
        sender.outbox.frames[HERE].append(
            Routed(
                s.source, 0, s.id, self.chunk, 0, s.lag, options.flow, s.mark, len(s.payload), payload,
                s.destination, options.mode, [s.source], b"", options.trace,
            )
        )  # fmt: skip


NO_TREE = (SourceRoute(0, HERE, 0, []),)
"""The routes of a routed message."""

CHUNK_TYPES: dict[str, type[PendingChunk]] = {
    "single": PendingChunk,
    "redundant": PendingChunk,
    "failover": FailoverChunk,
    "secure": SecureChunk,
    BROADCAST: BroadcastChunk,
}
"""Any other mode is the name of a router."""
