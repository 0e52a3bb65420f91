"""Opening and tuning the TCP sockets of a node."""

import errno
import os
import socket
import struct

import trio

from ejnode.driver.node import Endpoint

LOOPBACK = "127.0.0.1"
_SEND_BUFFER = 256 * 1024
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)


def listen(endpoint: Endpoint) -> socket.socket:
    sock = _open(endpoint)
    try:
        if endpoint[1]:  # a restarted node wants its port back at once
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind(endpoint)
        sock.listen(1024)
    except OSError:
        sock.close()
        raise
    return sock


def dial(endpoint: Endpoint) -> socket.socket:
    """A socket that becomes writable when the attempt has ended, one way or the other."""
    sock = _open(endpoint)
    code = sock.connect_ex(endpoint)
    if code not in (0, errno.EINPROGRESS):
        sock.close()
        raise OSError(code, os.strerror(code))
    return sock


def tune(sock: socket.socket) -> None:
    """Makes a connection fit to be a link."""
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # Left alone, the kernel would hide megabytes of queue behind the node's own bound.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
    # A link ends as in a crash, and leaves no port waiting out TIME_WAIT.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
    keep_alive(sock)


def keep_alive(sock: socket.socket | trio.socket.SocketType) -> None:
    """Another host can vanish without a word."""
    if sock.getpeername()[0] != LOOPBACK:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name in "TCP_KEEPIDLE", "TCP_KEEPALIVE", "TCP_KEEPINTVL":
            if hasattr(socket, name):
                sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), 10)


def _open(endpoint: Endpoint) -> socket.socket:
    sock = socket.socket(socket.AF_INET6 if ":" in endpoint[0] else socket.AF_INET)
    sock.setblocking(False)
    return sock
