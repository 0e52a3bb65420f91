"""The destination's half of `secure`: slices in, chunks out.

What always holds:
- Slices are pooled only if they agree on the digests and on every field that describes the message.
- A slice's number is the tree that it came down, which the forwarders have checked hop by hop.
- Every path whose slice was sound hears the verdict, since some of them may swallow it. Slices that come
  after the verdict is forgotten are pooled again, and the receiver knows the message for a repeat.
- A slice that is pushed out is refused as congested, so that its source sends it again.
"""

import functools
import struct

from msgspec import Struct
from msgspec.msgpack import Decoder

from ejnode.protocol import slicing
from ejnode.protocol.frames import ALTERED, BUSY, CONGESTED, HELD, STORED, Reply, Route, answer
from ejnode.protocol.limits import ABANDONED, CHUNK, HELD_SLICE_BYTES, REMEMBERED_ANSWERS
from ejnode.protocol.outbox import Outbox
from ejnode.protocol.packets import encode
from ejnode.protocol.receiver import Receiver, chunk_size

_OVERHEAD = 1024
_ARRAY16 = 0xDC
_Slice = tuple[int, int, int, bytes, list[int] | None, bytes]
"""The link that it came in on, the `tree`, `dir`, `token` and `trace` for its reply, and its piece."""

_SLICES = Decoder(list[_Slice])


class _HeldSlices(Struct, gc=False):
    """It keeps packed copies, not frames. A decoded frame that lived on would pin scattered blocks of the
    allocator, from which every later frame would be built."""

    opened: float
    trees: int
    """A bit for each."""
    packed: bytes

    def unpack(self) -> list[_Slice]:
        return _SLICES.decode(b"%c\0%c%b" % (_ARRAY16, self.trees.bit_count(), self.packed))


class _Verdict(Struct, gc=False):
    status: int
    proof: bytes
    unheard: int
    """A bit for each tree."""


@functools.cache
def _key_layout(count: int) -> struct.Struct:
    """What the slices of one chunk must agree on. The last field takes the digests from the front of a payload."""
    return struct.Struct(f"<QQHQIHBB{slicing.DIGEST * count}s")


class SliceAssembler:
    __slots__ = ("_count", "_held", "_key", "_out", "_receiver", "_slices", "_sweep_at", "_verdicts")

    def __init__(self, outbox: Outbox, receiver: Receiver, count: int) -> None:
        self._out = outbox.frames
        self._receiver = receiver
        self._count = count
        self._key = _key_layout(count)
        self._slices: dict[bytes, _HeldSlices] = {}
        self._verdicts: dict[bytes, _Verdict] = {}
        self._held = 0
        self._sweep_at = 0.0

    def take(self, f: Route, link: int, now: float) -> None:
        """Takes one slice, and sends the replies that are now due."""
        key = self._key.pack(f.source, f.id, f.chunk, f.mark, f.size, f.lag, f.flow, f.threshold, f.payload)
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
        pool, slice_ = self._slices.get(key), (link, f.tree, f.dir, f.token, f.trace, piece)
        if pool is None:
            pool = self._slices[key] = _HeldSlices(now, 1 << f.tree, encode(slice_))
            self._held += _OVERHEAD + len(pool.packed)
        elif not pool.trees >> f.tree & 1:
            if pool.trees.bit_count() + 1 == f.threshold:
                self._rebuild(key, f, slice_, size, now)
                return
            packed = encode(slice_)
            pool.trees |= 1 << f.tree
            pool.packed += packed
            self._held += len(packed)
        if f.trace is not None:
            self._out[link].append(answer(f, HELD))
        if self._held > HELD_SLICE_BYTES or now >= self._sweep_at:
            self._make_room(now)

    def _rebuild(self, key: bytes, f: Route, last: _Slice, size: int, now: float) -> None:
        pool = self._slices.pop(key)
        self._held -= _OVERHEAD + len(pool.packed)
        slices = pool.unpack()
        slices.append(last)
        context = slicing.context(f.source, f.destination, f.id, f.chunk, f.size)
        rebuilt = slicing.rebuild({one[1]: one[-1] for one in slices}, context, size, self._count)
        status = self._receiver.accept(f, rebuilt[1], f.threshold, now) if rebuilt else ALTERED
        proof = slicing.proof(rebuilt[0], status) if rebuilt and status <= STORED else b""
        self._reply(slices, f.source, f.id, f.chunk, status, proof)
        if status != BUSY and (unheard := (2 << self._count) - 2 - pool.trees - (1 << f.tree)):
            self._verdicts[key] = _Verdict(status, proof, unheard)
            if len(self._verdicts) > REMEMBERED_ANSWERS:
                del self._verdicts[next(iter(self._verdicts))]

    def _reply(self, slices: list[_Slice], source: int, id_: int, chunk: int, status: int, proof: bytes = b"") -> None:
        for link, tree, last_link, token, trace, _ in slices:
            self._out[link].append(
                Reply(source, tree, id_, chunk, status, last_link, b"" if proof else token, proof, trace)
            )

    def _make_room(self, now: float) -> None:
        self._sweep_at, dropped = now + 1, []
        for key, pool in self._slices.items():
            if self._held <= HELD_SLICE_BYTES and now - pool.opened < ABANDONED:
                break
            self._held -= _OVERHEAD + len(pool.packed)
            source, id_, chunk, *_ = self._key.unpack(key)
            self._reply(pool.unpack(), source, id_, chunk, CONGESTED)
            dropped.append(key)
        for key in dropped:
            del self._slices[key]
