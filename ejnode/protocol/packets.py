"""Framing. A connection carries msgpack `bin` values, each holding one further msgpack value.

The outer value states its length first, so an oversized packet is refused before any of it is kept.
"""

import struct
from collections.abc import Iterable
from typing import TypeVar

import msgspec

from ejnode.errors import PeerError

T = TypeVar("T")
Bytes = bytes | bytearray | memoryview

_ENCODER = msgspec.msgpack.Encoder()
_BIN32 = struct.Struct(">BI")
_spare_buffers: list[bytearray] = []

encode = _ENCODER.encode
body_of = msgspec.msgpack.Decoder(bytes).decode
"""For one whole packet of our own."""
MALFORMED = msgspec.DecodeError, UnicodeDecodeError, RecursionError
"""What a decoder raises on bad input."""


def pack(value: object) -> bytes:
    return encode(encode(value))


def pack_long(value: object) -> bytes:
    """Quicker than `pack` for a batch, which is written once, into a buffer that has already grown."""
    try:
        buffer = _spare_buffers.pop()
    except IndexError:
        buffer = bytearray(_BIN32.size)
    _ENCODER.encode_into(value, buffer, _BIN32.size)
    _BIN32.pack_into(buffer, 0, 0xC6, len(buffer) - _BIN32.size)
    packet = bytes(buffer)
    _spare_buffers.append(buffer)
    return packet


def unpack(decoder: msgspec.msgpack.Decoder[T], body: Bytes) -> T:
    try:
        return decoder.decode(body)
    except MALFORMED as error:
        raise PeerError(f"malformed packet: {error}") from None


def locate(data: Bytes, at: int, limit: int) -> tuple[int, int]:
    """Where the body of the packet at `at` starts and ends. An end past the data means: wait for more."""
    kind = data[at]
    if not 0xC4 <= kind <= 0xC6:
        raise PeerError("not an ejnet packet")
    start = at + 1 + (1 << kind - 0xC4)
    if start > len(data):
        return start, start
    length = int.from_bytes(data[at + 1 : start])
    if length > limit:
        raise PeerError(f"a packet of {length:,} bytes is over the limit of {limit:,}")
    return start, start + length


class PacketSplitter:
    """Cuts a byte stream into packet bodies. It keeps at most one unfinished packet."""

    __slots__ = ("_limit", "_parts", "missing")

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._parts: list[bytes] = []
        self.missing = 0
        """The bytes that an unfinished packet still lacks."""

    def feed(self, data: bytes) -> Iterable[Bytes]:
        if self.missing:
            self._parts.append(data)
            self.missing -= len(data)
            if self.missing > 0:
                if len(self._parts) > 1024:  # a trickle must not cost an object for each byte
                    self._parts[1:] = [b"".join(self._parts[1:])]
                return ()
            data = b"".join(self._parts)
            self._parts.clear()
            self.missing = 0
        elif 2 < (size := len(data)) <= self._limit:  # most reads are exactly one packet, short or long
            if data[0] == 0xC4 and data[1] == size - 2:
                return (data[2:],)
            if size > 5 and _BIN32.unpack_from(data) == (0xC6, size - 5):
                return (memoryview(data)[5:],)
        bodies, view, at, size = [], memoryview(data), 0, len(data)
        while at < size:
            start, end = locate(data, at, self._limit)
            if end > size:
                self._parts.append(data[at:])
                self.missing = end - size
                break
            bodies.append(view[start:end])
            at = end
        return bodies
