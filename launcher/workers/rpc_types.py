"""What the launcher tells its workers, and what they tell it."""

from msgspec import Struct

from ejnode.programs.loading import ProgramSource
from ejnode.programs.routers import MistakeReport
from ejnode.protocol.link_shaping import Shape

PROBE = 255
"""The flow of `pingall` and, with a mark, of tunnels. The flows below it belong to a scenario's traffic blocks."""


class WorkerSettings(Struct, frozen=True):
    alpha: str
    trees: str
    secret: bytes
    seed: int
    program: ProgramSource | None
    params: bytes
    encrypt: bool
    routers: dict[str, ProgramSource] = {}


class NodeFaults(Struct, frozen=True, array_like=True):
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
    working_programs: bool
    """Whether some program can go on without a message."""


class ProgramStatus(Struct, frozen=True):
    """A program that has not ended."""

    node: int
    working: bool
    where: str


class MessageCounts(Struct):
    """Of programs' own messages."""

    sent: int = 0
    confirmed: int = 0
    failed: int = 0
    read: int = 0
    bytes: int = 0
    cut_off: int = 0


class ProgramClock(Struct):
    """When the programs started: on the monotonic clock of that name, and for any other as so long ago."""

    name: str
    started: float
    elapsed: float


class Exchange(Struct, array_like=True):
    """A program sent a message, or read one."""

    at: float
    event: str
    node: int
    peer: int | None
    mark: int
    size: int
    preview: str
    kind: str
    payload: str
    """As text, where the preview is not all of it."""


class ExchangeRecords(Struct, tag=True):
    rows: list[Exchange]


class Logged(Struct, tag=True):
    node: int
    text: str
    at: float | None = None
    """In a run, the time on its worker's clock."""


class Raised(Struct, tag=True):
    node: int
    life: int
    traceback: str


class Recorded(Struct, tag=True):
    """A record of the history. Its fields are a packed dict, or None if it is past the history's bound."""

    node: int
    life: int
    at: float
    kind: str
    fields: bytes | None


class Reported(Struct, tag=True):
    """A router's mistake, or a warning about a program."""

    node: int | None
    report: MistakeReport


class Returned(Struct, tag=True):
    node: int
    life: int
    at: float
    value: bytes
    problem: str | None = None
    """Why it could not be packed."""


class SendProgress(Struct, tag=True):
    request_id: int
    done: int
    total: int


class SegmentArrived(Struct, tag=True):
    """A message of the tunnel with this mark has come to one of its two nodes."""

    mark: int
    payload: bytes


class StartProgress(Struct, tag=True):
    """So many more nodes have been started, or links dialled and up."""

    count: int


class TrafficRecords(Struct, tag=True):
    """Traffic records, packed as launcher.workers.traffic_records describes."""

    flow: int
    sends: bytes
    arrivals: bytes
    tries: bytes = b""


class WorkerDied(Struct, tag=True):
    """A worker has died unasked. The launcher says this on its behalf."""

    name: str
    nodes: list[int]


WorkerEvent = (
    Logged
    | Raised
    | Recorded
    | Reported
    | Returned
    | ExchangeRecords
    | SendProgress
    | SegmentArrived
    | StartProgress
    | TrafficRecords
    | WorkerDied
)
