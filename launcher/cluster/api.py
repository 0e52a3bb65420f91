"""`open_cluster`, and the messages that a user sends through it."""

import contextlib
import itertools
import math
import sys
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any

import trio
from msgspec.structs import replace

from ejnode.driver.tasks import Breather, open_background
from ejnode.driver.virtual.simulation import current_simulation
from ejnode.errors import InputError, ProgramError, quoted
from ejnode.maths.trees import make_trees
from ejnode.protocol.outcomes import Message, Receipt
from ejnode.protocol.terms import BROADCAST, Terms, check_timeout, make_terms, to_payload
from launcher.cluster.fabric import Fabric
from launcher.cluster.launch import App, Settings, choose_seed, open_fabric
from launcher.cluster.reports import BroadcastReport, LogLine, PingReport, observe_status
from launcher.cluster.verbs import Address, FaultVerbs
from launcher.rpc.client import Gone
from launcher.workers.orders import PROBE, Logged, Lost, News, Progressed, Raised
from launcher.workers.post import unavailable
from launcher.workers.services import Services
from launcher.workers.taps import Captured

Progress = Callable[[int, int], None]

_LOG_LINES = 10_000
_MOST_PINGS = 2_000_000
_PING_BATCH = 20_000


class Desk:
    """Takes the workers' news, which starts to come before there is a cluster to give it to."""

    def __init__(self, settings: Settings, on_line: Callable[[LogLine], None]) -> None:
        self.lines: deque[LogLine] = deque(maxlen=_LOG_LINES)
        self.progress: dict[int, Progress] = {}
        self._address = settings.trees.network.address
        self._on_line = on_line

    def hear(self, news: News) -> None:
        match news:
            case Progressed(ticket, done, total) if ticket in self.progress:
                self.progress[ticket](done, total)
            case Logged(node, text):
                self._add(LogLine(self._address(node), text, False))
            case Raised(node, traceback):
                self._add(LogLine(self._address(node), traceback, True))
            case Lost(name, nodes):
                self._add(LogLine(None, f"{name} has died, and its {len(nodes)} nodes with it", True))

    def _add(self, line: LogLine) -> None:
        self.lines.append(line)
        self._on_line(line)


