"""The calling end of a control connection for a short command, which has no time to import Trio."""

import contextlib
import select
import socket
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
from msgspec import Raw

from ejnode.errors import EmulatorError, PeerError
from ejnode.protocol.packets import PacketSplitter, encode, pack, unpack
from launcher.rpc.messages import READ_SIZE, RESPONSES, Call, CallFailure, CallResult, Notice, dialling

_SIGNAL_CHECK_MS = 500
"""A Ctrl-C that comes just before a system call is not seen until that call returns."""


class BlockingClient:
    def __init__(self, sock: socket.socket, secret: bytes) -> None:
        """Shakes hands within the socket's timeout; calls then wait for as long as they take."""
        self.closed = False
        self._sock = sock
        self._calls = 0
        exchange = dialling(secret)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.sendall(exchange.opening)
        while not exchange.done:
            sock.sendall(exchange.feed(self._read()))
        sock.settimeout(None)

    def call(
        self, method: str, *arguments: object, kind: Any = Any, noticed: Callable[[Any], None] = lambda notice: None
    ) -> Any:
        """`kind` is the type of the result."""
        self._calls += 1
        responses = self._exchange(pack(Call(self._calls, method, Raw(encode(arguments)))))
        while isinstance(response := next(responses), Notice):
            noticed(msgspec.msgpack.decode(response.value))
        if isinstance(response, CallFailure):
            raise response.error()
        return msgspec.msgpack.decode(response.value, type=kind)

    def hang_up(self) -> None:
        """Cancels the call that another thread waits for. That call fails once the other end has finished with it."""
        with contextlib.suppress(OSError):
            self._sock.shutdown(socket.SHUT_WR)

    def _exchange(self, request: bytes) -> Iterator[CallResult | CallFailure | Notice]:
        splitter = PacketSplitter(2**32)  # several taps together can hold more than any request
        try:
            self._sock.sendall(request)
            readable = select.poll()
            readable.register(self._sock, select.POLLIN)
            while True:
                if not readable.poll(_SIGNAL_CHECK_MS):
                    continue
                yield from [unpack(RESPONSES, body) for body in splitter.feed(self._read())]
        except (OSError, PeerError):
            self.closed = True
            raise EmulatorError("the cluster went down before it answered") from None

    def _read(self) -> bytes:
        data = self._sock.recv(READ_SIZE)
        if not data:
            raise ConnectionError("the connection closed")
        return data
