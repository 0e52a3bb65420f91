"""Who gets a link from a listening `ejnet node`."""

import contextlib
import json
import socket

import pytest
from msgspec.structs import replace

from ejnode.protocol.frames import DELIVERED, Route, to_packets
from ejnode.protocol.handshake import DiallerHandshake, Refused, hello
from shuffled import read_frames

SECRET = b"a secret that both ends hold"
MISMATCHES = [
    ({"version": 2}, "versions differ"),
    ({"alpha": "2+3rho"}, "alphas differ"),
    ({"trees": "ednist"}, "families differ"),
    ({"answerer": 2}, "belongs to 1"),
    ({"dialler": 2}, "does not join"),
    ({"dialler": 7}, "does not join"),
    ({"link": 1}, "does not join"),
    ({"link": 3, "dialler": 2}, "not a link to dial"),
    ({"link": -6}, "not a link to dial"),
    ({"link": 2**63}, "not a link to dial"),
]


@pytest.fixture
def connect(shell):
    """Opens a connection to node 1 of 1+2rho."""
    (shell.folder / "key").write_bytes(SECRET)
    (shell.folder / "key").chmod(0o600)
    node = shell.start("node", "1+2rho", "1", "--secret-file", "key", "--json")
    port = json.loads(node.stdout.readline())["port"]
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(socket.create_connection(("127.0.0.1", port)))


def shake_hands(sock, secret=SECRET, **changes):
    exchange = DiallerHandshake(secret, replace(hello("1+2rho", "ist", 0, 1, 0), **changes))
    sock.sendall(exchange.opening)
    while not exchange.done:
        data = sock.recv(4096)
        assert data, "closed with no reason given"
        sock.sendall(exchange.feed(data))
    return sock


def assert_carries(sock, id_):
    sock.sendall(to_packets([Route(0, 1, id_, 0, 0, 0, 0, 0, 2, b"hi", 1, 0, 0, [], 0, b"", None)]))
    assert [(reply.id, reply.status) for reply in read_frames(sock.recv(4096))] == [(id_, DELIVERED)]


def assert_closed(sock):
    with contextlib.suppress(ConnectionResetError):
        assert sock.recv(4096) == b""


def test_each_mismatch_is_named_and_leaves_the_real_link_alone(connect):
    link = shake_hands(connect())
    for changes, reason in [*MISMATCHES, ({"secret": b"another"}, "secrets differ")]:
        with pytest.raises(Refused, match=reason):
            shake_hands(connect(), **changes)
    assert_carries(link, 1)


def test_a_malformed_packet_costs_only_its_own_link_and_a_new_connection_replaces_an_old(connect):
    link, other = shake_hands(connect()), shake_hands(connect(), dialler=5, link=1)
    other.sendall(b"\xc4\x01\xc1")
    assert_closed(other)
    assert_carries(link, 1)
    newer = shake_hands(connect())
    assert_closed(link)
    assert_carries(newer, 2)


def test_silent_connections_are_crowded_out_and_stop_nothing(connect):
    link = shake_hands(connect())
    silent = [connect() for _ in range(200)]
    assert_carries(link, 1)
    assert_carries(shake_hands(connect()), 2)
    assert_closed(silent[0])
