"""A scenario's traffic, as one worker runs and measures it."""

from collections import Counter, OrderedDict

import trio
from msgspec import Struct
from msgspec.structs import replace

from ejnode.driver.loading import imported_files
from ejnode.protocol.events import Capture, Delivery
from ejnode.protocol.frames import Data, Route
from ejnode.protocol.lanes import Spell
from ejnode.protocol.limits import CHUNK
from launcher.rpc.signatures import remote
from launcher.workers import machine
from launcher.workers.host import Host
from launcher.workers.orders import MessageCounts
from launcher.workers.patterns import Block, messages, schedule
from launcher.workers.records import INTERRUPTED
from launcher.workers.streams import Stream

HEARTBEAT = 0.02
_BEATS_A_REPORT = 5
_SAME_CLOCK = 10.0
_TELLTALE = 16
"""A tap has seen the plaintext if a frame holds this many bytes of it in a row."""
_REMEMBERED_SLICES = 16_384


class TapFigures(Struct):
    frames: int = 0
    slices: int = 0
    plaintexts: int = 0
    most_slices_of_one_message: int = 0


class LaneFigures(Struct, array_like=True):
    node: int
    link: int
    refusals: int
    spells: list[Spell]


class Figures(Struct):
    frames: dict[int, int]
    """Data frames, by flow."""
    replies: int
    lags: dict[int, int]
    """How often the worker's scheduler ran a timer so many tenths of a millisecond late."""
    worst_delay: float
    taps: dict[int, TapFigures]
    plaintexts: dict[int, int]
    """Frames in which a tap could read the message, by flow."""
    tapped: dict[int, int]
    """Data frames that a tap saw, by flow."""
    lanes: list[LaneFigures]
    """Those that held or refused a frame."""
    modules: list[str]
    """The files that programs have imported from their own folders."""
    program_messages: MessageCounts


class Traffic:
    def __init__(self, host: Host, nursery: trio.Nursery) -> None:
        self._host = host
        self._nursery = nursery
        self._streams: dict[int, Stream] = {}
        self._measuring = trio.CancelScope()
        self._lags: Counter[int] = Counter()
        self._taps: dict[int, TapFigures] = {}
        self._plaintexts: Counter[int] = Counter()
        self._tapped: Counter[int] = Counter()
        self._origin = 0.0
        self._slices: OrderedDict[tuple[int, ...], set[int]] = OrderedDict()

    @remote
    async def prepare(self, blocks: list[Block]) -> None:
        self._streams = {block.terms.flow: Stream(self._host, block) for block in blocks}
        self._streams |= {block.warmup_flow: self._streams[block.terms.flow] for block in blocks if block.warmup_flow}
        if not self._host.driver.virtual:
            self._host.compass.warm()
        self._host.keeps_spells = True
        self._host.watchers[Delivery].append(self._arrived)
        self._host.watchers[Capture].append(self._captured)

    @remote
    async def start_clock(self, clock_name: str, started: float) -> bool:
        """`started` is the start of the run on the monotonic clock of that name. Tells whether this worker has it."""
        virtual, origin, now = self._host.driver.virtual, started - machine.clock_offset(), trio.current_time()
        shared = virtual or (clock_name == machine.clock_name() and abs(now - origin) < _SAME_CLOCK)
        self._origin = origin if shared and not virtual else now
        self._host.programs.exchanges.origin = self._origin
        for stream in self._streams.values():
            stream.origin = self._origin
        if not virtual:  # where timers are never late
            self._nursery.start_soon(self._measure)
        return shared

    @remote
    async def generate(self, flow: int, sources: set[int], window: int) -> None:
        """Sends the block's messages from these sources, and returns when each has its outcome."""
        stream, network = self._streams[flow], self._host.compass.network
        if stream.block.rate:
            await stream.run_at_rate(schedule(network, stream.block, sources))
        else:
            own = messages(network, stream.block, sources, lambda: trio.current_time() - self._origin)
            await stream.run_with_window(own, window)

    @remote
    async def generate_one(self, flow: int, number: int, source: int, destination: int) -> None:
        await self._streams[flow].run_one(number, source, destination)

    @remote
    async def stop_sending(self, grace: float) -> None:
        """Writes off the messages that are still unanswered after `grace` seconds more."""
        with trio.move_on_after(grace):
            for stream in self._streams.values():
                await stream.drain()
        for node in self._host.nodes.values():
            if node.core.sender.under_way:
                node.give_up(INTERRUPTED)

    @remote
    async def finish(self) -> Figures:
        """Hands in the last records. Every worker must have stopped sending, or arrivals would go unrecorded."""
        self._measuring.cancel()
        self._report()
        frames: Counter[int] = Counter()
        for meter in self._host.meters.values():
            frames.update(meter.by_flow)
        replies = sum(meter.replies for meter in self._host.meters.values())
        worst_delay = max((stream.worst_delay for stream in self._streams.values()), default=0.0)
        program = self._host.plan.program
        return Figures(
            dict(frames), replies, dict(self._lags), worst_delay, self._taps, dict(self._plaintexts),
            dict(self._tapped), self._lane_figures(), imported_files(program) if program else [],
            self._host.programs.exchanges.counts,
        )  # fmt: skip

    def _lane_figures(self) -> list[LaneFigures]:
        figures, origin = [], self._origin
        for node, lanes in self._host.lanes.items():
            for link, lane in lanes.items():
                spells = [replace(s, since=s.since - origin, until=s.until - origin) for s in lane.spells if s.total]
                if spells or lane.refusals:
                    figures.append(LaneFigures(node, link, lane.refusals, spells))
        return figures

    async def _measure(self) -> None:
        with self._measuring:
            while True:
                for _ in range(_BEATS_A_REPORT):
                    due = trio.current_time() + HEARTBEAT
                    await trio.sleep_until(due)
                    self._lags[round((trio.current_time() - due) * 10_000)] += 1
                self._report()

    def _report(self) -> None:
        self._host.programs.exchanges.report()
        for stream in self._streams.values():
            stream.report()

    def _arrived(self, node: int, message: Delivery) -> None:
        if stream := self._streams.get(message.flow):
            stream.arrived(node, message)

    def _captured(self, node: int, capture: Capture) -> None:
        f, figures = capture.frame, self._taps.setdefault(node, TapFigures())
        figures.frames += 1
        if not isinstance(f, Data) or f.flow not in self._streams:
            return
        self._tapped[f.flow] += 1
        telltale = self._streams[f.flow].payloads.sample(f.mark, f.chunk * CHUNK, _TELLTALE)
        if f.payload == telltale or (len(telltale) >= _TELLTALE // 2 and telltale in f.payload):
            figures.plaintexts += 1
            self._plaintexts[f.flow] += 1
        if isinstance(f, Route) and f.threshold:
            trees = self._slices.setdefault((node, f.flow, f.mark), set())
            trees.add(f.tree)
            figures.slices += 1
            figures.most_slices_of_one_message = max(figures.most_slices_of_one_message, len(trees))
            if len(self._slices) > _REMEMBERED_SLICES:
                self._slices.popitem(last=False)
