"""Where the parts of a node leave their output, for its driver to collect."""

import math
from collections import defaultdict

from ejnode.protocol.frames import Frame


class Outbox:
    __slots__ = ("alarm", "events", "frames")

    def __init__(self) -> None:
        self.frames: defaultdict[int, list[Frame]] = defaultdict(list)
        """By the link that they are to take."""
        self.events: list[object] = []
        self.alarm = math.inf
        """When the node next needs to be told the time."""

    def wake_at(self, when: float) -> None:
        if when < self.alarm:
            self.alarm = when
