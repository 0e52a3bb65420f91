"""The destination's half of delivery: chunks in, each message out at most once.

What always holds:
- DELIVERED is said only once the whole message is with the application, and STORED only for a part.
- Each threshold has its own duplicate table and its own room for parts. A frame that one liar can invent
  therefore never displaces, or passes for, a message that would take more liars to invent. Routed
  frames, which any liar can invent for any source, count as one more threshold.
"""

from collections import defaultdict

from msgspec import Struct

from ejnode.protocol.duplicate_table import SEEN, TOO_OLD, DuplicateTable
from ejnode.protocol.events import Delivery, TracedDelivery
from ejnode.protocol.frames import ALTERED, BUSY, DELIVERED, STALE, STORED, Broadcast, Data, Route, Routed
from ejnode.protocol.inbox import Inbox
from ejnode.protocol.limits import ABANDONED, ASSEMBLIES, CHUNK, INBOX_BYTES, MAX_CONGESTED
from ejnode.protocol.outbox import Outbox

ROUTED = -1
_TRACE_FIELDS: dict[type[Data], str] = {Route: "trace", Routed: "traced", Broadcast: "watched"}


def chunk_size(frame: Data) -> int:
    """How many bytes of the message belong in this chunk; -1 if the message has no such chunk."""
    if not frame.chunk:
        return min(frame.size, CHUNK)
    left = frame.size - frame.chunk * CHUNK
    return min(left, CHUNK) if left > 0 else -1


class _Assembly(Struct):
    size: int
    chunks: dict[int, bytes]
    heard: float


class Receiver:
    __slots__ = ("_assemblies", "_large", "_outbox", "_small", "delivered", "inbox")

    def __init__(self, outbox: Outbox) -> None:
        self.inbox = Inbox()
        self.delivered = 0
        self._outbox = outbox
        # By threshold. Senders number their one-chunk and their longer messages apart.
        self._small: defaultdict[int, DuplicateTable] = defaultdict(DuplicateTable)
        self._large: defaultdict[int, DuplicateTable] = defaultdict(DuplicateTable)
        self._assemblies: dict[tuple[int, int, int], _Assembly] = {}

    def accept(self, frame: Data, chunk: bytes, threshold: int, now: float) -> int:
        """Takes one chunk, and gives the status to answer with."""
        large = frame.size > CHUNK
        duplicate_table = (self._large if large else self._small)[threshold]
        if known := duplicate_table.look_up(frame.source, frame.id):
            return DELIVERED if known == SEEN else STALE
        if large:
            return self._assemble(duplicate_table, frame, chunk, threshold, now)
        if frame.chunk or len(chunk) != frame.size:
            return ALTERED
        return self._deliver(duplicate_table, frame, chunk, threshold, now)

    def _deliver(self, duplicate_table: DuplicateTable, frame: Data, payload: bytes, threshold: int, now: float) -> int:
        routed = threshold == ROUTED
        message = Delivery(
            frame.source, payload, frame.hops, 0 if routed else threshold, type(frame) is Broadcast, frame.flow,
            frame.mark, now, routed,
        )  # fmt: skip
        if frame.flow:
            self._outbox.events.append(message)
        elif refusal := self.inbox.refusal(frame.size, now):
            return refusal
        else:
            self.inbox.put(message, now)
        if getattr(frame, _TRACE_FIELDS[type(frame)]):
            self._outbox.events.append(TracedDelivery(frame.id, message))
        duplicate_table.record(frame.source, frame.id, frame.lag)
        self.delivered += 1
        return DELIVERED

    def _assemble(self, duplicate_table: DuplicateTable, frame: Data, chunk: bytes, threshold: int, now: float) -> int:
        if len(chunk) != chunk_size(frame):
            return ALTERED
        key = threshold, frame.source, frame.id
        assembly = self._assemblies.get(key)
        if assembly is None:
            duplicate_table.record(frame.source, frame.id, frame.lag, seen_now=0)
            if refusal := self._refusal(frame, threshold, now):
                return refusal
            assembly = self._assemblies[key] = _Assembly(frame.size, {}, now)
        elif assembly.size != frame.size:
            return ALTERED
        assembly.heard = now
        assembly.chunks.setdefault(frame.chunk, chunk)
        if len(assembly.chunks) * CHUNK < frame.size:
            return STORED
        if not frame.flow and (refusal := self.inbox.refusal(frame.size, now)):
            del assembly.chunks[frame.chunk]  # so that its next copy tries to finish the message again
            return refusal
        chunks = self._assemblies.pop(key).chunks
        return self._deliver(duplicate_table, frame, b"".join([chunks[i] for i in range(len(chunks))]), threshold, now)

    def _refusal(self, frame: Data, threshold: int, now: float) -> int | None:
        """Why no further long message can be started, once those that nobody will finish are cleared away."""
        # Congestion can hold a chunk up for minutes, so parts go sooner only if their room is wanted.
        for idle_limit in 2 * MAX_CONGESTED, ABANDONED:
            for key, assembly in list(self._assemblies.items()):
                idle = now - assembly.heard > (idle_limit if key[0] == threshold else 2 * MAX_CONGESTED)
                if idle or self._large[key[0]].look_up(*key[1:]) == TOO_OLD:
                    del self._assemblies[key]
            promised = [assembly.size for key, assembly in self._assemblies.items() if key[0] == threshold]
            if len(promised) < ASSEMBLIES and sum(promised) + frame.size <= INBOX_BYTES:
                return None if frame.flow else self.inbox.refusal(frame.size, now)
        return BUSY
