"""The pieces into which a stream is cut. Each travels as one message of one chunk."""

import enum
import struct
import zlib
from typing import NamedTuple

from ejnode.protocol.limits import CHUNK

_FIELDS = struct.Struct("!QBQdQQd")
_CHECKSUM = 4
_TRAILER = _FIELDS.size + _CHECKSUM
"""It follows the data, so that a tap's record of a segment starts with what the software wrote."""
MAX_DATA = CHUNK - _TRAILER


class Kind(enum.IntEnum):
    DATA = 0
    END = 1
    """No more data will come this way."""
    RESET = 2
    ACK = 3
    PROBE = 4
    """Asks for an ACK."""


NUMBERED = Kind.DATA, Kind.END, Kind.RESET
"""These have a place in the stream, and are sent until they have arrived."""


class Segment(NamedTuple):
    to: int
    """Twice the number of its connection, plus one if it is for the server's end."""
    kind: Kind
    number: int
    sent: float
    taken: int
    """How many segments its sender has handed on. This and the next two fields are its acknowledgement."""
    held: int
    """A bit for each segment, from number `taken` on, that its sender holds."""
    echo: float
    """The latest `sent` that its sender has heard."""
    data: bytes = b""


def encode(segment: Segment) -> bytes:
    fields = _FIELDS.pack(*segment[:-1])
    return b"".join([segment.data, fields, zlib.crc32(fields, zlib.crc32(segment.data)).to_bytes(_CHECKSUM)])


def decode(payload: bytes) -> Segment | None:
    """None if it was changed on the way."""
    if len(payload) < _TRAILER or zlib.crc32(memoryview(payload)[:-_CHECKSUM]) != int.from_bytes(payload[-_CHECKSUM:]):
        return None
    to, kind, number, sent, taken, held, echo = _FIELDS.unpack_from(payload, len(payload) - _TRAILER)
    return Segment(to, Kind(kind), number, sent, taken, held, echo, payload[:-_TRAILER])
