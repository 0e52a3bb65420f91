import itertools
import random

import pytest
import zfec

from ejnode.protocol import slicing
from ejnode.protocol.limits import CHUNK

COUNT = 6
NUMBERS = range(1, COUNT + 1)
CONTEXT = slicing.context(1, 2, 3, 0, 4)
KEY = slicing.KEY

thresholds = pytest.mark.parametrize("threshold", range(2, COUNT + 1))


def cut_pieces(plaintext, threshold, randomness=None):
    key, slices = slicing.cut(plaintext, CONTEXT, threshold, COUNT, randomness=randomness)
    return key, {n: slicing.inspect(slices[n - 1], n, len(plaintext), threshold, COUNT) for n in NUMBERS}


@thresholds
@pytest.mark.parametrize("size", [0, 1, 44, 45, 1000, CHUNK])
def test_every_set_of_a_threshold_rebuilds_and_no_smaller_set_does(threshold, size):
    rng = random.Random(size)
    plaintext = rng.randbytes(size)
    key, pieces = cut_pieces(plaintext, threshold)
    for held in range(1, threshold + 1):
        for numbers in itertools.combinations(NUMBERS, held):
            rebuilt = slicing.rebuild({n: pieces[n] for n in rng.sample(numbers, held)}, CONTEXT, size, COUNT)
            assert rebuilt == ((key, plaintext) if held == threshold else None)


def key_shares(threshold, key, blocks):
    pieces = cut_pieces(b"", threshold, key + b"".join(blocks))[1]
    return [pieces[number][:KEY] for number in NUMBERS]


@pytest.mark.parametrize("threshold", [2, 3])
@pytest.mark.parametrize("key_byte", [0, 0xA7])
def test_too_few_key_shares_take_every_value_exactly_once(threshold, key_byte):
    """Each of the key's 32 bytes is shared by itself, so one cut tries 32 values of the random bytes."""
    draws = list(itertools.product(range(256), repeat=threshold - 1))
    shares = [bytearray() for _ in NUMBERS]
    for at in range(0, len(draws), KEY):
        blocks = map(bytes, zip(*draws[at : at + KEY], strict=True))
        for share, more in zip(shares, key_shares(threshold, bytes([key_byte]) * KEY, blocks), strict=True):
            share += more
    for held in itertools.combinations(shares, threshold - 1):
        assert len(set(zip(*held, strict=True))) == len(draws)


def rank(vectors):
    """Over GF(2), with integers as vectors."""
    basis = {}
    for vector in vectors:
        while vector.bit_length() in basis:
            vector ^= basis[vector.bit_length()]
        if vector:
            basis[vector.bit_length()] = vector
    return len(basis)


@thresholds
def test_too_few_key_shares_are_uniform_whatever_the_key(threshold):
    """The shares are linear in the key and the random bits, and the random bits alone span all their values."""

    def shares(secret):
        pieces = cut_pieces(b"", threshold, secret.to_bytes(KEY * threshold))[1]
        return [int.from_bytes(pieces[number][:KEY]) for number in NUMBERS]

    rng = random.Random(threshold)
    for _ in range(20):
        a, b = (rng.getrandbits(8 * KEY * threshold) for _ in range(2))
        assert shares(a ^ b) == [x ^ y for x, y in zip(shares(a), shares(b), strict=True)]
    bits = 8 * KEY * (threshold - 1)
    images = [shares(1 << bit) for bit in range(bits)]
    for held in itertools.combinations(range(COUNT), threshold - 1):
        assert rank(sum(image[n] << 8 * KEY * at for at, n in enumerate(held)) for image in images) == bits


@thresholds
def test_each_cut_has_a_fresh_key_and_shows_neither_key_nor_plaintext(threshold):
    plaintext = b"attack at dawn. " * 20
    state = random.getstate()
    key, slices = slicing.cut(plaintext, CONTEXT, threshold, COUNT)
    random.setstate(state)
    other_key, others = slicing.cut(plaintext, CONTEXT, threshold, COUNT)
    assert key != other_key
    assert len({slice_[COUNT * slicing.DIGEST :][:KEY] for slice_ in slices + others}) == 2 * COUNT
    assert not any(key in slice_ or b"attack at" in slice_ for slice_ in slices)


@pytest.mark.parametrize("field", range(5))
def test_slices_rebuild_only_in_their_own_place(field):
    place = [1, 2, 3, 0, 4]
    place[field] += 1
    pieces = cut_pieces(b"four", 3)[1]
    assert slicing.rebuild({n: pieces[n] for n in (1, 4, 6)}, slicing.context(*place), 4, COUNT) is None


def test_a_slice_fits_only_its_own_number_threshold_and_bytes():
    slice_ = slicing.cut(bytes(100), CONTEXT, 3, COUNT)[1][1]
    fits = [(n, t) for n in range(37) for t in range(37) if slicing.inspect(slice_, n, 100, t, COUNT)]
    assert fits == [(2, 3)]
    for at in range(COUNT * slicing.DIGEST, len(slice_)):
        altered = slice_[:at] + bytes([slice_[at] ^ 1]) + slice_[at + 1 :]
        assert slicing.inspect(altered, 2, 100, 3, COUNT) is None
        assert slicing.inspect(slice_[:at], 2, 100, 3, COUNT) is None


@pytest.mark.parametrize("bad", [-1, 0, COUNT + 1, 36, 256])
def test_bad_slice_numbers_never_reach_zfec(bad, monkeypatch):
    pieces = cut_pieces(b"four", 3)[1]
    monkeypatch.setattr(zfec, "Decoder", lambda *_: pytest.fail("zfec was asked"))
    monkeypatch.setattr(slicing, "_code", lambda *_: pytest.fail("zfec was asked"))
    with pytest.raises(ValueError, match="numbered 1 to 6"):
        slicing.rebuild({1: pieces[1], 2: pieces[2], bad: pieces[3]}, CONTEXT, 4, COUNT)
