"""Opening and tuning the TCP sockets of a node."""

import errno
import os
import socket
import struct
import sys

import trio

from ejnode.driver.node import Endpoint
from ejnode.errors import InputError, quoted

Socket = socket.SocketType
"""The bare type. What `socket.socket` and its `accept` add in Python is a tenth of the time of a launch."""

LOOPBACK = "127.0.0.1"
_SEND_BUFFER = 256 * 1024
_STREAM_THAT_NEVER_WAITS = int(socket.SOCK_STREAM) | int(getattr(socket, "SOCK_NONBLOCK", 0))
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)
_FLUSH_ON_CLOSE = struct.pack("ii", 0, 0)


def read_endpoint(text: str) -> tuple[str, int]:
    """The host, which is not looked up, and the port of `[HOST:]PORT`."""
    host, _, port = text.strip().rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 65_536):
        raise InputError(f"cannot read the endpoint {quoted(text)}: write it like 7000 or 127.0.0.1:7000")
    return host.strip("[]") or LOOPBACK, int(port)


def listen(endpoint: Endpoint) -> socket.socket:
    sock = socket.socket(family(endpoint))
    sock.setblocking(False)
    try:
        if endpoint[1]:  # a restarted node wants its port back at once
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind(endpoint)
        sock.listen(1024)
    except OSError:
        sock.close()
        raise
    return sock


def listen_for_links(endpoint: Endpoint) -> socket.socket:
    sock = listen(endpoint)
    _tune(sock)  # what it accepts inherits this
    return sock


def dial(endpoint: Endpoint) -> Socket:
    """A socket that becomes writable when the attempt has ended, one way or the other."""
    sock = Socket(family(endpoint), _STREAM_THAT_NEVER_WAITS)
    if sock.getblocking():
        sock.setblocking(False)
    _tune(sock)
    # From the start: a call to a free port of this host can be given that very port, and reach itself.
    reset_on_close(sock)
    code = sock.connect_ex(endpoint)
    if code not in (0, errno.EINPROGRESS):
        sock.close()
        raise OSError(code, os.strerror(code))
    return sock


def accept(listener: socket.socket) -> tuple[Socket, str]:
    """With the caller's address."""
    descriptor, caller = listener._accept()  # type: ignore[attr-defined]
    sock = Socket(family(caller), socket.SOCK_STREAM, 0, descriptor)
    sock.setblocking(False)
    return sock, caller[0]


def reset_on_close(sock: Socket) -> None:
    """The connection ends as in a crash, and leaves no port waiting out TIME_WAIT."""
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)


def flush_on_close(sock: Socket) -> None:
    """Undoes `reset_on_close`."""
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _FLUSH_ON_CLOSE)


def keep_alive(sock: Socket | trio.socket.SocketType, peer: str, also_when_sending: bool = False) -> None:
    """Another host can vanish without a word. Silence then ends the connection in 40 s.

    A link does not ask for that while it has data in flight, since a frozen neighbour would look the same.
    """
    if not is_loopback(peer):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        options = {"TCP_KEEPIDLE": 10, "TCP_KEEPALIVE": 10, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}
        if also_when_sending:
            options["TCP_USER_TIMEOUT"] = 40_000
        for name, value in options.items():
            if hasattr(socket, name):
                sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def is_loopback(address: str) -> bool:
    return address.startswith("127.") or address == "::1"


def _tune(sock: Socket) -> None:
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # Left alone, the kernel would hide megabytes of queue behind the node's own bound.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
    if sys.platform == "linux":  # each step of a handshake is answered, and the answer can carry the acknowledgement
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 0)


def family(endpoint: Endpoint) -> int:
    return socket.AF_INET6 if ":" in endpoint[0] else socket.AF_INET
