"""The two kinds of traffic record, packed small because there is one of each for every message."""

import struct

from ejnode.protocol.flights import REASONS as REFUSALS

OUTCOME = struct.Struct("<QIIdddB")
"""From the source: number, source, destination, time due, time of the outcome, `Sending.spent`, reason."""
ARRIVAL = struct.Struct("<QIH?")
"""From a receiver: number, node, hops, whether the bytes were right."""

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
