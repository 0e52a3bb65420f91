"""From a user's settings to a running fabric, and back to nothing."""

import contextlib
import inspect
import os
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import TypeVar

import trio

from ejnode.driver.loading import Loader, Source
from ejnode.driver.program import Main
from ejnode.driver.tasks import open_background
from ejnode.driver.virtual.simulation import current_simulation
from ejnode.errors import EmulatorError, InputError, quoted
from ejnode.maths.network import Network
from ejnode.maths.trees import Trees
from ejnode.protocol.values import NO_PARAMS
from launcher.cluster import regions
from launcher.cluster.budget import MAX_WORKERS, check_virtual, count_workers
from launcher.cluster.crew import Crew
from launcher.cluster.dask import OnDask
from launcher.cluster.fabric import Fabric
from launcher.cluster.placement import OnThisMachine, Placement
from launcher.workers import machine
from launcher.workers.orders import Lost, News, Plan, Raised, Returned, Stepped

P = TypeVar("P", bound=Placement)
App = Main | Source | str | os.PathLike[str]


@dataclass(frozen=True)
class Settings:
    trees: Trees
    seed: int
    workers: int | None = None
    dask: str | None = None
    app: App | None = None
    params: bytes = NO_PARAMS
    encrypt: bool | None = None
    """None: only where the cluster leaves loopback."""

    def encrypts(self, leaves_loopback: bool) -> bool:
        return leaves_loopback if self.encrypt is None else self.encrypt

    @property
    def unused_in_virtual_time(self) -> str | None:
        """A note for the user, if one is called for."""
        given = (
            ["workers"] * ((self.workers or 1) != 1)
            + ["dask"] * (self.dask is not None)
            + ["encrypt"] * bool(self.encrypt)
        )
        return f"virtual time runs in this one process: ignoring {' and '.join(given)}" if given else None


@contextlib.asynccontextmanager
async def open_fabric(
    settings: Settings, tell: Callable[[News], None], progress: Callable[[int, int], None] = lambda done, total: None
) -> AsyncIterator[Fabric]:
    """Yields when every link is up. Node programs are held until `Fabric.start_programs`."""
    network = settings.trees.network
    async with _open_placement(network, settings) as (placement, count), open_background() as nursery:
        source, main = _program(settings.app, travels=placement is not None)
        encrypt = settings.encrypts(bool(placement and placement.leaves_loopback)) and not current_simulation()
        plan = Plan(network.alpha, settings.trees.name, os.urandom(32), settings.seed, source, settings.params, encrypt)
        starting = True

        async def mend() -> None:
            with contextlib.suppress(EmulatorError, InputError):  # the next change finishes it, or says why not
                await fabric.impose()

        def hear(news: News) -> None:
            if isinstance(news, Lost):
                fabric.lose(news.nodes)
                nursery.start_soon(mend)
            elif isinstance(news, Stepped):
                fabric.stepped(news.count)
            elif isinstance(news, Returned | Raised):
                fabric.returns.hear(news)
                fabric.changes.unpark_all()
            tell(news)

        fabric = Fabric(
            network,
            Crew(plan, regions.split(network, count), placement, main, nursery, hear),
            lambda done, total: progress(done, total) if starting else None,
        )
        try:
            await fabric.impose()
            if fabric.faults.killed:
                raise EmulatorError("a worker died while the network was starting: is the machine out of memory?")
            starting = False
            yield fabric
        finally:
            fabric.crew.dismissed = True


@contextlib.asynccontextmanager
async def _open_placement(network: Network, settings: Settings) -> AsyncIterator[tuple[Placement | None, int]]:
    if current_simulation():
        check_virtual(network, machine.measure_memory())
        yield None, 1
        return
    if settings.dask is None:
        count = count_workers(
            network,
            machine.measure_room(),
            settings.workers,
            in_use=machine.open_descriptors(),
            encrypt=settings.encrypts(leaves_loopback=False),
        )
        async with _closing(OnThisMachine()) if count > 1 else contextlib.nullcontext() as here:
            yield here, count
        return
    async with _closing(await trio.to_thread.run_sync(OnDask, settings.dask)) as dask:
        room, hosts, available = await trio.to_thread.run_sync(dask.survey)
        count = count_workers(
            network,
            room,
            settings.workers,
            hosts,
            encrypt=settings.encrypts(dask.leaves_loopback),
        )
        yield dask, settings.workers or max(count, min(available, network.size, MAX_WORKERS))


@contextlib.asynccontextmanager
async def _closing(placement: P) -> AsyncIterator[P]:
    try:
        yield placement
    finally:
        with trio.CancelScope(shield=True):
            await trio.to_thread.run_sync(placement.close)


def _program(app: App | None, travels: bool) -> tuple[Source | None, Main | None]:
    """The program as text, or as a function where it need not leave this process."""
    if app is None:
        return None, None
    if isinstance(app, Source):
        source = app
    elif isinstance(app, str | os.PathLike):
        source = Source.read(os.fspath(app))
    elif not inspect.iscoroutinefunction(app):
        raise InputError(f"app {quoted(app)} is neither an async function nor FILE:FUNCTION")
    elif not travels:
        return None, app
    else:
        source = Source.of(app)
    Loader(source)  # fails here, before any node starts, if it is going to
    return source, None
