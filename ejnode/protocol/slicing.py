"""Threshold slicing: Krawczyk's "secret sharing made short". The only module that uses zfec.

What always holds:
- Each chunk has a fresh key from the operating system, used once, so a fixed nonce is safe.
- The key is block 0 of a t-of-(n + 1) Reed-Solomon code whose other t - 1 inputs are random. Block 0 is
  never sent, so any t - 1 shares are uniform whatever the key: this is Shamir's scheme.
- The ciphertext rides behind the key in the same blocks, which erasure-codes it t-of-n in the same pass.
- Slice i is the SHA-256 digests of all n pieces, then piece i. Among t slices that agree on the digests
  and match them, one honest slice vouches for all.
"""

import functools
import io
import os
import struct
import warnings
from collections.abc import Sequence
from hashlib import sha256
from operator import add, itemgetter
from typing import Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

# From Python 3.14, compiling zfec warns of a `return` in a `finally`, in a part that we never call.
with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
    import zfec

KEY = 32
DIGEST = 32
_TAG = 16
_NONCE = bytes(12)
_DRAWS_A_READ = 16
_digest = type(sha256()).digest
_after_key = itemgetter(slice(KEY, None))


class RandomBytes:
    """The operating system's, read several draws ahead. Each node has its own, so a forked process shares none."""

    __slots__ = ("_unused",)

    def __init__(self) -> None:
        self._unused = io.BytesIO()

    def draw(self, size: int) -> bytes:
        while len(drawn := self._unused.read(size)) < size:
            self._unused = io.BytesIO(os.urandom(_DRAWS_A_READ * size))
        return drawn


class Code:
    """Cuts chunks of one size into `count` slices, and rebuilds them from `threshold`."""

    def __init__(self, size: int, threshold: int, count: int) -> None:
        self._sealed = size + _TAG
        width = -(-self._sealed // threshold)
        self._encode, self._decode = _reed_solomon(threshold, count)
        self._numbers = tuple(range(1, count + 1))
        self._known = frozenset(self._numbers)
        self._secrets, self._parts = struct.Struct(f"{KEY}s" * threshold), struct.Struct(f"{width}s" * threshold)
        self._places = {number: slice(DIGEST * (number - 1), DIGEST * number) for number in self._numbers}
        self._start, self._length = DIGEST * count, DIGEST * count + KEY + width

    def cut(self, plaintext: bytes, context: bytes, randomness: bytes) -> tuple[bytes, list[bytes]]:
        """The digests, and pieces 1 to `count`. `randomness` starts with the key and then the random blocks."""
        secrets, parts = self._secrets.unpack_from(randomness), self._parts
        sealed = AESGCM(secrets[0]).encrypt(_NONCE, plaintext, context).ljust(parts.size, b"\0")
        pieces = self._encode([*map(add, secrets, parts.unpack(sealed))], self._numbers)
        return b"".join(map(_digest, map(sha256, pieces))), pieces

    def inspect(self, slice_: bytes, number: int) -> bytes | None:
        """The piece, if this can be slice `number`."""
        if len(slice_) != self._length or number not in self._places:
            return None
        piece = slice_[self._start :]
        return piece if sha256(piece).digest() == slice_[self._places[number]] else None

    def rebuild(self, numbers: Sequence[int], pieces: Sequence[bytes], context: bytes) -> tuple[bytes, bytes] | None:
        """The key and the plaintext from exactly a threshold of pieces, if they are what was sealed."""
        if len(self._known.intersection(numbers)) < len(numbers):  # on which zfec would hang or return rubbish
            raise ValueError(f"slices are numbered 1 to {len(self._numbers)}, each once")
        blocks = self._decode(pieces, numbers)
        key = blocks[0][:KEY]
        try:
            return key, AESGCM(key).decrypt(_NONCE, b"".join(map(_after_key, blocks))[: self._sealed], context)
        except InvalidTag:
            return None


@functools.lru_cache(256)
def code_for(size: int, threshold: int, count: int) -> Code | None:
    """None if no chunk can be cut so."""
    return Code(size, threshold, count) if size >= 0 and 2 <= threshold <= count else None


def context(source: int, destination: int, id_: int, chunk: int, size: int) -> bytes:
    """The associated data, which ties a ciphertext to its place."""
    return b"%d %d %d %d %d" % (source, destination, id_, chunk, size)


def proof(key: bytes, status: int) -> bytes:
    """What only a holder of the key can say."""
    return sha256(b"confirm %d %b" % (status, key)).digest()[:16]


@functools.cache
def _reed_solomon(threshold: int, count: int) -> tuple[Any, Any]:
    return zfec.Encoder(threshold, count + 1).encode, zfec.Decoder(threshold, count + 1).decode