class Cluster(FaultVerbs):
    """A running network. Get one from `open_cluster`."""

    def __init__(self, fabric: Fabric, settings: Settings, desk: Desk, down: Callable[[], Any]) -> None:
        super().__init__(fabric, settings.seed)
        self.alpha = fabric.network.alpha
        self.nodes = tuple(map(fabric.network.address, range(fabric.network.size)))
        self._trees = settings.trees
        self._crew = fabric.crew
        self._desk = desk
        self._down = down
        self._breathe = Breather()
        self._tickets = itertools.count(1)

    def neighbours(self, node: Address) -> list[str]:
        return [self.nodes[other] for other in self._network.neighbours(self._network.node(node))]

    async def send(
        self,
        source: Address,
        destination: Address,
        payload: bytes | str,
        mode: str | None = None,
        *,
        tree: int | None = None,
        threshold: int | None = None,
        timeout: float | None = None,
        trace: bool = False,
        progress: Progress | None = None,
    ) -> Receipt:
        """Sends one message, and waits for its outcome. `progress` is told chunks done and in all."""
        terms = make_terms(self._trees, mode, tree, threshold, timeout, trace)
        ends = self._network.node(source), self._network.node(destination)
        return await self._send(*ends, to_payload(payload), terms, next(self._tickets), progress)

    async def broadcast(
        self,
        source: Address,
        payload: bytes | str,
        *,
        timeout: float | None = None,
        progress: Progress | None = None,
    ) -> BroadcastReport:
        """Sends one message down every tree, and asks the nodes which of them got it."""
        terms = Terms(BROADCAST, timeout=check_timeout(timeout), trace=True)
        root, message, ticket = self._network.node(source), to_payload(payload), next(self._tickets)
        try:
            await self._crew.ask_all(lambda services: services.post.watch(ticket))
            await self._send(root, root, message, terms, ticket, progress)
        finally:
            with trio.move_on_after(10, shield=True):
                answers = await self._crew.ask_all(lambda services: services.post.witnesses(ticket))
        seen = {node: witness for answer in answers for node, witness in answer.items()}
        live = [node for node in self._live() if node != root]
        missed = [self.nodes[node] for node in live if node not in seen or not seen[node].delivered]
        hops = {self.nodes[node]: seen[node].hops for node in live if node in seen}
        return BroadcastReport(len(live) - len(missed), missed, hops, sum(w.copies for w in seen.values()))

    async def receive(self, node: Address, *, timeout: float | None = None) -> Message:
        """The oldest message in the node's inbox. Raises TimeoutError if none comes in `timeout` seconds."""
        number = self._network.node(node)
        wait = math.inf if timeout is None else timeout and check_timeout(timeout)
        deadline = trio.current_time() + (wait or 0)
        await self._breathe()
        with self._reach(number) as services:
            while True:
                with trio.CancelScope(shield=True):  # once taken, a message must get to the caller
                    message = await services.post.take_message(number)
                if message is not None:
                    return message
                with trio.move_on_at(deadline) as patience:
                    await services.post.await_message(number)
                if patience.cancelled_caught:
                    raise TimeoutError(f"no message came to {self.nodes[number]} in {timeout:g} s")

    async def pingall(
        self,
        mode: str | None = None,
        *,
        samples: int | None = None,
        timeout: float | None = None,
        progress: Progress | None = None,
    ) -> PingReport:
        """Sends an empty message between all ordered pairs of live nodes, or a sample. None reaches an inbox."""
        terms = replace(make_terms(self._trees, mode, timeout=timeout), flow=PROBE)
        total, pairs = self._ping_pairs(samples)
        reasons: Counter[str] = Counter()
        examples: list[tuple[int, int]] = []
        sent = 0
        while batch := [(pair[0], pair) for pair in itertools.islice(pairs, _PING_BATCH)]:
            answers = await self._crew.ask_owners(lambda s, share: s.post.ping(share, terms), batch)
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

    async def captured(self, *nodes: Address) -> list[Captured]:
        """What these nodes, or all that are tapped, have forwarded since they were last tapped."""
        frames = []
        for node in [self._network.node(node) for node in nodes] or sorted(self._fabric.faults.tapped):
            with self._reach(node) as services:
                recording = await services.host.captured(node)
            if recording is None:
                raise InputError(f"node {self.nodes[node]} has not been tapped: tap it first")
            if recording[1]:
                self._desk.hear(Logged(node, f"the tap has had to drop its oldest {recording[1]:,} frames"))
            frames += recording[0]
        return frames

    async def status(self) -> dict[str, Any]:
        """The same as `ejnet status --json`."""
        return {"alpha": self.alpha, "trees": self._trees.name, **await observe_status(self._fabric)}

    async def endpoints(self) -> dict[str, tuple[str, int]]:
        """Where each living node listens."""
        await trio.lowlevel.checkpoint()
        if current_simulation():
            raise InputError("nodes in virtual time have no sockets, and so no endpoints: use trio.run, not simulate")
        return {self.nodes[node]: endpoint for node, endpoint in sorted(self._fabric.endpoints.items())}

    async def logs(self) -> list[LogLine]:
        """The newest lines from `node.log`, with any errors of programs and workers."""
        await self._crew.ask_all(lambda services: services.host.start_programs([]))  # lines on their way come first
        return list(self._desk.lines)

    async def down(self) -> None:
        """Stops every node and worker now, as leaving `open_cluster` would."""
        await self._down()

    async def _send(
        self,
        source: int,
        destination: int,
        payload: bytes,
        terms: Terms,
        ticket: int,
        progress: Progress | None,
    ) -> Receipt:
        with self._reach(source) as services:
            try:
                if progress:
                    self._desk.progress[ticket] = progress
                return await services.post.send(source, destination, payload, terms, ticket, bool(progress))
            except Gone:
                return Receipt(False, "source killed", None, [])
            finally:
                self._desk.progress.pop(ticket, None)

    @contextlib.contextmanager
    def _reach(self, node: int) -> Iterator[Services]:
        try:
            yield self._crew.at(node)
        except Gone:
            raise unavailable(self.nodes[node], "dead") from None

    def _live(self) -> list[int]:
        return [node for node in range(self._network.size) if self._fabric.faults.is_live(node)]

    def _ping_pairs(self, samples: int | None) -> tuple[int, Iterator[tuple[int, int]]]:
        live = self._live()
        n = len(live)
        total = n * (n - 1)
        if samples is not None and (type(samples) is not int or not 1 <= samples <= _MOST_PINGS):
            raise InputError(f"cannot sample {quoted(samples)} pairs: choose from 1 to {_MOST_PINGS:,}")
        if samples is None and total > _MOST_PINGS:
            raise InputError(f"{total:,} pairs are over the limit of {_MOST_PINGS:,}: try --samples 10000")
        numbers = range(total) if samples is None else self._random.sample(range(total), min(samples, total))
        return len(numbers), ((live[i % n], live[(i + 1 + i // n) % n]) for i in numbers)


@contextlib.asynccontextmanager
async def launch(settings: Settings, on_line: Callable[[LogLine], None]) -> AsyncIterator[tuple[Cluster, Fabric]]:
    """The cluster lives in a task of its own, so that `down` can end it while the block goes on."""
    desk, stop, stopped = Desk(settings, on_line), trio.Event(), trio.Event()

    async def live(task_status: trio.TaskStatus[Fabric]) -> None:
        async with open_fabric(settings, desk.hear) as fabric:
            await fabric.start_programs()
            task_status.started(fabric)
            await stop.wait()
        stopped.set()

    async def down() -> None:
        stop.set()
        await stopped.wait()

    async with open_background() as nursery:
        fabric = await nursery.start(live)
        assert isinstance(fabric, Fabric)
        yield Cluster(fabric, settings, desk, down), fabric


@contextlib.asynccontextmanager
async def open_cluster(
    alpha: str,
    *,
    trees: str = "ist",
    workers: int | None = None,
    dask: str | None = None,
    app: App | None = None,
    seed: int | None = None,
) -> AsyncIterator[Cluster]:
    """Starts a network, and yields it when every link is up. Leaving the block leaves nothing behind.

    An exception in a node program cancels the block, and is raised from it as ProgramError.
    """
    simulation = current_simulation()
    seed = simulation.seed if simulation and seed is None else choose_seed(seed)
    settings = Settings(make_trees(alpha, trees), seed, workers, dask, app)
    if simulation and settings.unused_in_virtual_time:
        print(f"note: {settings.unused_in_virtual_time}", file=sys.stderr)
    if settings.trees.caveat:
        print(f"warning: {settings.trees.caveat}", file=sys.stderr)
    failures: list[LogLine] = []

    def on_line(line: LogLine) -> None:
        if line.error and line.node is not None:
            failures.append(line)
            scope.cancel()

    with trio.CancelScope() as scope:
        async with launch(settings, on_line) as (cluster, _):
            yield cluster
    if failures:
        raise ProgramError(f"the program failed on node {failures[0].node}:\n{failures[0].text}")
