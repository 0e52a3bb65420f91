"""Messages that wait for the application."""

import math
from collections import deque

from ejnode.protocol.events import Delivery
from ejnode.protocol.frames import BUSY, INBOX_FULL
from ejnode.protocol.limits import ATTENTION, INBOX_BYTES, INBOX_MESSAGES


class Inbox:
    __slots__ = ("_awaited", "_bytes", "_read_at", "messages")

    def __init__(self) -> None:
        self.messages: deque[Delivery] = deque()
        self._bytes = 0
        self._read_at = -math.inf
        self._awaited = False

    def refusal(self, size: int, now: float) -> int | None:
        """Why there is no room. While the application keeps reading, senders should only try again."""
        if len(self.messages) < INBOX_MESSAGES and self._bytes + size <= INBOX_BYTES:
            return None
        return BUSY if now - self._read_at < ATTENTION else INBOX_FULL

    def put(self, message: Delivery, now: float) -> None:
        if self._awaited:
            self._awaited, self._read_at = False, now
        self.messages.append(message)
        self._bytes += len(message.payload)

    def expect(self) -> None:
        """Notes that the application is waiting for the next message."""
        self._awaited = True

    def take(self, now: float) -> Delivery | None:
        self._read_at = now
        if not self.messages:
            return None
        message = self.messages.popleft()
        self._bytes -= len(message.payload)
        return message

    def put_back(self, message: Delivery) -> None:
        """Returns a message that its reader could not store."""
        self.messages.appendleft(message)
        self._bytes += len(message.payload)
