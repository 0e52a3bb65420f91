"""The workers of one cluster: starts them, calls them, and notices when one dies."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import msgspec
import trio

from ejnode.driver.tcp.sockets import LOOPBACK
from ejnode.errors import EmulatorError, InputError, PeerError
from ejnode.programs.user_code import UserCode
from ejnode.tasks.nurseries import gather
from launcher.cluster.placement import Placement
from launcher.processes import machine
from launcher.rpc.channel import Channel
from launcher.rpc.client import Client, Disconnected
from launcher.rpc.messages import dialling
from launcher.workers.process import WorkerAddress
from launcher.workers.rpc_types import WorkerDied, WorkerEvent, WorkerSettings
from launcher.workers.services import Services, local_services, remote_services

T = TypeVar("T")
R = TypeVar("R")

_EVENTS: msgspec.msgpack.Decoder[WorkerEvent] = msgspec.msgpack.Decoder(WorkerEvent)
_REACH = 30.0
_STARTING_AT_ONCE = 8


@dataclass(eq=False)
class Worker:
    index: int
    nodes: list[int]
    services: Services | None = None
    address: WorkerAddress | None = None


class WorkerPool:
    def __init__(
        self,
        settings: WorkerSettings,
        regions: list[list[int]],
        placement: Placement | None,
        code: UserCode,
        nursery: trio.Nursery,
        emit: Callable[[WorkerEvent], None],
    ) -> None:
        """With no placement, the one worker is this process."""
        self.workers = [Worker(index, nodes) for index, nodes in enumerate(regions)]
        self.owners = {node: worker for worker in self.workers for node in worker.nodes}
        self.stopped = False
        self.encrypted = settings.encrypt
        self.has_program = code.main is not None
        self.router_names = list(code.routers)
        self._starting = trio.CapacityLimiter(_STARTING_AT_ONCE)
        self._settings = settings
        self._placement = placement
        self._code = code
        self._nursery = nursery
        self._emit = emit

    @property
    def pids(self) -> list[int]:
        addresses = [worker.address for worker in self.workers if worker.services and worker.address]
        return [os.getpid(), *(address.pid for address in addresses if address.hostname == machine.hostname())]

    def at(self, node: int) -> Services:
        self.check_running()
        services = self.owners[node].services
        if services is None:
            raise Disconnected("the node's worker has died")
        return services

    async def start_workers(self, nodes: Iterable[int]) -> None:
        """Starts whichever workers of these nodes are not running."""
        await gather(self._start, [worker for worker in {self.owners[n] for n in nodes} if not worker.services])

    async def ask_all(self, call: Callable[[Services], Awaitable[R]]) -> list[R]:
        """The answers of the workers that live to give one."""
        return await self.ask(lambda services, _: call(services), dict.fromkeys(self.workers))

    async def ask_owners(
        self, call: Callable[[Services, list[T]], Awaitable[R]], items: Iterable[tuple[int, T]]
    ) -> list[R]:
        """Calls each worker once, with the items that concern its nodes."""
        shares: defaultdict[Worker, list[T]] = defaultdict(list)
        for node, item in items:
            shares[self.owners[node]].append(item)
        return await self.ask(call, shares)

    async def ask(self, call: Callable[[Services, T], Awaitable[R]], shares: Mapping[Worker, T]) -> list[R]:
        self.check_running()

        async def one(worker: Worker) -> list[R]:
            with contextlib.suppress(Disconnected):
                if worker.services:
                    return [await call(worker.services, shares[worker])]
            return []

        return [answer for answers in await gather(one, shares) for answer in answers]

    def check_running(self) -> None:
        if self.stopped:
            raise InputError("the cluster is down: start another")

    async def _start(self, worker: Worker) -> None:
        if self._placement is None:
            worker.services = local_services(self._settings, LOOPBACK, self._nursery, self._emit, self._code)
        else:
            async with self._starting:
                await self._nursery.start(self._run_worker, worker, self._placement)

    async def _run_worker(self, worker: Worker, placement: Placement, task_status: trio.TaskStatus[None]) -> None:
        async with placement.open_worker(self._settings, worker.index) as address:
            name = f"worker {worker.index + 1} (process {address.pid} on {address.hostname})"
            with contextlib.closing(await self._call(address, name)) as channel:
                client = Client(channel, name)
                worker.services, worker.address = remote_services(client), address
                task_status.started()
                await client.run(lambda event: self._emit(_EVENTS.decode(event)))
            worker.services = None
            self._emit(WorkerDied(name, worker.nodes))

    async def _call(self, address: WorkerAddress, name: str) -> Channel:
        secret = self._settings.secret
        try:
            with contextlib.ExitStack() as undo, trio.fail_after(_REACH):
                channel = Channel(await trio.open_tcp_stream(*address.endpoint))
                undo.callback(channel.close)
                await channel.shake_hands(dialling(secret), secret if self._settings.encrypt else None, _REACH)
                undo.pop_all()
                return channel
        except (OSError, PeerError, trio.TooSlowError):
            host, port = address.endpoint
            raise EmulatorError(
                f"cannot reach {name} at {host} port {port}: the launcher needs a direct route to every worker"
            ) from None
