"""Makes the live network match a fault state. Starting up is the same thing, from no nodes at all.

What always holds:
- `apply` returns only when the nodes themselves have seen each affected link be up or down. It waits on
  no frozen node and no queue.
- The steps are idempotent and what is left undone is remembered, so a cancelled change is finished by the next.
- A node is told only where its neighbours listen. It finds out that one has died by the connection closing.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import trio

from ejnode.driver.node import Endpoint
from ejnode.driver.virtual.simulation import current_simulation
from ejnode.errors import EmulatorError, InputError
from ejnode.maths.network import Network, dials, opposite
from launcher.cluster.fault_state import FaultState
from launcher.cluster.program_results import ProgramResults
from launcher.cluster.worker_pool import WorkerPool
from launcher.processes import machine
from launcher.workers.rpc_types import ProgramClock

STALL = 60.0
"""A change fails when none of it has come about for so many seconds."""
_AT_ONCE = 4096
_FIRST_AT_ONCE = 512
_FIRST_ENCRYPTED = 32
"""Handshakes under way in the whole cluster: at the most, and before the workers have timed any."""
_AT_ONCE_IN_EACH = 96
"""What any worker may work up to. Fewer would wake each node oftener."""

_Link = tuple[int, int, int]
"""The node that dials, its link, and the node that answers."""


class Reconciler:
    def __init__(self, network: Network, pool: WorkerPool, progress: Callable[[int, int], None]) -> None:
        """`progress` is told how much of a change has come about, and of how much."""
        self.network = network
        self.pool = pool
        self.faults = FaultState(network)
        self.endpoints: dict[int, Endpoint] = {}
        self.programs_held = True
        self._programs_started = math.inf
        self.program_results = ProgramResults(network)
        self.changes = trio.lowlevel.ParkingLot()
        """Is emptied whenever the faults change, or a program ends."""
        self._changed = set(range(network.size))
        self._relinked = set(self._changed)
        self._lives = itertools.count()
        self._lock = trio.Lock()
        self._attempt = trio.CancelScope()
        self._stall_timer = trio.CancelScope()
        self._progress = progress
        self._steps = self._all_steps = 0

    async def apply(self, change: Callable[[FaultState], FaultState] = lambda faults: faults) -> None:
        async with self._lock:
            self._adopt(change(self.faults))
            while self._changed:
                with trio.CancelScope() as self._attempt:
                    await self._enforce()

    async def start_programs(self) -> None:
        self.programs_held = False
        self._programs_started = min(self._programs_started, trio.current_time())
        await self._start_programs(set(self.endpoints))

    def stepped(self, count: int) -> None:
        self._stall_timer.deadline = trio.current_time() + STALL
        self._steps += count
        self._progress(self._steps, self._all_steps)

    def lose(self, nodes: list[int]) -> None:
        """A worker has died with these nodes. A change that was waiting for them starts over."""
        self._adopt(self.faults.add("kill", nodes))
        for node in nodes:
            self.endpoints.pop(node, None)
        self._attempt.cancel()

    def _adopt(self, faults: FaultState) -> None:
        self._changed |= faults.changed(self.faults)
        self._relinked |= faults.relinked(self.faults)
        self.program_results.revive(self.faults.killed - faults.killed)
        self.faults = faults
        self.changes.unpark_all()

    async def _enforce(self) -> None:
        faults, changed, life = self.faults, set(self._changed), next(self._lives)
        links = self._links_around(self._relinked)
        await self._start_workers(changed - faults.killed)
        born = changed - faults.killed - self.endpoints.keys()
        wanted = [link for link in links if self._is_wanted(*link)]
        self._steps, self._all_steps = 0, len(changed) + len(wanted)
        with trio.move_on_after(STALL) as self._stall_timer:
            # First stop the dialling, so that nobody calls a port that is about to be free for anyone to take.
            await self._set_peers([(a, link, None) for a, link, b in links if not self._is_wanted(a, link, b)])
            await self._apply(faults, changed, life)
            await self._dial(wanted)
            # A link is up at both ends once its dialler says so, unless that may still believe in an old one.
            await self._settle(
                [(a, link, b) for a, link, b in links if a not in born or not self._is_wanted(a, link, b)]
            )
        if self._stall_timer.cancelled_caught:
            raise EmulatorError(
                f"no further link has changed for {STALL:.0f} s: the machine may be overloaded, or out of descriptors "
                "or ports, or the workers' hosts cannot reach each other"
            )
        if not self.programs_held:
            await self._start_programs(changed)
        if self.faults is faults:
            self._changed.clear()
            self._relinked.clear()

    async def _start_workers(self, nodes: set[int]) -> None:
        try:
            await self.pool.start_workers(nodes)
        except (EmulatorError, InputError):  # they stay dead, and later changes need not try again
            self._adopt(self.faults.add("kill", [node for node in nodes if not self.pool.owners[node].services]))
            raise

    async def _apply(self, faults: FaultState, nodes: set[int], life: int) -> None:
        faults_by_node = [(node, (node, faults.node_faults(node))) for node in sorted(nodes)]
        for endpoints in await self.pool.ask_owners(lambda s, share: s.host.apply(dict(share), life), faults_by_node):
            self.endpoints |= endpoints
        for node in nodes & faults.killed:
            self.endpoints.pop(node, None)

    async def _dial(self, links: list[_Link]) -> None:
        """Waits for those that can come up, which one with a frozen end cannot."""
        frozen, workers = self.faults.frozen, len(self.pool.workers)
        first = (_FIRST_ENCRYPTED if self.pool.encrypted else _FIRST_AT_ONCE) // workers
        most = max(_AT_ONCE_IN_EACH, _AT_ONCE // workers)
        await self._set_peers([(a, link, self.endpoints.get(b)) for a, link, b in links if a in frozen or b in frozen])
        ends = (
            (a, (a, link, self.endpoints[b]))
            for a, link, b in links
            if a not in frozen and b not in frozen and b in self.endpoints
        )
        await self.pool.ask_owners(lambda s, share: s.host.connect(share, first, most), ends)

    def _links_around(self, nodes: set[int]) -> list[_Link]:
        network = self.network
        if len(nodes) == network.size:
            around = ((node, enumerate(network.neighbours(node))) for node in range(network.size))
            return [(node, link, other) for node, others in around for link, other in others if dials(link)]
        links = set()
        for node in nodes:
            for link, other in enumerate(self.network.neighbours(node)):
                links.add((node, link, other) if dials(link) else (other, opposite(link), node))
        return sorted(links)

    def _is_wanted(self, a: int, link: int, b: int) -> bool:
        return a not in self.faults.killed and b not in self.faults.killed and (a, link) not in self.faults.cuts

    async def _set_peers(self, ends: list[tuple[int, int, Endpoint | None]]) -> None:
        await self.pool.ask_owners(lambda s, share: s.host.set_peer(share), ((end[0], end) for end in ends))

    async def _settle(self, links: list[_Link]) -> None:
        expected = list(self._expectations(links))
        # Answerers first: a node that has just thawed may still believe in a dead connection, but once
        # the answerer has a new one, the dialler's word is about that one too.
        for dialling in False, True:
            ends = ((end[0], end) for end in expected if dials(end[1]) == dialling)
            await self.pool.ask_owners(lambda s, share: s.host.await_links(share), ends)

    def _expectations(self, links: list[_Link]) -> Iterator[tuple[int, int, bool]]:
        is_live = self.faults.is_live
        for a, link, b in links:
            wanted = self._is_wanted(a, link, b)
            if not wanted or (is_live(a) and is_live(b)):
                yield from ((n, end, wanted) for n, end in ((a, link), (b, opposite(link))) if is_live(n))

    async def _start_programs(self, nodes: set[int]) -> None:
        if not self.pool.has_program:
            return
        lives = ((node, (node, self.program_results.lives.get(node, 0))) for node in sorted(nodes))
        started, offset = self._programs_started, 0.0 if current_simulation() else machine.clock_offset()
        clock = ProgramClock(machine.clock_name(), started + offset, trio.current_time() - started)
        await self.pool.ask_owners(lambda s, share: s.host.start_programs(share, clock), lives)
