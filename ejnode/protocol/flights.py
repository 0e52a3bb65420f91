"""One chunk at its source: the states of its life, and what each delivery mode does in them.

What always holds:
- A chunk changes state only through `Flight.enter`, along `_MAY_FOLLOW`. Once settled it is forgotten.
- `Flight.deadline` alone says when silence has lasted too long, from one `patience` rule for each mode.
- A tree has at most one attempt under way, and `outcomes` holds the last word on it (None: no word yet).
- Only congestion sends the same copy again. Silence never does, so loss on a link shows in the results.
- A chunk has failed as soon as too few trees are left for it to succeed.
"""

import enum
import hmac
import math
import os
from collections.abc import Callable, Container, Sequence

from msgspec import Struct

from ejnode.protocol import slicing
from ejnode.protocol.compass import HERE, Heading
from ejnode.protocol.events import Tray
from ejnode.protocol.frames import (
    ALTERED,
    BLOCKED,
    BUSY,
    CONGESTED,
    HELD,
    INBOX_FULL,
    STALE,
    STORED,
    Broadcast,
    Echo,
    Reply,
    Route,
)
from ejnode.protocol.limits import CHUNK, MAX_TIMEOUT, TIMEOUT
from ejnode.protocol.pace import Pace
from ejnode.protocol.terms import BROADCAST, Terms

REASONS = {
    INBOX_FULL: "inbox full",
    STALE: "stale id",
    ALTERED: "altered",
    BLOCKED: "blocked",
    BUSY: "destination busy",
    CONGESTED: "congested",
}
"""When paths fail for different reasons, the one that comes first here speaks for the message."""
_TOKEN = 8
_GRACE = 1.0
"""Seconds for which a traced message whose outcome is known waits to hear of its other paths."""
_WAIT_A_LEVEL = 0.25
"""Seconds that a broadcast gets for each hop, so that a deep, busy subtree is not taken for a silent one."""


class State(enum.Enum):
    FLYING = "its copies are out, and the source listens"
    PARKED = "a copy found no room, and waits to be tried again"
    LINGERING = "the message's outcome is known, and its trace still lacks some paths"


FLYING, PARKED, LINGERING = State
_MAY_FOLLOW = {FLYING: (PARKED, LINGERING), PARKED: (PARKED, FLYING, LINGERING), LINGERING: ()}


class Context(Struct):
    """What the chunks of one source have in common."""

    tray: Tray
    trees: int
    depth: int
    slowest: float = 0.0
    """The longest recent round trip."""

    @property
    def default_timeout(self) -> float:
        return max(TIMEOUT, 4 * self.slowest)


class Sending(Struct, eq=False, gc=False):
    """A message at its source. It comes back as an event when its outcome is known."""

    destination: int
    payload: bytes
    terms: Terms
    done: Callable[["Sending"], None]
    mark: int = 0
    """The driver's label, which the destination sees."""
    since: float = 0.0
    """The time from which the driver counts latency."""

    reason: str | None = "unfinished"
    """None once the destination has confirmed the message."""
    ended: float = 0.0
    spent: float = math.inf
    """If it failed: when the source did the last that it could for a chunk that was never confirmed."""
    decisive: "Flight | None" = None
    reached: int = 0
    shortfall: str | None = None
    """For a broadcast: the nodes that confirmed it, and why some chunk may not have reached the others."""
    confirmed_chunks: int = 0

    source: int = 0
    id: int = -1
    lag: int = 0
    cost: int = 0
    chunks: int = 1
    launched_chunks: int = 0
    headings: Sequence[Heading] = ()
    flights: dict[int, "Flight"] = {}
    pace: Pace | None = None


