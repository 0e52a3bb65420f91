"""The destination's half of `secure`: slices in, chunks out.

What always holds:
- Slices are pooled only if they agree on the digests and on every field that describes the message.
- A slice's number is the tree that it came down, which the forwarders have checked hop by hop.
- Every path whose slice was sound hears the verdict, since some of them may swallow it. Slices that come
  after the verdict is forgotten are pooled again, and the receiver knows the message for a repeat.
- A slice that is pushed out is refused as congested, so that its source sends it again.
"""

from collections import OrderedDict

from msgspec import Struct

from ejnode.protocol import slicing
from ejnode.protocol.frames import ALTERED, BUSY, CONGESTED, HELD, STORED, Reply, Route, answer
from ejnode.protocol.limits import ABANDONED, HELD_SLICE_BYTES, VERDICTS
from ejnode.protocol.receiving import Receiver, chunk_size

_Key = tuple[int, int, int, int, int, int, int, int, bytes]
_OVERHEAD = 1024


class _Pool(Struct):
    opened: float
    frames: list[Route]
    pieces: dict[int, bytes]
    cost: int


class _Verdict(Struct):
    status: int
    proof: bytes
    unheard: set[int]


class Gatherer:
    __slots__ = ("_count", "_held", "_pools", "_receiver", "_trees", "_verdicts")

    def __init__(self, receiver: Receiver, count: int) -> None:
        self._receiver = receiver
        self._count = count
        self._trees = range(1, count + 1)
        self._pools: OrderedDict[_Key, _Pool] = OrderedDict()
        self._verdicts: OrderedDict[_Key, _Verdict] = OrderedDict()
        self._held = 0

    def take(self, f: Route, now: float) -> list[Reply]:
        """Takes one slice, and gives the replies that are now due."""
        size = chunk_size(f)
        parts = slicing.inspect(f.payload, f.tree, size, f.threshold, self._count) if size >= 0 else None
        if parts is None:
            return [answer(f, ALTERED)]
        key = f.source, f.id, f.chunk, f.lag, f.flow, f.mark, f.size, f.threshold, parts[0]
        if verdict := self._verdicts.get(key):
            verdict.unheard.discard(f.tree)
            if not verdict.unheard:
                del self._verdicts[key]
            return [answer(f, verdict.status, verdict.proof)]
        replies = []
        pool = self._pools.get(key)
        if pool is None:
            pool = self._pools[key] = _Pool(now, [], {}, 0)
        if f.tree not in pool.pieces:
            cost = len(f.payload) + _OVERHEAD + 8 * len(f.trace or ())
            f.payload = b""
            pool.frames.append(f)
            pool.pieces[f.tree] = parts[1]
            pool.cost += cost
            self._held += cost
        if len(pool.pieces) == f.threshold:
            return self._rebuild(key, f, size, now)
        if f.trace is not None:
            replies.append(answer(f, HELD))
        return replies + self._make_room(now)

    def _rebuild(self, key: _Key, last: Route, size: int, now: float) -> list[Reply]:
        pool = self._close(key)
        context = slicing.context(last.source, last.destination, last.id, last.chunk, last.size)
        rebuilt = slicing.rebuild(pool.pieces, context, size, self._count)
        status = self._receiver.accept(last, rebuilt[1], last.threshold, now) if rebuilt else ALTERED
        proof = slicing.proof(rebuilt[0], status) if rebuilt and status <= STORED else b""
        if status != BUSY and last.threshold < self._count:
            self._verdicts[key] = _Verdict(status, proof, {*self._trees} - pool.pieces.keys())
            if len(self._verdicts) > VERDICTS:
                self._verdicts.popitem(last=False)
        return [answer(frame, status, proof) for frame in pool.frames]

    def _make_room(self, now: float) -> list[Reply]:
        refusals: list[Reply] = []
        while self._pools:
            key, oldest = next(iter(self._pools.items()))
            if self._held <= HELD_SLICE_BYTES and now - oldest.opened < ABANDONED:
                break
            refusals += [answer(frame, CONGESTED) for frame in self._close(key).frames]
        return refusals

    def _close(self, key: _Key) -> _Pool:
        pool = self._pools.pop(key)
        self._held -= pool.cost
        return pool
