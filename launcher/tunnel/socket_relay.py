"""Joins one end of a stream to the socket of a client or a server.

What always holds:
- The socket closes with a reset unless both directions have ended in good order, also if this process is killed. So a
  stream that is cut short never looks complete.
- The system reports a reset once, to whichever call comes first, and a read after that looks like an orderly end. So
  the socket is called directly, and a failed write is noted before any other task runs.
"""

import contextlib
import errno
import os
import socket
from collections.abc import Sequence

import trio

from ejnode.driver.node import Endpoint
from ejnode.driver.tcp import sockets
from launcher.tunnel.segments import Kind, Segment
from launcher.tunnel.stream import RESET_GRACE
from launcher.tunnel.transmitter import Send, Transmitter


class SocketRelay:
    def __init__(self, peer: int, send: Send) -> None:
        self.transmitter = Transmitter(peer, send)
        self._scope = trio.CancelScope()
        self._broken = False

    def hear(self, segment: Segment) -> None:
        self.transmitter.hear(segment)
        if segment.kind is Kind.RESET:
            self._abort_by(self.transmitter.stream.reset_at)

    async def run(self, sock: socket.socket) -> None:
        """Returns when there is no further use for the socket, which its owner then closes."""
        with self._scope:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._write, sock)
                await self._read(sock)
        if self._broken or self._scope.cancel_called:
            self.transmitter.put(Kind.RESET)
        else:
            with contextlib.suppress(OSError):
                sockets.flush_on_close(sock)

    async def _read(self, sock: socket.socket) -> None:
        while True:
            room = await self.transmitter.wait_for_room()
            try:
                data = sock.recv(room)
            except BlockingIOError:
                await trio.lowlevel.wait_readable(sock)
                continue
            except OSError:
                data, self._broken = b"", True
            if not data:
                break
            self.transmitter.put(Kind.DATA, data)
        if self._broken:
            self._scope.cancel()
        else:
            self.transmitter.put(Kind.END)

    async def _write(self, sock: socket.socket) -> None:
        try:
            while (segment := await self.transmitter.wait_for_segment()).kind is Kind.DATA:
                await _send_all(sock, memoryview(segment.data))
                self.transmitter.take()
            if segment.kind is Kind.RESET:
                self._scope.cancel()
            else:
                sock.shutdown(socket.SHUT_WR)
                self.transmitter.take()
        except OSError:  # what the software said before it went, such as why, is still to be read and passed on
            self._broken = True
            self._abort_by(trio.current_time() + RESET_GRACE)

    def _abort_by(self, when: float) -> None:
        self._scope.deadline = min(self._scope.deadline, when)


async def accept(listener: trio.SocketListener) -> socket.socket:
    accepted = (await listener.accept()).socket
    return _prepare(socket.socket(accepted.family, fileno=accepted.detach()))


async def dial(endpoints: Sequence[Endpoint]) -> socket.socket:
    """A connection to the first of a server's addresses that takes one."""
    for endpoint in endpoints[:-1]:
        with contextlib.suppress(OSError):
            return await _dial(endpoint)
    return await _dial(endpoints[-1])


async def _dial(endpoint: Endpoint) -> socket.socket:
    with contextlib.ExitStack() as undo:
        sock = _prepare(undo.enter_context(socket.socket(sockets.family(endpoint))))
        if (code := sock.connect_ex(endpoint)) == errno.EINPROGRESS:
            await trio.lowlevel.wait_writable(sock)
            code = sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        if code:
            raise OSError(code, os.strerror(code))
        undo.pop_all()
    return sock


def _prepare(sock: socket.socket) -> socket.socket:
    sock.setblocking(False)
    with contextlib.suppress(OSError):  # macOS refuses options once the peer has reset, which reading will find
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sockets.reset_on_close(sock)
    return sock


async def _send_all(sock: socket.socket, data: memoryview) -> None:
    while data:
        try:
            data = data[sock.send(data) :]
        except BlockingIOError:
            await trio.lowlevel.wait_writable(sock)
