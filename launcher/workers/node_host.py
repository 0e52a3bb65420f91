"""The nodes of one worker: starts and stops them, connects them, applies faults, and watches them.

The host acts only for the experimenter. It passes nothing from one node to another.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable

import trio

from ejnode.driver.node import Driver, Endpoint, Node, NodeObserver
from ejnode.programs.routers import mistake_key, report_mistake
from ejnode.programs.user_code import UserCode
from ejnode.protocol import handshake
from ejnode.protocol.core import Core, FrameCounts
from ejnode.protocol.events import FrameTapped, RouterMistake
from ejnode.protocol.link_shaping import LinkShapers
from ejnode.protocol.router_interface import RouterSettings
from ejnode.protocol.tree_cache import shared_tree_cache
from launcher.processes import machine
from launcher.rpc.return_types import CapturedFrame
from launcher.rpc.signatures import remote
from launcher.workers.programs import HostedPrograms
from launcher.workers.rpc_types import (
    Activity,
    NodeFaults,
    ProgramClock,
    ProgramStatus,
    Reported,
    StartProgress,
    WorkerEvent,
    WorkerSettings,
)
from launcher.workers.taps import TapBuffer

_IDS_A_LIFE = 1 << 40
_BATCH = 256
"""Nodes to start between checkpoints."""
_DIALLING_TIME = handshake.TIMEOUT / 5
"""Seconds that one batch of handshakes should take."""
_MOST_MISTAKES = 100
_FEWEST_DIALS = 4
_GROWTH = 4


class NodeHost(NodeObserver):
    def __init__(
        self,
        settings: WorkerSettings,
        driver: Driver,
        code: UserCode,
        nursery: trio.Nursery,
        emit: Callable[[WorkerEvent], None],
    ) -> None:
        self.tree_cache = shared_tree_cache(settings.alpha, settings.trees)
        self.nodes: dict[int, Node] = {}
        self.frame_counts: dict[int, FrameCounts] = {}
        self.shapers: dict[int, LinkShapers] = {}
        """Kept here, so that a node's counts and its links outlive it."""
        self.keeps_periods = False
        """Only a run looks back on its links' shapes. In a cluster that lives on, they would pile up."""
        self.subscribers: defaultdict[type, list[Callable[..., None]]] = defaultdict(
            list, {FrameTapped: [self._record], RouterMistake: [self._report_mistake]}
        )
        """Who wants each kind of node event."""
        self.emit = emit
        self.settings = settings
        self.driver = driver
        self.programs = HostedPrograms(settings, code, nursery, emit)
        self._routers = code.routers
        self._lives: Counter[int] = Counter()
        self._mistakes: set[str] = set()
        self._launching = True
        self._recordings: dict[int, TapBuffer] = {}
        self._relinked = trio.lowlevel.ParkingLot()

    def linked(self, node: int, link: int, up: bool) -> None:
        if self._relinked:
            self._relinked.unpark_all()

    def happened(self, node: int, event: object) -> None:
        for subscriber in self.subscribers[type(event)]:
            subscriber(node, event)

    def running(self, node: int) -> Node | None:
        """The node, unless it is dead or frozen."""
        found = self.nodes.get(node)
        return None if found is None or found.frozen or found.stopped else found

    @remote
    async def apply(self, faults_by_node: dict[int, NodeFaults], life: int) -> dict[int, Endpoint]:
        """Brings the nodes into these conditions, and tells where the living ones listen."""
        dying = [self.nodes.pop(node) for node in faults_by_node if faults_by_node[node].killed and node in self.nodes]
        for victim in dying:
            self.programs.stop(victim.core.me)
            victim.stop()
        for victim in dying:
            await victim.wait_until_gone()
        living = [node for node, node_faults in faults_by_node.items() if not node_faults.killed]
        for done, node in enumerate(living, 1):
            self._apply_faults(self.nodes.get(node) or self._start(node, life), faults_by_node[node])
            if not done % _BATCH:
                self._stepped(_BATCH)
                await trio.lowlevel.checkpoint()
        return {node: self.nodes[node].endpoint for node in living}

    @remote
    async def set_peer(self, ends: list[tuple[int, int, Endpoint | None]]) -> None:
        for node, link, endpoint in ends:
            if node in self.nodes:
                self.nodes[node].set_peer(link, endpoint)

    @remote
    async def connect(self, ends: list[tuple[int, int, Endpoint]], first: int, most: int) -> None:
        """Has these links dialled, in batches of `first` up to `most`, and returns once each dialler has its own.

        Too many at once, handshakes would outlast their timeout on a busy machine, and be dialled again. So the time
        that each batch takes sets the size of the next.
        """
        remaining, size = iter(ends), first
        while batch := list(itertools.islice(remaining, min(max(size, _FEWEST_DIALS), most))):
            began = trio.current_time()
            for node, link, endpoint in batch:
                self.nodes[node].set_peer(link, endpoint)
            await self.await_links([(node, link, True) for node, link, _ in batch])
            size = int(len(batch) / max((trio.current_time() - began) / _DIALLING_TIME, 1 / _GROWTH))
            self._stepped(len(batch))
        self._launching = False

    @remote
    async def await_links(self, ends: list[tuple[int, int, bool]]) -> None:
        """Returns once each node has itself seen its link be up, or down."""
        for node, link, up in ends:
            while (link in self.nodes[node].links) != up:
                await self._relinked.park()

    @remote
    async def start_programs(self, lives: list[tuple[int, int]], clock: ProgramClock) -> None:
        self.programs.set_clock(clock)
        for number, life in lives:
            if node := self.running(number):
                self.programs.start(node, life)

    @remote
    async def catch_up(self) -> None:
        """Its answer comes after every event that was on its way."""

    @remote
    async def statuses(self) -> list[ProgramStatus]:
        return self.programs.statuses()

    @remote
    async def stop_programs(self) -> list[ProgramStatus]:
        """Tells where those stood that had not ended."""
        return await self.programs.stop_all()

    @remote
    async def open_links(self) -> dict[int, list[int]]:
        return {number: list(node.links) for number, node in self.nodes.items()}

    @remote
    async def load(self) -> dict[int, list[int]]:
        return {number: frame_count.by_link for number, frame_count in self.frame_counts.items()}

    @remote
    async def activity(self) -> Activity:
        replies = sum(frame_count.replies for frame_count in self.frame_counts.values())
        frames = sum(sum(frame_count.by_link) for frame_count in self.frame_counts.values())
        nodes = self.nodes.values()
        return Activity(
            frames - replies,
            replies,
            sum(node.held_frames for node in nodes if node.core.shapers),
            any(node.is_sending for node in nodes),
            any(node.frozen and node.has_unread() for node in nodes),
            self.programs.working,
        )

    @remote
    async def captured(self, node: int, last: int | None) -> tuple[list[CapturedFrame], int] | None:
        """The frames kept and how many older ones were not; None if the node was never tapped."""
        recording = self._recordings.get(node)
        return (recording.read(self.tree_cache.network, node, last), recording.dropped) if recording else None

    def _stepped(self, count: int) -> None:
        self.emit(StartProgress(count))
        if self._launching:
            machine.freeze_collector()

    def _start(self, number: int, life: int) -> Node:
        if number not in self.frame_counts:
            self.frame_counts[number] = FrameCounts.zero(self.tree_cache.network.degree)
            self.shapers[number] = LinkShapers(f"{self.settings.seed} {number}")
        core = Core(
            self.tree_cache,
            number,
            life * _IDS_A_LIFE,
            self.frame_counts[number],
            self.shapers[number],
            self._router_settings(number),
        )
        node = self.nodes[number] = self.driver.start(core, self)
        return node

    def _router_settings(self, number: int) -> RouterSettings | None:
        if not self._routers:
            return None
        self._lives[number] += 1
        return RouterSettings(self._routers, self.settings.seed, self.settings.params, self._lives[number] - 1)

    def _report_mistake(self, node: int, mistake: RouterMistake) -> None:
        if (key := mistake_key(mistake)) not in self._mistakes and len(self._mistakes) < _MOST_MISTAKES:
            self._mistakes.add(key)
            self.emit(Reported(node, report_mistake(mistake, self.tree_cache.network.address(node))))

    def _record(self, node: int, capture: FrameTapped) -> None:
        self._recordings[node].add(capture.frame)

    def _apply_faults(self, node: Node, node_faults: NodeFaults) -> None:
        core = node.core
        if node_faults.tapped and not core.tapped:
            self._recordings[core.me] = TapBuffer()
        core.corrupt, core.tapped = node_faults.corrupt, node_faults.tapped
        node.cut(node_faults.cut)
        node.shape(node_faults.shapes)
        if not self.keeps_periods:
            for shaper in core.shapers.values():
                shaper.drop_old_periods()
        self.programs.set_frozen(core.me, node_faults.frozen)
        if node_faults.frozen:
            node.freeze()
        else:
            node.thaw()