class Flight(Struct, eq=False, gc=False):
    """`single` and `redundant`: a copy on each of the message's headings, and the first to arrive wins."""

    chunk: int
    began: float
    quiet_since: float
    """These two move on by the time that the machine takes from the network."""
    credited: float
    """How much of the source's lost time they already allow for."""
    outcomes: dict[int, Reply | None] = {}
    state: State = FLYING
    left: float = 0.0
    """When its latest copy left."""
    retries: int = 0
    randomness: bytes = b""
    tokens: bytes = b""
    """In mode secure: the key with its random blocks, and a token for each tree."""

    def enter(self, state: State, s: Sending, now: float) -> None:
        assert state in _MAY_FOLLOW[self.state], (self.state, state)
        self.state = state
        if s.terms.timeout is None:  # a given timeout is fixed; the default counts only silence
            self.quiet_since = now

    def deadline(self, s: Sending, context: Context) -> float:
        """When something must be done about the chunk, if nothing is heard."""
        if self.state is LINGERING:
            return self.quiet_since + (s.terms.timeout or _GRACE + 4 * context.slowest)
        if self.state is PARKED and s.terms.timeout is None:
            return math.inf  # its line keeps the time
        return self.quiet_since + self.patience(s.terms.timeout, context)

    def patience(self, timeout: float | None, context: Context) -> float:
        return timeout or context.default_timeout

    def credit(self, lost: float, now: float) -> None:
        """`lost` is all the time that the source has lost so far."""
        if lost > self.credited:
            shift = min(lost - self.credited, now - self.quiet_since)
            self.began, self.quiet_since, self.credited = self.began + shift, self.quiet_since + shift, lost

    def departure(self, tree: int) -> float:
        return self.left

    def begin(self, s: Sending, context: Context, now: float) -> None:
        self.launch(s, s.headings, context, now)

    def launch(self, s: Sending, headings: Sequence[Heading], context: Context, now: float) -> None:
        self.left = now
        terms, token = s.terms, b""
        slices = self._cut(s) if terms.threshold else None
        payload = s.payload if slices or s.chunks == 1 else self._plaintext(s)
        for tree, link, steps, path in headings:
            if slices:
                payload, token = slices[tree - 1], self.tokens[_TOKEN * (tree - 1) : _TOKEN * tree]
            self.outcomes[tree] = None
            context.tray.frames[link].append(
                Route(
                    s.source, tree, s.id, self.chunk, 0, s.lag, terms.flow, s.mark, len(s.payload), payload,
                    s.destination, link, steps, path, terms.threshold, token, [s.source] if terms.trace else None,
                )
            )  # fmt: skip

    def believes(self, reply: Reply) -> bool:
        """Whether the reply really answers this copy."""
        return True

    def move_on(self, s: Sending, context: Context, now: float) -> bool:
        """Tries a further tree, if the mode has one in reserve."""
        return False

    def spent(self, s: Sending) -> float:
        """Since when the source has had nothing to do for this chunk but listen."""
        return self.left if self.state is not PARKED and len(self.outcomes) == len(s.headings) else math.inf

    def retry(self, s: Sending, context: Context, now: float) -> None:
        self.enter(FLYING, s, now)
        self.retries += 1
        refused = {tree for tree, outcome in self.outcomes.items() if outcome and outcome.status in (CONGESTED, BUSY)}
        self.launch(s, [heading for heading in s.headings if heading.tree in refused], context, now)

    def is_hopeless(self, s: Sending) -> bool:
        alive = sum(outcome is None or outcome.status < BLOCKED for outcome in self.outcomes.values())
        return alive < max(1, s.terms.threshold)

    def refusal(self, among: Container[int] = REASONS) -> str:
        heard = {outcome.status for outcome in self.outcomes.values() if outcome is not None}
        return next(reason for status, reason in REASONS.items() if status in heard and status in among)

    def _cut(self, s: Sending) -> list[bytes]:
        """The same slices each time, and each keeps to its own tree, so no forwarder ever sees a second one."""
        context = slicing.context(s.source, s.destination, s.id, self.chunk, len(s.payload))
        return slicing.cut(self._plaintext(s), context, s.terms.threshold, len(s.headings), self.randomness)[1]

    def _plaintext(self, s: Sending) -> bytes:
        return s.payload[self.chunk * CHUNK : (self.chunk + 1) * CHUNK]


