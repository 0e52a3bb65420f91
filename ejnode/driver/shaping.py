"""Delay, jitter, loss and a rate limit on one direction of a link.

Frames are lost one by one, but never overtake each other: the link is still a TCP connection.
"""

import math
import random
from collections import deque

from msgspec import Struct


class Shape(Struct, frozen=True):
    delay: float = 0.0
    jitter: float = 0.0
    """Each frame's delay is drawn evenly from delay - jitter to delay + jitter seconds."""
    loss: float = 0.0
    rate: float | None = None
    """Bytes a second, headers included."""


class Shaper:
    def __init__(self, shape: Shape, seed: str) -> None:
        self.shape = shape
        self.bytes = 0
        self._random = random.Random(seed)
        self._queue: deque[tuple[float, bytes]] = deque()
        self._free_at = -math.inf

    @property
    def due(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def put(self, packet: bytes, now: float) -> None:
        shape, sent = self.shape, now
        if shape.rate:
            sent = self._free_at = max(now, self._free_at) + len(packet) / shape.rate
        if shape.loss and self._random.random() < shape.loss:
            return
        delay = shape.delay + (self._random.uniform(-shape.jitter, shape.jitter) if shape.jitter else 0)
        self._queue.append((sent + delay, packet))
        self.bytes += len(packet)

    def take(self, now: float) -> list[bytes]:
        """The packets whose time has come."""
        packets = []
        while self._queue and self._queue[0][0] <= now:
            packets.append(self._queue.popleft()[1])
        self.bytes -= sum(map(len, packets))
        return packets
