"""A scenario's traffic, as one worker runs and measures it."""

from collections import Counter, OrderedDict
from dataclasses import replace

import trio
from msgspec import Struct

from ejnode.programs.loading import imported_files
from ejnode.protocol.events import Delivery, FrameTapped
from ejnode.protocol.frames import Data, Route
from ejnode.protocol.limits import CHUNK
from ejnode.protocol.link_shaping import ShapePeriod
from launcher.processes import machine
from launcher.rpc.signatures import remote
from launcher.workers.node_host import NodeHost
from launcher.workers.rpc_types import MessageCounts
from launcher.workers.traffic_generator import TrafficGenerator
from launcher.workers.traffic_patterns import TimedMessage, TrafficBlock, messages, schedule
from launcher.workers.traffic_records import INTERRUPTED

LAG_INTERVAL = 0.02
_SAMPLES_A_REPORT = 5
_MATCHED_BYTES = 16
"""A tap has seen the plaintext if a frame holds this many bytes of it in a row."""
_REMEMBERED_SLICES = 16_384


class TapFigures(Struct):
    frames: int = 0
    slices: int = 0
    plaintexts: int = 0
    most_slices_of_one_message: int = 0


class ShaperFigures(Struct, array_like=True):
    node: int
    link: int
    refusals: int
    periods: list[ShapePeriod]


class WorkerFigures(Struct):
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
    shapers: list[ShaperFigures]
    """Those that held or refused a frame."""
    modules: list[str]
    """The files that programs have imported from their own folders."""
    program_messages: MessageCounts
    most_routed_hops: int


class TrafficService:
    def __init__(self, host: NodeHost, nursery: trio.Nursery) -> None:
        self._host = host
        self._nursery = nursery
        self._generators: dict[int, TrafficGenerator] = {}
        self._measuring = trio.CancelScope()
        self._lags: Counter[int] = Counter()
        self._taps: dict[int, TapFigures] = {}
        self._plaintexts: Counter[int] = Counter()
        self._tapped: Counter[int] = Counter()
        self._origin = 0.0
        self._slices: OrderedDict[tuple[int, ...], set[int]] = OrderedDict()

    @remote
    async def prepare(self, blocks: list[TrafficBlock]) -> None:
        self._generators = {block.options.flow: TrafficGenerator(self._host, block) for block in blocks}
        self._generators |= {
            block.warmup_flow: self._generators[block.options.flow] for block in blocks if block.warmup_flow
        }
        if not self._host.driver.virtual:
            self._host.tree_cache.warm()
        self._host.keeps_periods = True
        self._host.subscribers[Delivery].append(self._arrived)
        self._host.subscribers[FrameTapped].append(self._captured)

    @remote
    async def start_clock(self, clock_name: str, started: float) -> bool:
        """`started` is the start of the run on the monotonic clock of that name. Tells whether this worker has it."""
        virtual = self._host.driver.virtual
        origin = None if virtual else machine.to_own_clock(clock_name, started)
        self._origin = trio.current_time() if origin is None else origin
        self._host.programs.recorder.origin = self._origin
        for generator in self._generators.values():
            generator.origin = self._origin
        if not virtual:  # where timers are never late
            self._nursery.start_soon(self._measure)
        return virtual or origin is not None

    @remote
    async def generate(self, flow: int, sources: set[int], window: int) -> None:
        """Sends the block's messages from these sources, and returns when each has its outcome."""
        generator, network = self._generators[flow], self._host.tree_cache.network
        if generator.block.trace:
            await generator.run_trace()
        elif generator.block.rate:
            await generator.run_at_rate(schedule(network, generator.block, sources))
        else:
            own = messages(network, generator.block, sources, lambda: trio.current_time() - self._origin)
            await generator.run_with_window(own, window)

    @remote
    async def generate_one(self, flow: int, number: int, source: int, destination: int) -> None:
        await self._generators[flow].run_one(number, source, destination)

    @remote
    async def add_to_trace(self, flow: int, batch: list[TimedMessage]) -> None:
        """Waits while the worker has enough in hand."""
        await self._generators[flow].trace_batches.send(batch)

    @remote
    async def note_down(self, at: float, nodes: frozenset[int]) -> None:
        for generator in self._generators.values():
            generator.block.note_down(at, nodes)

    @remote
    async def stop_sending(self, grace: float) -> None:
        """Writes off the messages that are still unanswered after `grace` seconds more."""
        with trio.move_on_after(grace):
            for generator in self._generators.values():
                await generator.drain()
        for node in self._host.nodes.values():
            if node.is_sending:
                node.give_up(INTERRUPTED)

    @remote
    async def finish(self) -> WorkerFigures:
        """Hands in the last records. Every worker must have stopped sending, or arrivals would go unrecorded."""
        self._measuring.cancel()
        self._report()
        frames: Counter[int] = Counter()
        for frame_count in self._host.frame_counts.values():
            frames.update(frame_count.by_flow)
        replies = sum(frame_count.replies for frame_count in self._host.frame_counts.values())
        worst_delay = max((generator.worst_delay for generator in self._generators.values()), default=0.0)
        sources = filter(None, [self._host.settings.program, *self._host.settings.routers.values()])
        modules = sorted({file for source in sources for file in imported_files(source)})
        most_hops = max((counts.most_routed_hops for counts in self._host.frame_counts.values()), default=0)
        return WorkerFigures(
            dict(frames), replies, dict(self._lags), worst_delay, self._taps, dict(self._plaintexts),
            dict(self._tapped), self._shaper_figures(), modules,
            self._host.programs.recorder.counts, most_hops,
        )  # fmt: skip

    def _shaper_figures(self) -> list[ShaperFigures]:
        figures, origin = [], self._origin
        for node, shapers in self._host.shapers.items():
            for link, shaper in shapers.items():
                periods = [
                    replace(s, since=s.since - origin, until=s.until - origin) for s in shaper.periods if s.total
                ]
                if periods or shaper.refusals:
                    figures.append(ShaperFigures(node, link, shaper.refusals, periods))
        return figures

    async def _measure(self) -> None:
        with self._measuring:
            while True:
                for _ in range(_SAMPLES_A_REPORT):
                    due = trio.current_time() + LAG_INTERVAL
                    await trio.sleep_until(due)
                    self._lags[round((trio.current_time() - due) * 10_000)] += 1
                self._report()

    def _report(self) -> None:
        self._host.programs.recorder.report()
        for generator in self._generators.values():
            generator.report()

    def _arrived(self, node: int, message: Delivery) -> None:
        if generator := self._generators.get(message.flow):
            generator.arrived(node, message)

    def _captured(self, node: int, capture: FrameTapped) -> None:
        f, figures = capture.frame, self._taps.setdefault(node, TapFigures())
        figures.frames += 1
        if not isinstance(f, Data) or f.flow not in self._generators:
            return
        self._tapped[f.flow] += 1
        expected = self._generators[f.flow].payloads.sample(f.mark, f.size, f.chunk * CHUNK, _MATCHED_BYTES)
        if f.payload == expected or (len(expected) >= _MATCHED_BYTES // 2 and expected in f.payload):
            figures.plaintexts += 1
            self._plaintexts[f.flow] += 1
        if isinstance(f, Route) and f.threshold:
            trees = self._slices.setdefault((node, f.flow, f.mark), set())
            trees.add(f.tree)
            figures.slices += 1
            figures.most_slices_of_one_message = max(figures.most_slices_of_one_message, len(trees))
            if len(self._slices) > _REMEMBERED_SLICES:
                self._slices.popitem(last=False)
