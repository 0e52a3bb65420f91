"""One chunk on its way, and what each delivery mode does about the replies that come back.

What always holds:
- A tree has at most one attempt under way, and `outcomes` holds the last word on it (None: no word yet).
- Only congestion sends the same copy again. Silence never does, so loss on a link shows in the results.
- A chunk has failed as soon as too few trees are left for it to succeed.
"""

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
from ejnode.protocol.limits import CHUNK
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
    """If it ended in silence with nothing left to try: when its last copy left."""
    decisive: "Flight | None" = None
    reached: int = 0
    silent: bool = False
    """For a broadcast: the nodes that confirmed it, and whether any subtree never answered."""
    confirmed_chunks: int = 0

    source: int = 0
    id: int = -1
    lag: int = 0
    cost: int = 0
    chunks: int = 1
    launched_chunks: int = 0
    headings: Sequence[Heading] = ()
    flights: dict[int, "Flight"] = {}


class Flight(Struct, eq=False, gc=False):
    """`single` and `redundant`: a copy on each of the message's headings, and the first to arrive wins."""

    chunk: int
    began: float
    quiet_since: float
    outcomes: dict[int, Reply | None] = {}
    parked: bool = False
    """Whether it is waiting to be tried again."""
    retries: int = 0
    randomness: bytes = b""
    tokens: bytes = b""
    """In mode secure: the key with its random blocks, and a token for each tree."""

    def begin(self, s: Sending, tray: Tray) -> None:
        self.launch(s, s.headings, tray)

    def launch(self, s: Sending, headings: Sequence[Heading], tray: Tray) -> None:
        terms, token = s.terms, b""
        slices = self._cut(s) if terms.threshold else None
        payload = s.payload if slices or s.chunks == 1 else self._plaintext(s)
        for tree, link, steps, path in headings:
            if slices:
                payload, token = slices[tree - 1], self.tokens[_TOKEN * (tree - 1) : _TOKEN * tree]
            self.outcomes[tree] = None
            tray.frames[link].append(
                Route(
                    s.source, tree, s.id, self.chunk, 0, s.lag, terms.flow, s.mark, len(s.payload), payload,
                    s.destination, link, steps, path, terms.threshold, token, [s.source] if terms.trace else None,
                )
            )  # fmt: skip

    def believes(self, reply: Reply) -> bool:
        """Whether the reply really answers this copy."""
        return True

    def move_on(self, s: Sending, tray: Tray) -> bool:
        """Tries a further tree, if the mode has one in reserve."""
        return False

    def is_spent(self, s: Sending) -> bool:
        """Whether the source has nothing left to do for this chunk but listen."""
        return not self.parked and len(self.outcomes) == len(s.headings)

    def retry(self, s: Sending, tray: Tray) -> None:
        refused = {tree for tree, outcome in self.outcomes.items() if outcome and outcome.status in (CONGESTED, BUSY)}
        self.launch(s, [heading for heading in s.headings if heading.tree in refused], tray)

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
    def begin(self, s: Sending, tray: Tray) -> None:
        self.launch(s, s.headings[:1], tray)

    def move_on(self, s: Sending, tray: Tray) -> bool:
        for heading in s.headings:
            if heading.tree not in self.outcomes:
                self.launch(s, (heading,), tray)
                return True
        return False

    def retry(self, s: Sending, tray: Tray) -> None:
        jammed = self.retries > 2 and any(o is not None and o.status == CONGESTED for o in self.outcomes.values())
        super().retry(s, tray)
        if jammed:
            self.move_on(s, tray)

    def is_hopeless(self, s: Sending) -> bool:
        # Any refusal but BLOCKED is the destination's own, and another tree would only hear it again.
        return super().is_hopeless(s) or any(o is not None and o.status > BLOCKED for o in self.outcomes.values())


class SecureFlight(Flight):
    def begin(self, s: Sending, tray: Tray) -> None:
        split = slicing.KEY * s.terms.threshold
        drawn = os.urandom(split + _TOKEN * len(s.headings))
        self.randomness, self.tokens = drawn[:split], drawn[split:]
        self.launch(s, s.headings, tray)

    def believes(self, reply: Reply) -> bool:
        if reply.status <= STORED:
            return hmac.compare_digest(reply.proof, slicing.proof(self.randomness[: slicing.KEY], reply.status))
        return hmac.compare_digest(reply.token, self.tokens[_TOKEN * (reply.tree - 1) : _TOKEN * reply.tree])


class BroadcastFlight(Flight):
    """The source's own relay takes each copy and gives back one echo for the whole tree.

    A wait of 0 leaves it to the relay to choose.
    """

    def launch(self, s: Sending, headings: Sequence[Heading], tray: Tray) -> None:
        terms, payload, wait = s.terms, self._plaintext(s), math.ceil((s.terms.timeout or 0) * 1000)
        for heading in headings:
            self.outcomes[heading.tree] = None
            tray.frames[HERE].append(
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
