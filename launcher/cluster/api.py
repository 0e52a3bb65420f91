"""`Cluster`: the messages that a user sends through a network, and what its programs give back."""

import contextlib
import itertools
import math
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import trio
from msgspec.structs import replace

from ejnode.driver.virtual.simulation import current_simulation
from ejnode.errors import InputError, ProgramError, quoted
from ejnode.protocol.receipts import Message, Receipt
from ejnode.protocol.send_options import (
    Payload,
    SendOptions,
    check_timeout,
    make_broadcast_options,
    make_send_options,
    to_payload,
)
from ejnode.tasks.nurseries import OccasionalCheckpoint
from launcher.cluster.fault_verbs import WARN, Address, FaultVerbs
from launcher.cluster.launch import ClusterSettings
from launcher.cluster.log import ClusterLog, Progress
from launcher.cluster.reconciler import Reconciler
from launcher.cluster.status import compare_arrival, follow_lost_copies, observe_load, observe_status
from launcher.cluster.tunnels import Server, Tunnels
from launcher.rpc.client import Disconnected
from launcher.rpc.return_types import BroadcastReport, CapturedFrame, InboxReport, LogLine, PingReport, Tunnel
from launcher.workers.message_service import unavailable
from launcher.workers.rpc_types import PROBE, Logged
from launcher.workers.services import Services

_MOST_PINGS = 2_000_000
_PING_BATCH = 20_000


