"""What tapped nodes have seen."""

import itertools
from collections import deque

from ejnode.maths.network import Network
from ejnode.protocol.frames import Broadcast, Data, Frame, Reply, Route, Routed, RoutedReply
from launcher.rpc.return_types import CapturedFrame

_KINDS: dict[type[Frame], str] = {
    Route: "route",
    Routed: "route",
    Reply: "reply",
    RoutedReply: "reply",
    Broadcast: "broadcast",
}
_MOST_FRAMES = 100_000
_MOST_BYTES = 128 * 1024 * 1024


class TapBuffer:
    """The newest frames that one node forwarded."""

    def __init__(self) -> None:
        self.dropped = 0
        self._frames: deque[Frame] = deque()
        self._bytes = 0

    def add(self, frame: Frame) -> None:
        self._frames.append(frame)
        self._bytes += len(_payload(frame))
        while len(self._frames) > _MOST_FRAMES or self._bytes > _MOST_BYTES:
            self._bytes -= len(_payload(self._frames.popleft()))
            self.dropped += 1

    def read(self, network: Network, node: int, last: int | None) -> list[CapturedFrame]:
        here = network.address(node)
        return [_describe(network, here, frame) for frame in itertools.islice(reversed(self._frames), last)][::-1]


def _payload(frame: Frame) -> bytes:
    return frame.payload if isinstance(frame, Data) else b""


def _describe(network: Network, here: str, f: Frame) -> CapturedFrame:
    kind, destination = _KINDS[type(f)], None
    if isinstance(f, Route | Routed):
        kind, destination = "slice" if isinstance(f, Route) and f.threshold else kind, network.address(f.destination)
    return CapturedFrame(here, kind, network.address(f.source), destination, f.tree, f.id, f.chunk, _payload(f))
