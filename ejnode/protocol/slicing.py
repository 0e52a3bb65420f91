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
import os
import struct
import warnings
from collections.abc import Mapping
from hashlib import sha256
from operator import add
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
_digest = type(sha256()).digest


def cut(
    plaintext: bytes, context: bytes, threshold: int, count: int, randomness: bytes | None = None
) -> tuple[bytes, list[bytes]]:
    """The key, and slices 1 to `count`. `randomness` is the key and then the random blocks."""
    secret = randomness or os.urandom(KEY * threshold)
    key = secret[:KEY]
    encoder, numbers, secrets, parts = _cutters(len(plaintext), threshold, count)
    sealed = AESGCM(key).encrypt(_NONCE, plaintext, context).ljust(parts.size, b"\0")
    pieces = encoder.encode(tuple(map(add, secrets.unpack(secret), parts.unpack(sealed))), numbers)
    digests = b"".join(map(_digest, map(sha256, pieces)))
    return key, [digests + piece for piece in pieces]


def inspect(slice_: bytes, number: int, size: int, threshold: int, count: int) -> bytes | None:
    """The piece, if this can be slice `number` of a chunk of `size` bytes."""
    piece = slice_[DIGEST * count :]
    if size < 0 or not 2 <= threshold <= count or len(piece) != KEY + _width(size, threshold):
        return None
    return piece if 1 <= number <= count and slice_.startswith(sha256(piece).digest(), DIGEST * (number - 1)) else None


def rebuild(pieces: Mapping[int, bytes], context: bytes, size: int, count: int) -> tuple[bytes, bytes] | None:
    """The key and the plaintext from exactly a threshold of pieces, if they are what was sealed."""
    # zfec hangs or returns rubbish on numbers that are repeated or out of range. A mapping has no repeats.
    if min(pieces) < 1 or max(pieces) > count:
        raise ValueError(f"slices are numbered 1 to {count}")
    blocks = _code(len(pieces), count)[1].decode([*pieces.values()], [*pieces])
    key = blocks[0][:KEY]
    sealed = b"".join([block[KEY:] for block in blocks])[: size + _TAG]
    try:
        return key, AESGCM(key).decrypt(_NONCE, sealed, context)
    except InvalidTag:
        return None


def context(source: int, destination: int, id_: int, chunk: int, size: int) -> bytes:
    """The associated data, which ties a ciphertext to its place."""
    return b"%d %d %d %d %d" % (source, destination, id_, chunk, size)


def proof(key: bytes, status: int) -> bytes:
    """What only a holder of the key can say."""
    return sha256(b"confirm %d " % status + key).digest()[:16]


def _width(size: int, threshold: int) -> int:
    return -(-(size + _TAG) // threshold)


@functools.lru_cache(256)
def _cutters(size: int, threshold: int, count: int) -> tuple[Any, tuple[int, ...], struct.Struct, struct.Struct]:
    """The encoder, the slices' numbers, and what cuts the randomness and the ciphertext into equal parts."""
    parts = struct.Struct(f"{KEY}s" * threshold), struct.Struct(f"{_width(size, threshold)}s" * threshold)
    return _code(threshold, count)[0], tuple(range(1, count + 1)), *parts


@functools.cache
def _code(threshold: int, count: int) -> tuple[Any, Any]:
    return zfec.Encoder(threshold, count + 1), zfec.Decoder(threshold, count + 1)
