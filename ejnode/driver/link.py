"""One established connection: reads into the core, and writes without ever waiting."""

import math
import socket
from collections.abc import Callable

from ejnode.driver.poller import READ, WRITE, Poller
from ejnode.driver.shaping import Shaper
from ejnode.errors import PeerError
from ejnode.protocol.core import Core

_READ_SIZE = 120 * 1024
"""Under the size from which malloc would map fresh pages for every read."""


class Link:
    __slots__ = ("_core", "_lost", "_number", "_poller", "_port", "_shaper", "_sock", "_unsent")

    def __init__(
        self, number: int, sock: socket.socket, core: Core, poller: Poller, lost: Callable[[int], None]
    ) -> None:
        self._number = number
        self._sock = sock
        self._core = core
        self._poller = poller
        self._lost = lost
        self._port = core.link_up(number)
        self._unsent = bytearray()
        self._shaper: Shaper | None = None
        poller.watch(sock, READ, self._ready)

    def close(self) -> None:
        self._poller.close(self._sock)
        self._core.link_down(self._number)

    def feed(self, data: bytes, now: float) -> None:
        try:
            self._core.receive(self._number, data, now)
        except PeerError:
            self._lost(self._number)

    def reshape(self, shaper: Shaper | None, now: float) -> None:
        """What the old shape was holding back goes on under the new one, or at once."""
        held = self._shaper.take(math.inf) if self._shaper else []
        self._shaper = shaper
        self._port.one_by_one = shaper is not None
        if shaper is None:
            self._report_backlog()
            self.write(b"".join(held), now)
        else:
            for packet in held:
                shaper.put(packet, now)

    def release(self, now: float) -> float:
        """Writes the shaped packets that are due, and tells when the next one will be."""
        assert self._shaper is not None
        if packets := self._shaper.take(now):
            self.write(b"".join(packets), now)
        self._report_backlog()
        return self._shaper.due

    def _ready(self, events: int, now: float) -> None:
        if events != WRITE:
            try:
                data = self._sock.recv(_READ_SIZE)
                if not data:
                    raise ConnectionError
                self._core.receive(self._number, data, now)
            except BlockingIOError:
                pass
            except (OSError, PeerError):
                self._lost(self._number)
                return
        if events & WRITE and self._unsent:
            self._drain(now)

    def write(self, data: bytes, now: float) -> None:
        if not self._unsent:
            try:
                sent = self._sock.send(data)
            except OSError:  # full, or broken: draining will tell which
                sent = 0
            if sent == len(data):
                return
            data = data[sent:]
            self._port.stuck_since = now
            self._poller.watch(self._sock, READ | WRITE, self._ready)
        self._unsent += data
        self._report_backlog()

    def _drain(self, now: float) -> None:
        try:
            del self._unsent[: self._sock.send(self._unsent)]
        except BlockingIOError:
            return
        except OSError:
            self._lost(self._number)
            return
        self._port.stuck_since = now if self._unsent else math.inf
        self._report_backlog()
        if not self._unsent:
            self._poller.watch(self._sock, READ, self._ready)

    def _report_backlog(self) -> None:
        self._port.backlog = len(self._unsent) + (self._shaper.bytes if self._shaper else 0)
