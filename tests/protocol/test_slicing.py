import itertools
import os
import random

import pytest
from msgspec.structs import replace

from ejnode.protocol import slicing
from ejnode.protocol.core import Core
from ejnode.protocol.delivery_modes import OutgoingMessage
from ejnode.protocol.frames import ALTERED, HELD, to_packets
from ejnode.protocol.limits import CHUNK
from ejnode.protocol.send_options import SendOptions
from ejnode.protocol.tree_cache import shared_tree_cache

COUNT = 6
NUMBERS = range(1, COUNT + 1)
CONTEXT = slicing.context(1, 2, 3, 0, 4)
KEY = slicing.KEY

thresholds = pytest.mark.parametrize("threshold", range(2, COUNT + 1))


def cut_pieces(plaintext, threshold, randomness=None):
    code, randomness = slicing.Code(len(plaintext), threshold, COUNT), randomness or os.urandom(KEY * threshold)
    digests, pieces = code.cut(plaintext, CONTEXT, randomness)
    return randomness[:KEY], {n: code.inspect(digests + pieces[n - 1], n) for n in NUMBERS}


def rebuild(pieces, numbers, size, context=CONTEXT):
    return slicing.Code(size, len(numbers), COUNT).rebuild(numbers, [pieces[n] for n in numbers], context)


def sent_slices(plaintext, threshold, messages=1):
    """The frames that a fresh node 0 makes for node 1, with the link that each takes."""
    core = Core(shared_tree_cache("2+3rho", "ist"), 0)
    for _ in range(messages):
        core.sender.submit(OutgoingMessage(1, plaintext, SendOptions("secure", 0, threshold, trace=True), print), 0.0)
    return [(link, frame) for link, frames in core.outbox.frames.items() for frame in frames]


@thresholds
@pytest.mark.parametrize("size", [0, 1, 44, 45, 1000, CHUNK])
def test_every_set_of_a_threshold_rebuilds_and_no_smaller_set_does(threshold, size):
    rng = random.Random(size)
    plaintext = rng.randbytes(size)
    key, pieces = cut_pieces(plaintext, threshold)
    for held in range(1, threshold + 1):
        for numbers in itertools.combinations(NUMBERS, held):
            rebuilt = rebuild(pieces, rng.sample(numbers, held), size)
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
    state, frames = random.getstate(), []
    for _ in range(2):
        random.setstate(state)
        frames += [frame for _, frame in sent_slices(plaintext, threshold, messages=40)]
    pieces = [frame.payload[COUNT * slicing.DIGEST :] for frame in frames]
    assert len({piece[:KEY] for piece in pieces}) == len({frame.token for frame in frames}) == 2 * 40 * COUNT
    first = {frame.tree: piece for frame, piece in zip(frames[: 40 * COUNT], pieces, strict=False) if not frame.id}
    key, rebuilt = rebuild(first, NUMBERS[:threshold], len(plaintext), slicing.context(0, 1, 0, 0, len(plaintext)))
    assert rebuilt == plaintext
    assert not any(frame.token in key or key in frame.payload or b"attack at" in frame.payload for frame in frames)


def test_random_bytes_are_the_operating_systems_and_none_is_drawn_twice(monkeypatch):
    numbers = itertools.count()
    monkeypatch.setattr(os, "urandom", lambda size: b"".join(next(numbers).to_bytes(4) for _ in range(size // 4)))
    source, sizes = slicing.RandomBytes(), random.Random(1).choices([4, 112, 144, 240], k=500)
    draws = [source.draw(size) for size in sizes]
    assert list(map(len, draws)) == sizes
    words = [draw[at : at + 4] for draw in draws for at in range(0, len(draw), 4)]
    assert words == sorted(set(words))


@pytest.mark.parametrize("field", range(5))
def test_slices_rebuild_only_in_their_own_place(field):
    place = [1, 2, 3, 0, 4]
    place[field] += 1
    pieces = cut_pieces(b"four", 3)[1]
    assert rebuild(pieces, (1, 4, 6), 4, slicing.context(*place)) is None


def test_a_slice_fits_only_its_own_number_threshold_and_bytes():
    code = slicing.Code(100, 3, COUNT)
    digests, pieces = code.cut(bytes(100), CONTEXT, os.urandom(3 * KEY))
    slice_ = digests + pieces[1]
    codes = {t: other for t in range(37) if (other := slicing.code_for(100, t, COUNT))}
    assert [(n, t) for n in range(-37, 37) for t, other in codes.items() if other.inspect(slice_, n)] == [(2, 3)]
    for at in range(COUNT * slicing.DIGEST, len(slice_)):
        altered = slice_[:at] + bytes([slice_[at] ^ 1]) + slice_[at + 1 :]
        assert code.inspect(altered, 2) is None
        assert code.inspect(slice_[:at], 2) is None


@pytest.mark.parametrize("lie", [{}, *({"threshold": t} for t in (1, 2, 4, 6, 7, 36)), {"chunk": 1}, {"size": 200}])
def test_a_destination_holds_a_slice_only_under_its_own_threshold_and_size(lie):
    core, frame = Core(shared_tree_cache("2+3rho", "ist"), 1), dict(sent_slices(bytes(100), 3))[0]
    core.link_up(3)
    core.receive(3, to_packets([replace(frame, **lie)]), 0.0)
    assert [reply.status for reply in core.outbox.frames[3]] == [ALTERED if lie else HELD]


@pytest.mark.parametrize("bad", [-1, 0, 2, COUNT + 1, 36, 256])
def test_bad_slice_numbers_never_reach_zfec(bad, monkeypatch):
    pieces = cut_pieces(b"four", 3)[1]
    monkeypatch.setattr(slicing, "_reed_solomon", lambda *_: (None, lambda *_: pytest.fail("zfec was asked")))
    with pytest.raises(ValueError, match="numbered 1 to 6"):
        rebuild({bad: pieces[3]} | pieces, (1, 2, bad), 4)
