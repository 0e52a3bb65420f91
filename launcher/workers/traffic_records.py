"""The kinds of traffic record, packed small because there are some for every message.

Times are seconds from the start of the run, on the clock of the worker that made the record.
"""

import struct

from msgspec import Struct

from ejnode.protocol.delivery_modes import REASONS as REFUSALS


class SendRecord(Struct, frozen=True, gc=False):
    """What a message's source saw."""

    number: int
    source: int
    destination: int
    due: float
    ended: float
    spent: float
    """If it failed: when the source did the last that it could for a chunk that was never confirmed.
    Infinite if it had more to try."""
    all_left: bool
    """Whether every chunk had left."""
    code: int
    """Its reason's place in REASONS: 0 if it was confirmed."""
    warmup: bool = False
    size: int = 0


class ArrivalRecord(Struct, frozen=True, gc=False):
    """A message was handed over at a node."""

    number: int
    node: int
    at: float
    hops: int
    intact: bool


class TryRecord(Struct, frozen=True, gc=False):
    """One copy of a message that failed in mode failover."""

    number: int
    tree: int
    left: float


TRY_RECORD = struct.Struct("<QBd")
SEND_RECORD = struct.Struct("<QIIddd?B?I")
ARRIVAL_RECORD = struct.Struct("<QIdH?")

INTERRUPTED = "interrupted"
REASONS = (
    None,
    "timeout",
    "source killed",
    "source frozen",
    "destination restarted",
    INTERRUPTED,
    *REFUSALS.values(),
)
CODES = {reason: code for code, reason in enumerate(REASONS)}
