"""Nonsense at a cluster's control port costs that connection, and the cluster lives on."""

import base64
import contextlib
import json
import random
import socket

import msgpack
import pytest

from launcher.rpc.blocking import BlockingClient
from seeds import seeds

TEXTS = ["0", "1", "rho", "-1", "", "x", "0,0", "9" * 700, "\0", "ρ²", "1e999", "1ms", "secure", "single", "kill"]
NUMBERS = [None, None, None, 0, 1, 3, -1, 2**63 - 1, 2**64 - 1, -(2**63)]
TIMEOUTS = [0.01, 0.01, 0.01, 1e-300, 0.0, -1.0, float("nan"), float("-inf")]
JUNK = [None, True, -1, 1.5, "text", b"bytes", [], [[[]]], {"a": 1}, msgpack.ExtType(5, b"x")]
POOLS = {
    "address": TEXTS[:4] * 6 + TEXTS,
    "text": [None] * 20 + TEXTS,
    "number": NUMBERS,
    "seldom": [None] * 30 + NUMBERS,
    "timeout": TIMEOUTS,
    "switch": [True, False],
    "payload": [b"", b"hello"],
    "addresses": [[], ["1"], ["1", "1"], ["0", "x"], ["0", "1", "rho", "-1", "-rho", "1-rho", "-1+rho"]],
    "amount": [None, None, None, "1ms", "x", "0", "1", "1e-320", -1],
    "junk": JUNK,
}
METHODS = {
    "status": "",
    "endpoints": "",
    "logs": "address",
    "send": "address address payload text tree=number threshold=number timeout=timeout",
    "broadcast": "address payload timeout=timeout",
    "receive": "address timeout=timeout",
    "pingall": "text samples=number timeout=timeout",
    "captured": "",
    **dict.fromkeys(["kill", "freeze", "corrupt", "tap", "partition", "revive"], "addresses random=seldom seed=number"),
    "cut": "text text random=number seed=number",
    "shape": "text text delay=amount loss=amount rate=amount one_way=switch all=switch random=seldom seed=seldom",
    "heal": "text text",
    "start": "",
}
BOMBS = [
    b"\xc6\xff\xff\xff\xff",
    b"GET / HTTP/1.1\r\n\r\n",
    msgpack.packb(b""),
    msgpack.packb(b"\x94\xa4call\x01\xa4keep" + b"\x91" * 500_000),
    msgpack.packb(b"\x94\xa4call\x01\xa4call\x92\xdd\xff\xff\xff\xff"),
    msgpack.packb(b"\x94\xa4call\x01\xa4call\x92\xa1\xff\xc4\x00"),
    *(msgpack.packb(msgpack.packb(["call", 1, name, []])) for name in ("run", "kill", "__init__", "")),
]


def packet(body):
    return msgpack.packb(msgpack.packb(body))


@pytest.fixture
def connect(shell):
    """Connects to a cluster of the test's own, which must come through unharmed."""
    shell.run("up", "1+2rho", "--workers", 1)
    (folder,) = shell.home.glob("*.cluster")
    record = json.loads((folder / "control.json").read_text())

    @contextlib.contextmanager
    def connect(proven):
        with socket.create_connection(("127.0.0.1", record["port"])) as sock:
            if proven:
                BlockingClient(sock, base64.b64decode(record["secret"]))
            yield sock

    yield connect
    shell.run("heal")
    assert shell.json("send", "0", "1", "still here")["delivered"]
    assert "Traceback" not in (folder / "launcher.log").read_text()


def responses(sock):
    """Until the connection closes; progress notices are left out."""
    stream = msgpack.Unpacker()
    with contextlib.suppress(ConnectionError):
        while data := sock.recv(65536):
            stream.feed(data)
            yield from (body for body in map(msgpack.unpackb, stream) if body[0] != "notice")


def offer(sock, data, last=False):
    with contextlib.suppress(OSError):  # the launcher may hang up before it has read everything
        sock.sendall(data)
        if last:
            sock.shutdown(socket.SHUT_WR)
    return responses(sock)


def any_call(rng):
    method = rng.choice(list(METHODS))
    kinds = (word.rpartition("=") for word in METHODS[method].split())
    values = [(name, rng.choice(POOLS[kind if rng.random() < 0.97 else "junk"])) for name, _, kind in kinds]
    arguments, options = [value for name, value in values if not name], {name: v for name, v in values if name}
    method = method if rng.random() < 0.98 else rng.choice(["down", "__class__", "_send", "", "results"])
    return ["call", rng.randrange(9), "call", [method, msgpack.packb([arguments, options])]]


def mangled(rng, record):
    if rng.random() < 0.5:
        holder = rng.choice([record, *(field for field in record if isinstance(field, list) and field)])
        holder[rng.randrange(len(holder))] = rng.choice(JUNK)
        return packet(record)
    body = bytearray(msgpack.packb(record))
    at = rng.randrange(len(body))
    body[at : at + rng.choice([0, 1, 99])] = rng.randbytes(rng.randrange(3))
    return msgpack.packb(body)[: rng.choice([None, None, at])]


def test_malformed_requests_cost_only_their_connection(connect):
    for proven in False, True:
        for bomb in BOMBS:
            with connect(proven) as sock:
                assert list(offer(sock, bomb)) == []
    for seed in seeds(150):
        rng = random.Random(seed)
        opening = mangled(rng, ["hello", 1, "control", "", 0, 0, 0, bytes(16)])
        with connect(proven=False) as sock:
            data = rng.choice([b"", opening]) + rng.choice([b"", packet(["proof", bytes(32)])]) + packet(any_call(rng))
            assert {body[0] for body in offer(sock, data, last=True)} <= {"challenge", "refusal"}
        with connect(proven=True) as sock:
            for body in offer(sock, mangled(rng, any_call(rng)) + packet(["cancel", rng.randrange(9)]), last=True):
                assert body[0] == "result" or body[2], body


def test_well_typed_nonsense_is_done_or_called_bad_input(connect):
    answered, faults = set(), {}
    with connect(proven=True) as sock:
        answers = responses(sock)
        for seed in seeds(900):
            rng = random.Random(seed)
            for call in [any_call(rng), *[["call", 0, "call", ["heal", b"\x92\x90\x80"]]] * (seed % 10 == 0)]:
                sock.sendall(packet(call))
                kind, id_, *rest = next(answers)
                assert id_ == call[1]
                if kind == "result":
                    answered.add(call[3][0])
                elif not rest[0]:
                    faults[rest[1][-300:]] = call
    assert faults == {}
    assert answered == set(METHODS)
