"""The calling end of a control connection for a short command, which has no time to import Trio."""

import socket
from collections.abc import Callable
from typing import Any

import msgspec
from msgspec import Raw

from ejnode.errors import EmulatorError, InputError, PeerError
from ejnode.protocol.packets import Splitter, encode, pack, unpack
from launcher.rpc.messages import READ_SIZE, RESPONSES, Call, Failure, Notice, dialling


class BlockingClient:
    def __init__(self, sock: socket.socket, secret: bytes) -> None:
        """Shakes hands within the socket's timeout; calls then wait for as long as they take."""
        self._sock = sock
        self._calls = 0
        exchange = dialling(secret)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.sendall(exchange.opening)
        while not exchange.done:
            sock.sendall(exchange.feed(self._read()))
        sock.settimeout(None)

    def call(self, method: str, *arguments: object, noticed: Callable[..., None] | None = None) -> Any:
        self._calls += 1
        try:
            request = pack(Call(self._calls, method, Raw(encode(arguments))))
        except (UnicodeEncodeError, OverflowError):
            raise InputError("an argument is not valid text, or is too large a number") from None
        splitter = Splitter(2**32)  # several taps together can hold more than any request
        try:
            self._sock.sendall(request)
            while True:
                for body in splitter.feed(self._read()):
                    response = unpack(RESPONSES, body)
                    if isinstance(response, Failure):
                        raise response.error()
                    value = msgspec.msgpack.decode(response.value)
                    if not isinstance(response, Notice):
                        return value
                    if noticed is not None:
                        noticed(*value)
        except (OSError, PeerError):
            raise EmulatorError("the cluster went down before it answered") from None

    def _read(self) -> bytes:
        data = self._sock.recv(READ_SIZE)
        if not data:
            raise ConnectionError("the connection closed")
        return data
