"""A tunnel's rate against one long message between the same nodes in the same mode, and its round trip.

The client and the server are plain sockets in this process, and the cluster is in another, as it is for a user.
The message is timed at its source, so its figure leaves out handing it to the cluster and taking it back.
"""

import contextlib
import os
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from statistics import median
from unittest import mock

import launcher
from benchmarks.running import turn_about
from ejnode.protocol.send_options import MODES
from launcher.cli.output import say_table

_SIZE = 64 << 20
_EXCHANGES = 300
_ENDS = "0", "2-3rho"
_FLOOR, _AIM = 0.25, 0.5


@contextlib.contextmanager
def _connection(net: launcher.Handle, mode: str) -> Iterator[tuple[socket.socket, socket.socket]]:
    """A client's socket and its server's."""
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        net.tunnel(*_ENDS, listener.getsockname(), mode=mode) as tunnel,
        socket.create_connection(("127.0.0.1", tunnel.port)) as client,
        listener.accept()[0] as server,
    ):
        yield client, server


def _message_rate(net: launcher.Handle, mode: str, payload: bytes) -> float:
    receipt = net.send(*_ENDS, payload, mode)
    if not receipt.delivered or net.receive(_ENDS[1]).payload != payload:
        raise SystemExit(f"{mode} did not deliver the message intact")
    return len(payload) / 1e3 / receipt.latency_ms


def _tunnel_rate(net: launcher.Handle, mode: str, payload: bytes) -> float:
    with _connection(net, mode) as (client, server):
        began = time.perf_counter()
        threading.Thread(target=client.sendall, args=(payload,)).start()
        arrived = server.recv(len(payload), socket.MSG_WAITALL)
        seconds = time.perf_counter() - began
    if arrived != payload:
        raise SystemExit(f"{mode} did not carry the stream intact")
    return len(payload) / 1e6 / seconds


def _tunnel_round_trip(net: launcher.Handle, mode: str) -> float:
    times = []
    with _connection(net, mode) as (client, server):
        for _ in range(_EXCHANGES):
            began = time.perf_counter()
            for writer, reader in (client, server), (server, client):
                writer.sendall(bytes(64))
                reader.recv(64, socket.MSG_WAITALL)
            times.append(1e3 * (time.perf_counter() - began))
    return median(times)


def _contenders(net: launcher.Handle, mode: str, payload: bytes) -> dict[str, Callable[[], float]]:
    return {
        "message": lambda: _message_rate(net, mode, payload),
        "tunnel": lambda: _tunnel_rate(net, mode, payload),
        "round trip": lambda: _tunnel_round_trip(net, mode),
    }


def measure(rounds: int) -> None:
    payload, rows = os.urandom(_SIZE), []
    with tempfile.TemporaryDirectory() as home, mock.patch.dict(os.environ, EJNET_HOME=home):
        for mode in MODES:
            with launcher.up("4+5rho") as net:
                messages, tunnels, trips = turn_about(_contenders(net, mode, payload), rounds).values()
            each = [tunnel / message for tunnel, message in zip(tunnels, messages, strict=True)]
            verdict = "aim met" if median(each) >= _AIM else "floor met" if median(each) >= _FLOOR else "MISSED"
            rates = [f"{median(figures):.0f}" for figures in (messages, tunnels)]
            spread = f"{min(each):.2f} to {max(each):.2f}"
            rows.append([mode, *rates, f"{median(each):.2f}", spread, f"{median(trips):.2f}", verdict])
    say_table(["mode", "message MB/s", "tunnel MB/s", "ratio", "range", "round trip, ms", ""], rows)
