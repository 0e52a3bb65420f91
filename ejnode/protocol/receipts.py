"""What users are given: messages and receipts, with addresses written out."""

from dataclasses import dataclass, field
from typing import Any

from ejnode.errors import InputError
from ejnode.protocol.program_values import unpack_value


@dataclass(frozen=True, slots=True)
class Message:
    source: str
    payload: bytes
    hops: int
    """The links crossed by the copy that completed the message."""
    threshold: int | None
    """For a secure message, how many disjoint paths vouched for it."""
    broadcast: bool
    routed: bool = False
    """Whether a router brought it, so that any node could have invented it."""

    @property
    def text(self) -> str:
        try:
            return self.payload.decode()
        except UnicodeDecodeError:
            raise InputError("the payload is not text: use .value for a list or dict, or .payload for bytes") from None

    @property
    def value(self) -> Any:
        """The list or dict that was sent, as a fresh copy."""
        value = unpack_value(self.payload)
        if not isinstance(value, list | dict):
            raise InputError("the payload is not a packed list or dict: use .text or .payload")
        return value


@dataclass(frozen=True, slots=True)
class Path:
    tree: int
    """0 for a routed message."""
    status: str
    """arrived, blocked or lost; or pending, if the outcome came first and nothing was traced."""
    nodes: list[str]
    """The nodes that the copy recorded as it visited them. A lost copy brings back none but its source."""
    reason: str | None
    blocked_by: str | None
    """The neighbour that the last of `nodes` could not reach."""
    seen_at: list[str] = field(default_factory=list, compare=False)
    """For a lost copy: the nodes after its source that the launcher saw it come to. No node knows this."""


@dataclass(frozen=True, slots=True)
class Receipt:
    delivered: bool
    reason: str | None
    latency_ms: float | None
    """The round trip, on the source's clock."""
    paths: list[Path]
    id: int | None = field(default=None, compare=False)
    """With the source, it tells this message's frames from others in a tap's record."""
    changed_to: bytes | None = field(default=None, compare=False)
    """For a traced message that the launcher saw arrive changed: the first 4 KiB of what did. No node knows this."""
