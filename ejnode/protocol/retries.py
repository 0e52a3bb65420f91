"""Chunks that were refused for want of room, waiting for another try.

What always holds:
- They wait in one queue for each destination. Time releases one at a time, ever more slowly. Each chunk that
  is settled releases one, or two if none was refused since the last. So retries follow what the network takes.
- A queue is given up only when nothing at all has been settled for MAX_CONGESTED seconds.
"""

from collections import OrderedDict
from collections.abc import Iterator

from msgspec import Struct

from ejnode.protocol.delivery_modes import AWAITING_RETRY, OutgoingMessage, PendingChunk, SenderState
from ejnode.protocol.limits import MAX_CONGESTED, TIMEOUT

_SHORTEST_PAUSE = 0.02
_LONGEST_PAUSE = 1.0


class _RetryQueue(Struct):
    pending_chunks: OrderedDict[PendingChunk, OutgoingMessage]
    moved: float
    released: float
    due: float
    pause: float = _SHORTEST_PAUSE
    refused: bool = True


class RetryQueues:
    __slots__ = ("_state", "queues")

    def __init__(self, sender: SenderState) -> None:
        self.queues: dict[int, _RetryQueue] = {}
        self._state = sender

    def add(self, s: OutgoingMessage, pending: PendingChunk, now: float) -> None:
        queue = self.queues.get(s.destination)
        if queue is None:
            queue = self.queues[s.destination] = _RetryQueue(OrderedDict(), now, now, now + _SHORTEST_PAUSE)
        queue.pending_chunks[pending] = s
        queue.refused = True
        pending.enter(AWAITING_RETRY, s, now)
        self._state.outbox.wake_at(queue.due)

    def settle(self, s: OutgoingMessage, pending_chunks: list[PendingChunk], now: float) -> None:
        """These chunks need no further try, which makes room for others."""
        if queue := self.queues.get(s.destination):
            for pending in pending_chunks:
                queue.pending_chunks.pop(pending, None)
            for _ in range(min(1 if queue.refused else 2, len(queue.pending_chunks))):
                self._release(queue, now)
            if not queue.refused:
                queue.pause = max(queue.pause / 2, _SHORTEST_PAUSE)
            queue.moved, queue.refused = now, False

    def tick(self, now: float) -> Iterator[tuple[OutgoingMessage, PendingChunk]]:
        """Yields the chunks that have waited in vain."""
        for destination, queue in list(self.queues.items()):
            if now - queue.moved > MAX_CONGESTED:
                del self.queues[destination]
                yield from ((s, pending) for pending, s in queue.pending_chunks.items())
                continue
            if now >= queue.due:
                # An empty queue is kept for a while: the chunk that it released may be refused again.
                if queue.pending_chunks:
                    self._release(queue, now)
                elif now - queue.released > TIMEOUT:
                    del self.queues[destination]
                    continue
                queue.pause = min(1.5 * queue.pause, _LONGEST_PAUSE)
                queue.due = now + queue.pause
            self._state.outbox.wake_at(queue.due)

    def _release(self, queue: _RetryQueue, now: float) -> None:
        pending, s = next(iter(queue.pending_chunks.items()))
        if now < pending.deadline(s, self._state):  # else its timeout is about to end it, and must say why
            del queue.pending_chunks[pending]
            queue.released = now
            pending.retry(s, self._state, now)
