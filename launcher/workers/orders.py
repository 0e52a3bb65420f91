"""What the launcher tells its workers, and what they tell it."""

from msgspec import Struct

from ejnode.driver.program import Source
from ejnode.protocol.lanes import Shape

PROBE = 255
"""The flow of `pingall`. The flows below it belong to a scenario's traffic blocks."""


class Plan(Struct, frozen=True):
    alpha: str
    trees: str
    secret: bytes
    seed: int
    program: Source | None


class Condition(Struct, frozen=True, array_like=True):
    """Everything that faults have done to one node."""

    killed: bool
    frozen: bool
    corrupt: bool
    tapped: bool
    cut: list[int]
    shapes: dict[int, Shape]


class Activity(Struct, frozen=True):
    data_frames: int
    reply_frames: int
    held_frames: int
    """Queued or in flight on shaped links."""
    unanswered: bool
    """Whether some source awaits the outcome of a message."""
    unread: bool
    """Whether frames wait at a frozen node."""
    working_programs: int
    """Those that have neither returned nor are waiting for a message."""


class Logged(Struct, tag=True):
    node: int
    text: str


class Raised(Struct, tag=True):
    node: int
    traceback: str


class Progressed(Struct, tag=True):
    ticket: int
    done: int
    total: int


class Recorded(Struct, tag=True):
    """Traffic records, packed as launcher.workers.records describes."""

    flow: int
    attempts: bytes
    arrivals: bytes


class Lost(Struct, tag=True):
    """A worker has died unasked. The launcher says this on its behalf."""

    name: str
    nodes: list[int]


News = Logged | Raised | Progressed | Recorded | Lost
