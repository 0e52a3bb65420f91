"""A node's own selector. The node's task waits on its one descriptor and then drains what is ready."""

import select
import selectors
import sys
from collections.abc import Callable

from ejnode.driver.tcp.sockets import Socket

READ = 1
WRITE = 4
"""As epoll numbers them. Any other bit is an error or a hang-up, which reading will find."""

Handler = Callable[[int, float], None]


class PortableSelector:
    """The part of epoll's interface that we use, on whatever the platform has (kqueue, on macOS)."""

    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self.fileno = self._selector.fileno
        self.unregister = self._selector.unregister
        self.close = self._selector.close

    def register(self, fd: int, events: int) -> None:
        self._selector.register(fd, self._mask(events))

    def modify(self, fd: int, events: int) -> None:
        self._selector.modify(fd, self._mask(events))

    def poll(self, timeout: float, most: int) -> list[tuple[int, int]]:
        return [
            (key.fd, READ * bool(mask & selectors.EVENT_READ) | WRITE * bool(mask & selectors.EVENT_WRITE))
            for key, mask in self._selector.select(timeout)
        ]

    @staticmethod
    def _mask(events: int) -> int:
        return selectors.EVENT_READ * bool(events & READ) | selectors.EVENT_WRITE * bool(events & WRITE)


open_selector: Callable[[], "select.epoll | PortableSelector"] = (
    select.epoll if sys.platform == "linux" else PortableSelector
)


class Poller:
    __slots__ = ("handlers", "selector")

    def __init__(self) -> None:
        self.selector = open_selector()
        self.handlers: dict[int, Handler] = {}

    def watch(self, sock: Socket, events: int, handler: Handler) -> None:
        fd = sock.fileno()
        (self.selector.modify if fd in self.handlers else self.selector.register)(fd, events)
        self.handlers[fd] = handler

    def hand_over(self, sock: Socket, handler: Handler) -> None:
        """For a socket that is watched for reading already."""
        self.handlers[sock.fileno()] = handler

    def forget(self, sock: Socket) -> None:
        if self.handlers.pop(sock.fileno(), None):
            self.selector.unregister(sock.fileno())

    def close(self, sock: Socket) -> None:
        self.forget(sock)
        sock.close()
