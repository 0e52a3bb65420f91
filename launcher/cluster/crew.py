"""The workers of one cluster: starts them, calls them, and notices when one dies."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import msgspec
import trio

from ejnode.driver.program import Main
from ejnode.driver.tasks import gather
from ejnode.driver.tcp.sockets import LOOPBACK
from ejnode.errors import EmulatorError, InputError, PeerError
from launcher.cluster.placement import Placement
from launcher.rpc.channel import Channel
from launcher.rpc.client import Client, Gone
from launcher.rpc.messages import dialling
from launcher.workers import machine
from launcher.workers.orders import Lost, News, Plan
from launcher.workers.process import Contact
from launcher.workers.services import Services, local_services, remote_services

T = TypeVar("T")
R = TypeVar("R")

_NEWS: msgspec.msgpack.Decoder[News] = msgspec.msgpack.Decoder(News)
_REACH = 30.0
_STARTING_AT_ONCE = 8


@dataclass(eq=False)
class Worker:
    index: int
    nodes: list[int]
    services: Services | None = None
    contact: Contact | None = None


class Crew:
    def __init__(
        self,
        plan: Plan,
        regions: list[list[int]],
        placement: Placement | None,
        main: Main | None,
        nursery: trio.Nursery,
        tell: Callable[[News], None],
    ) -> None:
        """With no placement, the one worker is this process."""
        self.workers = [Worker(index, nodes) for index, nodes in enumerate(regions)]
        self.owners = {node: worker for worker in self.workers for node in worker.nodes}
        self.dismissed = False
        self.encrypted = plan.encrypt
        self.has_program = bool(plan.program or main)
        self._starting = trio.CapacityLimiter(_STARTING_AT_ONCE)
        self._plan = plan
        self._placement = placement
        self._main = main
        self._nursery = nursery
        self._tell = tell

    @property
    def pids(self) -> list[int]:
        contacts = [worker.contact for worker in self.workers if worker.services and worker.contact]
        return [os.getpid(), *(contact.pid for contact in contacts if contact.hostname == machine.hostname())]

    def at(self, node: int) -> Services:
        self._check_employed()
        services = self.owners[node].services
        if services is None:
            raise Gone("the node's worker has died")
        return services

    async def hire(self, nodes: Iterable[int]) -> None:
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
        self._check_employed()

        async def one(worker: Worker) -> list[R]:
            with contextlib.suppress(Gone):
                if worker.services:
                    return [await call(worker.services, shares[worker])]
            return []

        return [answer for answers in await gather(one, shares) for answer in answers]

    def _check_employed(self) -> None:
        if self.dismissed:
            raise InputError("the cluster is down: start another")

    async def _start(self, worker: Worker) -> None:
        if self._placement is None:
            worker.services = local_services(self._plan, LOOPBACK, self._nursery, self._tell, self._main)
        else:
            async with self._starting:
                await self._nursery.start(self._employ, worker, self._placement)

    async def _employ(self, worker: Worker, placement: Placement, task_status: trio.TaskStatus[None]) -> None:
        async with placement.open_worker(self._plan, worker.index) as contact:
            name = f"worker {worker.index + 1} (process {contact.pid} on {contact.hostname})"
            with contextlib.closing(await self._call(contact, name)) as channel:
                client = Client(channel, name)
                worker.services, worker.contact = remote_services(client), contact
                task_status.started()
                await client.run(lambda news: self._tell(_NEWS.decode(news)))
            worker.services = None
            self._tell(Lost(name, worker.nodes))

    async def _call(self, contact: Contact, name: str) -> Channel:
        secret = self._plan.secret
        try:
            with contextlib.ExitStack() as undo, trio.fail_after(_REACH):
                channel = Channel(await trio.open_tcp_stream(*contact.endpoint))
                undo.callback(channel.close)
                await channel.shake_hands(dialling(secret), secret if self._plan.encrypt else None, _REACH)
                undo.pop_all()
                return channel
        except (OSError, PeerError, trio.TooSlowError):
            host, port = contact.endpoint
            raise EmulatorError(
                f"cannot reach {name} at {host} port {port}: the launcher needs a direct route to every worker"
            ) from None