class Cluster(FaultVerbs):
    """A running network. Get one from `open_cluster`."""

    def __init__(
        self,
        reconciler: Reconciler,
        settings: ClusterSettings,
        log: ClusterLog,
        tunnels: Tunnels,
        down: Callable[[], Any],
    ) -> None:
        super().__init__(reconciler, settings.seed, settings.trees.depth)
        self.alpha = reconciler.network.alpha
        self._trees = settings.trees
        self._pool = reconciler.pool
        self._routers = reconciler.pool.router_names
        self._log = log
        self._tunnels = tunnels
        self._down = down
        self._checkpoint = OccasionalCheckpoint()
        self._request_ids = itertools.count(1)

    @property
    def nodes(self) -> tuple[str, ...]:
        return self._network.addresses

    def neighbours(self, node: Address) -> list[str]:
        return [self.nodes[other] for other in self._network.neighbours(self._network.node(node))]

    async def send(
        self,
        source: Address,
        destination: Address,
        payload: Payload,
        mode: str | None = None,
        *,
        tree: int | None = None,
        threshold: int | None = None,
        timeout: float | None = None,
        trace: bool = False,
        progress: Progress | None = None,
    ) -> Receipt:
        """Sends one message, and waits for its outcome. `progress` is told chunks done and in all."""
        options = make_send_options(self._trees, mode, tree, threshold, timeout, trace, self._routers)
        ends = self._network.node(source), self._network.node(destination)
        message, request_id = to_payload(payload), next(self._request_ids)
        receipt = await self._send(*ends, message, options, request_id, progress)
        if trace:
            receipt = await follow_lost_copies(self._reconciler, ends[0], receipt)
            receipt = await compare_arrival(self._reconciler, ends, request_id, message, receipt)
        return receipt

    async def broadcast(
        self,
        source: Address,
        payload: Payload,
        *,
        tree: int | None = None,
        timeout: float | None = None,
        progress: Progress | None = None,
    ) -> BroadcastReport:
        """Sends one message down every tree, or down one, and asks the nodes which of them got it."""
        options = make_broadcast_options(self._trees, tree, timeout, trace=True)
        root, message, request_id = self._network.node(source), to_payload(payload), next(self._request_ids)
        try:
            await self._pool.ask_all(lambda services: services.messages.watch(request_id))
            await self._send(root, root, message, options, request_id, progress)
        finally:
            with trio.move_on_after(10, shield=True):
                answers = await self._pool.ask_all(lambda services: services.messages.arrivals(request_id))
        seen = {node: arrival for answer in answers for node, arrival in answer.items()}
        live = [node for node in self._reconciler.faults.live if node != root]
        missed = [self.nodes[node] for node in live if node not in seen or not seen[node].delivered]
        hops = {self.nodes[node]: seen[node].hops for node in live if node in seen}
        intact = None, zlib.crc32(message)
        changed = [self.nodes[node] for node in live if node in seen and seen[node].checksum not in intact]
        return BroadcastReport(len(live) - len(missed), missed, hops, sum(a.copies for a in seen.values()), changed)

    async def receive(self, node: Address, *, timeout: float | None = None) -> Message:
        """The oldest message in the node's inbox. Raises TimeoutError if none comes in `timeout` seconds."""
        number = self._network.node(node)
        deadline = _deadline(timeout)
        await self._checkpoint()
        with self._reach(number) as services:
            while True:
                with trio.CancelScope(shield=True):  # once taken, a message must get to the caller
                    message = await services.messages.take_message(number)
                if message is not None:
                    return message
                with trio.move_on_at(deadline) as waiting:
                    await services.messages.await_message(number)
                if waiting.cancelled_caught:
                    raise TimeoutError(f"no message came to {self.nodes[number]} in {timeout:g} s")

    async def inbox(self, node: Address) -> InboxReport:
        """What waits in the node's inbox. It stays there."""
        number = self._network.node(node)
        await trio.lowlevel.checkpoint()
        with self._reach(number) as services:
            return await services.messages.inbox(number)

    async def pingall(
        self,
        mode: str | None = None,
        *,
        samples: int | None = None,
        timeout: float | None = None,
        progress: Progress | None = None,
    ) -> PingReport:
        """Sends an empty message between all ordered pairs of live nodes, or a sample. None reaches an inbox."""
        options = replace(make_send_options(self._trees, mode, timeout=timeout, routers=self._routers), flow=PROBE)
        total, pairs = self._ping_pairs(samples)
        reasons: Counter[str] = Counter()
        examples: list[tuple[int, int]] = []
        sent = 0
        while batch := [(pair[0], pair) for pair in itertools.islice(pairs, _PING_BATCH)]:
            answers = await self._pool.ask_owners(lambda s, share: s.messages.ping(share, options), batch)
            for pings in answers:
                reasons.update(pings.reasons)
                examples = [*examples, *pings.examples][:20]
            if unanswered := len(batch) - sum(pings.sent for pings in answers):
                reasons["source killed"] += unanswered
            sent += len(batch)
            if progress:
                progress(sent, total)
        spelled = [(self.nodes[a], self.nodes[b]) for a, b in examples]
        return PingReport(sent, sent - reasons.total(), reasons.total(), dict(reasons), spelled)

    def tunnel(
        self, source: Address, destination: Address, to: Server, *, mode: str | None = None, port: int | None = None
    ) -> contextlib.AbstractAsyncContextManager[Tunnel]:
        """Listens on loopback, and carries each connection from `source` to `destination`, and on to the server `to`.

        The mode is failover unless one is named. Leaving the block resets the connections that are still open.
        """
        options = make_send_options(self._trees, "failover" if mode is None else mode, routers=self._routers)
        ends = self._network.node(source), self._network.node(destination)
        return self._tunnels.open(self._reconciler, ends, to, options, port, WARN.get())

    async def captured(self, *nodes: Address, last: int | None = None) -> list[CapturedFrame]:
        """What these nodes, or all tapped ones, have forwarded since they were last tapped, or each one's `last`."""
        if last is not None and (type(last) is not int or not 0 <= last < 2**63):
            raise InputError(f"cannot give the last {quoted(last)} frames: ask for a whole number, 0 or more")
        await trio.lowlevel.checkpoint()
        frames = []
        for node in [self._network.node(node) for node in nodes] or sorted(self._reconciler.faults.tapped):
            with self._reach(node) as services:
                recording = await services.host.captured(node, last)
            if recording is None:
                raise InputError(f"node {self.nodes[node]} has not been tapped: tap it first")
            if recording[1] and last is None:
                self._log.on_event(Logged(node, f"the tap has had to drop its oldest {recording[1]:,} frames"))
            frames += recording[0]
        return frames

    async def status(self) -> dict[str, Any]:
        """The same as `ejnet status --json`."""
        await trio.lowlevel.checkpoint()
        observed = await observe_status(self._reconciler)
        errors = sum(line.error for line in self._log.lines)
        raised = self._reconciler.program_results.raised(self._reconciler.faults.killed)
        tunnels = self._tunnels.describe(self._reconciler)
        named = {"alpha": self.alpha, "trees": self._trees.name}
        return {
            **named,
            **observed,
            "errors": errors,
            "raised": raised,
            "tunnels": tunnels,
            "routers": self._routers.copy(),
        }

    async def load(self) -> dict[str, list[int]]:
        """The frames that each node has put on each of its links, in link order, since its worker started."""
        await trio.lowlevel.checkpoint()
        return await observe_load(self._reconciler)

    async def endpoints(self) -> dict[str, tuple[str, int]]:
        """Where each living node listens."""
        await trio.lowlevel.checkpoint()
        if current_simulation():
            raise InputError("nodes in virtual time have no sockets, and so no endpoints: use trio.run, not simulate")
        return {self.nodes[node]: endpoint for node, endpoint in sorted(self._reconciler.endpoints.items())}

    async def logs(self, *nodes: Address, after: int | None = None) -> list[LogLine]:
        """The newest lines from `node.log` on these nodes or on all, with any errors of programs and workers.

        With `after`, a line's number, it gives only later lines, and waits until there is one.
        """
        wanted = {self.nodes[self._network.node(node)] for node in nodes}
        await trio.lowlevel.checkpoint()
        await self._pool.ask_all(lambda services: services.host.catch_up())
        while True:
            later = itertools.takewhile(lambda line: line.number > (after or 0), reversed(self._log.lines))
            lines = [line for line in later if not wanted or line.node in wanted][::-1]
            if lines or after is None:
                return lines
            await self._log.readers.park()

    async def start(self) -> None:
        """Starts the programs of a cluster that was opened with `start=False`."""
        await trio.lowlevel.checkpoint()
        if self._pool.has_program:
            await self._reconciler.start_programs()

    async def results(self, *, timeout: float | None = None) -> dict[str, Any]:
        """What each live node's program returned, once all have. A TimeoutError says where the others stand."""
        if not self._pool.has_program:
            raise InputError("the cluster has no program, and so no results: start it with app=")
        reconciler, program_results = self._reconciler, self._reconciler.program_results
        await trio.lowlevel.checkpoint()
        if reconciler.programs_held:
            raise InputError("the programs have not been started: call start() first")
        with trio.move_on_at(_deadline(timeout)):
            while True:
                faults, live, failures = reconciler.faults, reconciler.faults.live, program_results.failures
                if problem := program_results.problem(live):
                    raise ProgramError(problem)
                if not (pending := [node for node in live if node not in program_results.ends]):
                    return program_results.values(live)
                while pending and reconciler.faults is faults and program_results.failures == failures:
                    await reconciler.changes.park()
                    while pending and pending[-1] in program_results.ends:
                        pending.pop()
        answers = await self._pool.ask_all(lambda services: services.host.statuses())
        statuses = sorted((one for answer in answers for one in answer), key=lambda status: status.node)
        raise TimeoutError(f"some programs had not returned after {timeout:g} s: {program_results.describe(statuses)}")

    async def history(self) -> list[dict[str, Any]]:
        """What the programs have recorded and returned so far, in every life, in time order."""
        await trio.lowlevel.checkpoint()
        await self._pool.ask_all(lambda services: services.host.catch_up())
        return list(self._reconciler.program_results.history.records())

    async def down(self) -> None:
        """Stops every node and worker now, as leaving `open_cluster` would."""
        await self._down()

    async def _send(
        self,
        source: int,
        destination: int,
        payload: bytes,
        options: SendOptions,
        request_id: int,
        progress: Progress | None,
    ) -> Receipt:
        with self._reach(source) as services:
            try:
                if progress:
                    self._log.progress[request_id] = progress
                return await services.messages.send(source, destination, payload, options, request_id, bool(progress))
            except Disconnected:
                return Receipt(False, "source killed", None, [])
            finally:
                self._log.progress.pop(request_id, None)

    @contextlib.contextmanager
    def _reach(self, node: int) -> Iterator[Services]:
        try:
            yield self._pool.at(node)
        except Disconnected:
            raise unavailable(self.nodes[node], "dead") from None

    def _ping_pairs(self, samples: int | None) -> tuple[int, Iterator[tuple[int, int]]]:
        live = self._reconciler.faults.live
        n = len(live)
        total = n * (n - 1)
        if samples is not None and (type(samples) is not int or not 1 <= samples <= _MOST_PINGS):
            raise InputError(f"cannot sample {quoted(samples)} pairs: choose from 1 to {_MOST_PINGS:,}")
        if samples is None and total > _MOST_PINGS:
            raise InputError(f"{total:,} pairs are over the limit of {_MOST_PINGS:,}: try --samples 10000")
        numbers = range(total) if samples is None else self._random.sample(range(total), min(samples, total))
        return len(numbers), ((live[i % n], live[(i + 1 + i // n) % n]) for i in numbers)


def _deadline(timeout: float | None) -> float:
    return math.inf if timeout is None else trio.current_time() + ((timeout and check_timeout(timeout)) or 0)
