"""The handshake by itself. What a listening node objects to is in tests/driver/tcp/test_strangers.py."""

import random
import tracemalloc

import msgpack
import pytest
from msgspec.structs import replace

from ejnode.errors import PeerError
from ejnode.protocol.handshake import AnswererHandshake, DiallerHandshake, Refused, hello
from ejnode.protocol.packets import pack
from seeds import seeds

SECRET = b"a secret that both ends hold"


def packet(body):
    return msgpack.packb(msgpack.packb(body))


def ends(secret=SECRET):
    return DiallerHandshake(SECRET, hello("1+2rho", "ist", 0, 1, 0)), AnswererHandshake(secret, lambda claim: None)


def converse(dialler, answerer):
    """The four steps."""
    steps = [dialler.opening]
    for end in answerer, dialler, answerer:
        steps.append(end.feed(steps[-1]))
    dialler.feed(steps[-1])
    return steps


def test_both_ends_finish_and_the_secret_does_not_travel():
    dialler, answerer = ends()
    assert SECRET not in b"".join(converse(dialler, answerer))
    assert dialler.done and answerer.done


def test_byte_by_byte_and_with_frames_behind():
    dialler, answerer = ends()
    data = dialler.opening
    for end in answerer, dialler, answerer:
        data = b"".join(end.feed(bytes([byte])) for byte in data)
    assert (answerer.done, dialler.done) == (True, False)
    assert dialler.feed(data + b"frames") == b""
    assert (dialler.done, dialler.rest) == (True, b"frames")


def test_another_secret_is_refused_and_both_ends_learn_why():
    dialler, answerer = ends(b"another")
    with pytest.raises(Refused, match="secrets differ") as refusal:
        converse(dialler, answerer)
    with pytest.raises(Refused, match="secrets differ"):
        dialler.feed(refusal.value.last_packet)
    assert not dialler.done and not answerer.done


@pytest.mark.parametrize(
    "change",
    [{"alpha": "2+3rho"}, {"trees": "ednist"}, {"dialler": 2}, {"answerer": 2}, {"link": 1}, {"nonce": bytes(16)}],
)
def test_the_proof_covers_each_field_of_the_hello(change):
    dialler, answerer = ends()
    dialler.opening = pack(replace(dialler.hello, **change))
    with pytest.raises(Refused, match="secrets differ"):
        converse(dialler, answerer)


def test_a_recording_fools_neither_end():
    opening, challenge, proof, counterproof = converse(*ends())
    for end, recording in zip(ends(), [challenge + counterproof, opening + proof], strict=True):
        with pytest.raises(Refused, match="secrets differ"):
            end.feed(recording)
        assert not end.done


def test_a_dialler_is_not_fooled_by_its_own_proof():
    dialler, _ = ends()
    proof = dialler.feed(packet(["challenge", dialler.hello.nonce]))
    with pytest.raises(Refused, match="secrets differ"):
        dialler.feed(proof)


def test_steps_out_of_order_are_an_error():
    opening, challenge, proof, _ = converse(*ends())
    for side, data in (0, opening), (0, proof), (0, challenge * 2), (1, challenge), (1, proof), (1, opening * 2):
        with pytest.raises(PeerError, match="out of order"):
            ends()[side].feed(data)


@pytest.mark.parametrize(
    "data",
    [
        b"\xc6\xff\xff\xff\xff",
        b"\xc5\x04\x01",
        msgpack.packb(b"\x91" * 1024),
        msgpack.packb(b"\xdd\xff\xff\xff\xff\xa5proof\xc4\x00" + b"\x91" * 1000),
        msgpack.packb(b"\x92\xa5proof\xc6\xff\xff\xff\xff"),
        msgpack.packb(b"\x92\xa7refusal\xa1\xff"),
        packet(["challenge", bytes(15)]),
        packet(["hello", "1", "1+2rho", "ist", 0, 1, 0, bytes(16)]),
    ],
    ids=["4 GiB", "1,025 bytes", "deep", "endless record", "endless digest", "not UTF-8", "short nonce", "wrong type"],
)
@pytest.mark.parametrize("side", [0, 1])
def test_a_bomb_is_an_error_and_costs_little_memory(side, data):
    end = ends()[side]
    tracemalloc.start()
    try:
        with pytest.raises(PeerError):
            end.feed(data)
        assert tracemalloc.get_traced_memory()[1] < 100_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("seed", seeds(2))
def test_a_stranger_who_mangles_a_recording_is_never_let_in(seed):
    rng = random.Random(seed)
    steps = converse(*ends())
    for _ in range(2000):
        side = rng.randrange(2)
        end = ends()[side]
        bodies = [bytearray(msgpack.unpackb(step)) for step in steps[1 - side :: 2]]
        body = rng.choice(bodies)
        at = rng.randrange(len(body))
        body[at : at + rng.choice([0, 1, 1, 99])] = rng.randbytes(rng.choice([0, 1, 1, 4]))
        with pytest.raises(PeerError):
            end.feed(b"".join(map(msgpack.packb, bodies)))
        assert not end.done
