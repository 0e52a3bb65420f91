"""The nodes of one worker: starts and stops them, wires them, applies faults, and watches them.

The host is the experimenter's hand. It passes nothing from one node to another.
"""

from collections import defaultdict
from collections.abc import Callable

import trio

from ejnode.driver.node import Driver, Endpoint, Node, Observer
from ejnode.driver.program import Main
from ejnode.protocol.compass import compass_for
from ejnode.protocol.core import Core, Meter
from ejnode.protocol.events import Capture
from ejnode.protocol.lanes import Lanes
from launcher.reports import Captured
from launcher.rpc.signatures import remote
from launcher.workers import machine
from launcher.workers.orders import Activity, Condition, News, Plan, Standing, Stepped
from launcher.workers.programs import Programs
from launcher.workers.taps import Recording

_IDS_A_LIFE = 1 << 40
_BATCH = 256
"""Nodes to start between checkpoints."""


class Host(Observer):
    def __init__(
        self, plan: Plan, driver: Driver, main: Main | None, nursery: trio.Nursery, tell: Callable[[News], None]
    ) -> None:
        self.compass = compass_for(plan.alpha, plan.trees)
        self.nodes: dict[int, Node] = {}
        self.meters: dict[int, Meter] = {}
        self.lanes: dict[int, Lanes] = {}
        """Kept here, so that a node's counts and its links outlive it."""
        self.keeps_spells = False
        """Only a run looks back on its links' shapes. In a cluster that lives on, they would pile up."""
        self.watchers: defaultdict[type, list[Callable[..., None]]] = defaultdict(list, {Capture: [self._record]})
        """Who wants each kind of node event."""
        self.tell = tell
        self.plan = plan
        self.driver = driver
        self.programs = Programs(plan, main, nursery, tell)
        self._launching = True
        self._recordings: dict[int, Recording] = {}
        self._relinked = trio.lowlevel.ParkingLot()

    def linked(self, node: int, link: int, up: bool) -> None:
        if self._relinked:
            self._relinked.unpark_all()

    def happened(self, node: int, event: object) -> None:
        for watcher in self.watchers[type(event)]:
            watcher(node, event)

    def running(self, node: int) -> Node | None:
        """The node, unless it is dead or frozen."""
        found = self.nodes.get(node)
        return None if found is None or found.frozen or found.stopped else found

    @remote
    async def apply(self, conditions: dict[int, Condition], life: int) -> dict[int, Endpoint]:
        """Brings the nodes into these conditions, and tells where the living ones listen."""
        dying = [self.nodes.pop(node) for node in conditions if conditions[node].killed and node in self.nodes]
        for victim in dying:
            self.programs.stop(victim.core.me)
            victim.stop()
        for victim in dying:
            await victim.wait_until_gone()
        living = [node for node, condition in conditions.items() if not condition.killed]
        for done, node in enumerate(living, 1):
            self._impose(self.nodes.get(node) or self._start(node, life), conditions[node])
            if not done % _BATCH:
                self._stepped(_BATCH)
                await trio.lowlevel.checkpoint()
        return {node: self.nodes[node].endpoint for node in living}

    @remote
    async def wire(self, ends: list[tuple[int, int, Endpoint | None]]) -> None:
        for node, link, endpoint in ends:
            if node in self.nodes:
                self.nodes[node].wire(link, endpoint)

    @remote
    async def connect(self, ends: list[tuple[int, int, Endpoint]], at_once: int) -> None:
        """Has these links dialled, so many at a time, and returns once each dialler has its own.

        All at once, handshakes would outlast their timeout on a busy machine, and be dialled again.
        """
        for start in range(0, len(ends), at_once):
            batch = ends[start : start + at_once]
            for node, link, endpoint in batch:
                self.nodes[node].wire(link, endpoint)
            await self.await_links([(node, link, True) for node, link, _ in batch])
            self._stepped(len(batch))
        self._launching = False

    @remote
    async def await_links(self, ends: list[tuple[int, int, bool]]) -> None:
        """Returns once each node has itself seen its link be up, or down."""
        for node, link, up in ends:
            while (link in self.nodes[node].links) != up:
                await self._relinked.park()

    @remote
    async def start_programs(self, lives: list[tuple[int, int]]) -> None:
        for number, life in lives:
            if node := self.running(number):
                self.programs.start(node, life)

    @remote
    async def standings(self) -> list[Standing]:
        return self.programs.standings()

    @remote
    async def stop_programs(self) -> list[Standing]:
        """Tells where those stood that had not ended."""
        return await self.programs.stop_all()

    @remote
    async def open_links(self) -> dict[int, list[int]]:
        return {number: list(node.links) for number, node in self.nodes.items()}

    @remote
    async def load(self) -> dict[int, list[int]]:
        return {number: meter.by_link for number, meter in self.meters.items()}

    @remote
    async def activity(self) -> Activity:
        replies = sum(meter.replies for meter in self.meters.values())
        frames = sum(sum(meter.by_link) for meter in self.meters.values())
        nodes = self.nodes.values()
        return Activity(
            frames - replies,
            replies,
            sum(node.held_frames for node in nodes if node.core.lanes.holding),
            any(node.core.sender.under_way for node in nodes),
            any(node.frozen and node.has_unread() for node in nodes),
            self.programs.working,
        )

    @remote
    async def captured(self, node: int, last: int | None) -> tuple[list[Captured], int] | None:
        """The frames kept and how many older ones were not; None if the node was never tapped."""
        recording = self._recordings.get(node)
        return (recording.read(self.compass.network, node, last), recording.dropped) if recording else None

    def _stepped(self, count: int) -> None:
        self.tell(Stepped(count))
        if self._launching:
            machine.spare_collector()

    def _start(self, number: int, life: int) -> Node:
        if number not in self.meters:
            self.meters[number] = Meter.zero(self.compass.network.degree)
            self.lanes[number] = Lanes(f"{self.plan.seed} {number}")
        core = Core(self.compass, number, life * _IDS_A_LIFE, self.meters[number], self.lanes[number])
        node = self.nodes[number] = self.driver.start(core, self)
        return node

    def _record(self, node: int, capture: Capture) -> None:
        self._recordings[node].add(capture.frame)

    def _impose(self, node: Node, condition: Condition) -> None:
        core = node.core
        if condition.tapped and not core.tapped:
            self._recordings[core.me] = Recording()
        core.corrupt, core.tapped = condition.corrupt, condition.tapped
        node.cut(condition.cut)
        node.shape(condition.shapes)
        if not self.keeps_spells:
            for lane in core.lanes.values():
                lane.forget_the_past()
        if condition.frozen:
            node.freeze()
        else:
            node.thaw()