class FailoverFlight(Flight):
    departures: dict[int, float] = {}

    def patience(self, timeout: float | None, context: Context) -> float:
        share = timeout / context.trees if timeout else max(TIMEOUT / context.trees, 2 * context.slowest)
        if len(self.outcomes) < context.trees:
            return share
        # On the last tree, wait out what refusals have left of the whole timeout.
        return max(share, (timeout or context.default_timeout) - (self.quiet_since - self.began))

    def departure(self, tree: int) -> float:
        return self.departures[tree]

    def begin(self, s: Sending, context: Context, now: float) -> None:
        self.launch(s, s.headings[:1], context, now)

    def launch(self, s: Sending, headings: Sequence[Heading], context: Context, now: float) -> None:
        for heading in headings:
            self.departures[heading.tree] = now
        Flight.launch(self, s, headings, context, now)

    def move_on(self, s: Sending, context: Context, now: float) -> bool:
        for heading in s.headings:
            if heading.tree not in self.outcomes:
                self.quiet_since = now
                self.launch(s, (heading,), context, now)
                return True
        return False

    def retry(self, s: Sending, context: Context, now: float) -> None:
        jammed = self.retries >= 2 and any(o is not None and o.status == CONGESTED for o in self.outcomes.values())
        super().retry(s, context, now)
        if jammed:
            self.move_on(s, context, now)

    def is_hopeless(self, s: Sending) -> bool:
        # Any refusal but BLOCKED is the destination's own, and another tree would only hear it again.
        return super().is_hopeless(s) or any(o is not None and o.status > BLOCKED for o in self.outcomes.values())


class SecureFlight(Flight):
    def begin(self, s: Sending, context: Context, now: float) -> None:
        split = slicing.KEY * s.terms.threshold
        drawn = os.urandom(split + _TOKEN * len(s.headings))
        self.randomness, self.tokens = drawn[:split], drawn[split:]
        self.launch(s, s.headings, context, now)

    def believes(self, reply: Reply) -> bool:
        if reply.status <= STORED:
            return hmac.compare_digest(reply.proof, slicing.proof(self.randomness[: slicing.KEY], reply.status))
        return hmac.compare_digest(reply.token, self.tokens[_TOKEN * (reply.tree - 1) : _TOKEN * reply.tree])


class BroadcastFlight(Flight):
    """The source's own relay takes each copy and gives back one echo for the whole tree."""

    def patience(self, timeout: float | None, context: Context) -> float:
        return timeout if timeout and self.state is PARKED else math.inf  # in flight, the relay keeps the time

    def spent(self, s: Sending) -> float:
        # Silence on one tree dooms no chunk, so a broadcast is spent only when all its copies have left.
        return s.spent if s.launched_chunks == s.chunks and self.state is not PARKED else math.inf

    def launch(self, s: Sending, headings: Sequence[Heading], context: Context, now: float) -> None:
        terms, payload = s.terms, self._plaintext(s)
        seconds = terms.timeout or max(context.default_timeout, _WAIT_A_LEVEL * context.depth)
        wait = max(1, math.ceil(round(min(seconds - (now - self.quiet_since), MAX_TIMEOUT) * 1000, 6)))
        self.left = s.spent = now
        for heading in headings:
            self.outcomes[heading.tree] = None
            context.tray.frames[HERE].append(
                Broadcast(
                    s.source, heading.tree, s.id, self.chunk, 0, s.lag, terms.flow, s.mark, len(s.payload),
                    payload, wait, terms.trace,
                )
            )  # fmt: skip

    def believes(self, reply: Reply) -> bool:
        return False

    def hear(self, echo: Echo) -> Reply:
        """The echo as the outcome of its tree."""
        status = CONGESTED if echo.congested else HELD
        outcome = self.outcomes[echo.tree] = Reply(
            echo.source, echo.tree, echo.id, echo.chunk, status, 0, b"", b"", None
        )
        return outcome


FLIGHTS: dict[str, type[Flight]] = {
    "single": Flight,
    "redundant": Flight,
    "failover": FailoverFlight,
    "secure": SecureFlight,
    BROADCAST: BroadcastFlight,
}
