"""What a cluster's methods return, other than a node's own messages and receipts. Importing it costs nothing."""

from dataclasses import dataclass, field

CLUSTER_GONE = "the cluster has gone down, and closed the tunnel on port {port}"


@dataclass(frozen=True)
class Tunnel:
    source: str
    destination: str
    to: str
    """The server, as HOST:PORT."""
    mode: str
    port: int
    """Where clients connect, on 127.0.0.1."""


@dataclass(frozen=True, slots=True)
class BroadcastReport:
    """As seen at the live nodes other than the source."""

    reached: int
    missed: list[str]
    hops: dict[str, int]
    """For each node that a copy came to, the fewest links that one had crossed."""
    frames: int
    """The copies that came to all of them together."""
    changed: list[str] = field(default_factory=list)
    """Those of the nodes reached that got other bytes than were sent."""


@dataclass(frozen=True, slots=True)
class PingReport:
    sent: int
    delivered: int
    failed: int
    reasons: dict[str, int]
    examples: list[tuple[str, str]]
    """A few of the pairs that failed."""


@dataclass(frozen=True, slots=True)
class Unread:
    """A message that is still in an inbox."""

    source: str
    size: int
    start: bytes
    """The first 4 KiB of its payload."""
    hops: int
    threshold: int | None
    broadcast: bool
    routed: bool = False


@dataclass(frozen=True, slots=True)
class InboxReport:
    count: int
    messages: list[Unread]
    """The newest 100, oldest first."""


@dataclass(frozen=True, slots=True)
class LogLine:
    node: str | None
    text: str
    error: bool
    at: float = 0.0
    """Seconds since the cluster was up."""
    number: int = 0
    """Its place among all the lines, from 1."""


@dataclass(frozen=True, slots=True)
class CapturedFrame:
    node: str
    kind: str
    """route, slice, broadcast or reply."""
    source: str
    """The source of the message, also in a reply."""
    destination: str | None
    tree: int
    id: int
    chunk: int
    payload: bytes
