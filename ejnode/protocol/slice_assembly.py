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
        if verdict is not None and f.trace is None:  # once there is a verdict, only a trace cares if a slice is sound
            self._repeat(key, verdict, f, link)
            return
        tree, size = f.tree, f.size if f.size <= CHUNK and not f.chunk else chunk_size(f)
        code = slicing.code_for(size, f.threshold, self._count)
        if code is None or (piece := code.inspect(f.payload, tree)) is None:
            self._out[link].append(answer(f, ALTERED))
            return
        if verdict is not None:
            self._repeat(key, verdict, f, link)
            return
        pool, slice_ = self._slices.get(key), (link, tree, f.dir, f.token, f.trace, piece)
        if pool is None:
            packed = encode(slice_)
            self._slices[key] = _HeldSlices(now, 1 << tree, packed)
            self._held += _OVERHEAD + len(packed)
        elif (trees := pool.trees | 1 << tree) != pool.trees:
            if trees.bit_count() == f.threshold:
                self._rebuild(key, f, slice_, code, now)
                return
            packed = encode(slice_)
            pool.trees = trees
            pool.packed += packed
            self._held += len(packed)
        if f.trace is not None:
            self._out[link].append(answer(f, HELD))
        if self._held > HELD_SLICE_BYTES or now >= self._sweep_at:
            self._make_room(now)

    def _repeat(self, key: bytes, verdict: _Verdict, f: Route, link: int) -> None:
        """Answers a slice that has come after its chunk's verdict."""
        if unheard := verdict.unheard & ~(1 << f.tree):
            verdict.unheard = unheard
        else:
            del self._verdicts[key]
        status, proof = verdict.status, verdict.proof
        self._out[link].append(
            Reply(f.source, f.tree, f.id, f.chunk, status, f.dir, b"" if proof else f.token, proof, f.trace)
        )

    def _rebuild(self, key: bytes, f: Route, last: _Slice, code: slicing.Code, now: float) -> None:
        pool = self._slices.pop(key)
        self._held -= _OVERHEAD + len(pool.packed)
        slices = pool.unpack()
        slices.append(last)
        context = slicing.context(f.source, f.destination, f.id, f.chunk, f.size)
        _, trees, _, _, _, pieces = zip(*slices)  # noqa: B905, for they are of one type
        rebuilt = code.rebuild(trees, pieces, context)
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
