"""One established connection: reads into the core, and writes without ever waiting."""

import socket
from collections.abc import Callable

from ejnode.driver.tcp.poller import READ, WRITE, Poller
from ejnode.driver.tcp.sockets import Socket
from ejnode.driver.tcp.tls import TlsSession
from ejnode.errors import PeerError
from ejnode.protocol.core import Core

_READ_SIZE = 120 * 1024
"""Under the size from which malloc would map fresh pages for every read."""


class Connection:
    __slots__ = ("_core", "_link", "_lost", "_poller", "_sock", "_tls_session", "unsent")

    def __init__(
        self,
        link: int,
        sock: Socket,
        tls_session: TlsSession | None,
        core: Core,
        poller: Poller,
        lost: Callable[[int], None],
    ) -> None:
        self.unsent = bytearray()
        self._link = link
        self._sock = sock
        self._tls_session = tls_session
        self._core = core
        self._poller = poller
        self._lost = lost
        poller.hand_over(sock, self._ready)

    def close(self) -> None:
        self._poller.close(self._sock)

    def feed(self, data: bytes, now: float) -> None:
        try:
            self._core.receive(self._link, data, now)
        except PeerError:
            self._lost(self._link)

    def has_unread(self) -> bool:
        try:
            return bool(self._sock.recv(1, socket.MSG_PEEK))
        except OSError:
            return False

    def write(self, data: bytes, now: float) -> None:
        if self._tls_session is not None:
            data = self._tls_session.encrypt(data)
        if not self.unsent:
            try:
                sent = self._sock.send(data)
            except OSError:  # full, or broken: draining will tell which
                sent = 0
            if sent == len(data):
                return
            data = data[sent:]
            self._poller.watch(self._sock, READ | WRITE, self._ready)
        self.unsent += data
        self._core.shapers[self._link].set_backlog(len(self.unsent), now)

    def drain(self, now: float) -> None:
        try:
            del self.unsent[: self._sock.send(self.unsent)]
        except BlockingIOError:
            return
        except OSError:
            self._lost(self._link)
            return
        self._core.shapers[self._link].set_backlog(len(self.unsent), now, moved=True)
        if not self.unsent:
            self._poller.watch(self._sock, READ, self._ready)

    def _ready(self, events: int, now: float) -> None:
        if events != WRITE:
            try:
                data = self._sock.recv(_READ_SIZE)
                if not data:
                    raise ConnectionError
                self._core.receive(
                    self._link, data if self._tls_session is None else self._tls_session.decrypt(data), now
                )
            except BlockingIOError:
                pass
            except (OSError, PeerError):
                self._lost(self._link)
                return
        if events & WRITE and self.unsent:
            self.drain(now)
