"""The destination's half of `secure`: slices in, chunks out.

What always holds:
- Slices are pooled only if they agree on the digests and on every field that describes the message.
- A slice's number is the tree that it came down, which the forwarders have checked hop by hop.
- Every path whose slice was sound hears the verdict, since some of them may swallow it. Slices that come
  after the verdict is forgotten are pooled again, and the receiver knows the message for a repeat.
- A slice that is pushed out is refused as congested, so that its source sends it again.
"""

import struct
from collections import OrderedDict

from msgspec import Struct
from msgspec.msgpack import Decoder

from ejnode.protocol import slicing
from ejnode.protocol.frames import ALTERED, BUSY, CONGESTED, HELD, STORED, Reply, Route, answer
from ejnode.protocol.limits import ABANDONED, CHUNK, HELD_SLICE_BYTES, REMEMBERED_ANSWERS
from ejnode.protocol.outbox import Outbox
from ejnode.protocol.packets import encode
from ejnode.protocol.receiver import Receiver, chunk_size

_MESSAGE = struct.Struct("<QQQIHHBB")
_OVERHEAD = 1024
_ARRAY16 = 0xDC
_SLICES = Decoder(list[tuple[int, Reply, bytes]])


class _HeldSlices(Struct, gc=False):
    """It keeps packed copies, not frames. A decoded frame that lived on would pin scattered blocks of the
    allocator, from which every later frame would be built."""

    opened: float
    trees: int
    """A bit for each."""
    packed: bytes
    """For each slice, in msgpack: the link that it came in on, the reply that is owed there, and the piece."""

    @property
    def cost(self) -> int:
        return len(self.packed) + _OVERHEAD

    def unpack(self, count: int) -> list[tuple[int, Reply, bytes]]:
        return _SLICES.decode(bytes([_ARRAY16, 0, count]) + self.packed)


class _Verdict(Struct, gc=False):
    status: int
    proof: bytes
    unheard: int
    """A bit for each tree."""


class SliceAssembler:
    __slots__ = ("_count", "_held", "_out", "_receiver", "_slices", "_sweep_at", "_verdicts")

    def __init__(self, outbox: Outbox, receiver: Receiver, count: int) -> None:
        self._out = outbox.frames
        self._receiver = receiver
        self._count = count
        self._slices: OrderedDict[bytes, _HeldSlices] = OrderedDict()
        self._verdicts: OrderedDict[bytes, _Verdict] = OrderedDict()
        self._held = 0
        self._sweep_at = 0.0

    def take(self, f: Route, link: int, now: float) -> None:
        """Takes one slice, and sends the replies that are now due."""
        key = _MESSAGE.pack(f.source, f.id, f.mark, f.size, f.chunk, f.lag, f.flow, f.threshold)
        key += f.payload[: slicing.DIGEST * self._count]
        verdict = self._verdicts.get(key)
        if verdict is None or f.trace is not None:  # once there is a verdict, only a trace cares if a slice is sound
            size = f.size if f.size <= CHUNK and not f.chunk else chunk_size(f)
            piece = slicing.inspect(f.payload, f.tree, size, f.threshold, self._count)
            if piece is None:
                self._out[link].append(answer(f, ALTERED))
                return
            if verdict is None:
                self._pool(key, f, link, piece, size, now)
                return
        verdict.unheard &= ~(1 << f.tree)
        if not verdict.unheard:
            del self._verdicts[key]
        self._out[link].append(answer(f, verdict.status, verdict.proof))

    def _pool(self, key: bytes, f: Route, link: int, piece: bytes, size: int, now: float) -> None:
        pool = self._slices.get(key)
        if pool is None:
            pool = self._slices[key] = _HeldSlices(now, 0, b"")
            self._held += _OVERHEAD
        if not pool.trees >> f.tree & 1:
            pool.trees |= 1 << f.tree
            if pool.trees.bit_count() == f.threshold:
                self._rebuild(key, f, link, piece, size, now)
                return
            packed = encode((link, answer(f, HELD), piece))
            pool.packed += packed
            self._held += len(packed)
        if f.trace is not None:
            self._out[link].append(answer(f, HELD))
        if self._held > HELD_SLICE_BYTES or now >= self._sweep_at:
            self._make_room(now)

    def _rebuild(self, key: bytes, last: Route, link: int, piece: bytes, size: int, now: float) -> None:
        pool = self._slices.pop(key)
        self._held -= pool.cost
        slices = pool.unpack(last.threshold - 1)
        slices.append((link, answer(last, HELD), piece))
        context = slicing.context(last.source, last.destination, last.id, last.chunk, last.size)
        rebuilt = slicing.rebuild({reply.tree: piece for _, reply, piece in slices}, context, size, self._count)
        status = self._receiver.accept(last, rebuilt[1], last.threshold, now) if rebuilt else ALTERED
        proof = slicing.proof(rebuilt[0], status) if rebuilt and status <= STORED else b""
        for link, reply, _ in slices:
            reply.status = status
            if proof:
                reply.token, reply.proof = b"", proof
            self._out[link].append(reply)
        if status != BUSY and (unheard := (2 << self._count) - 2 - pool.trees):
            self._verdicts[key] = _Verdict(status, proof, unheard)
            if len(self._verdicts) > REMEMBERED_ANSWERS:
                self._verdicts.popitem(last=False)

    def _make_room(self, now: float) -> None:
        pools, self._sweep_at = self._slices, now + 1
        while pools and (self._held > HELD_SLICE_BYTES or now - next(iter(pools.values())).opened >= ABANDONED):
            oldest = pools.popitem(last=False)[1]
            self._held -= oldest.cost
            for link, reply, _ in oldest.unpack(oldest.trees.bit_count()):
                reply.status = CONGESTED
                self._out[link].append(reply)
