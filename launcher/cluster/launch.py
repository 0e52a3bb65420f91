"""From a user's settings to a running network, and back to nothing."""

import contextlib
import os
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import TypeVar

import trio

from ejnode.driver.virtual.simulation import current_simulation
from ejnode.errors import EmulatorError, InputError
from ejnode.maths.network import Network
from ejnode.maths.trees import Trees
from ejnode.programs.loading import ProgramSource
from ejnode.programs.routers import MistakeReport
from ejnode.programs.user_code import App, Routers, load_user_code, read_user_code
from ejnode.protocol.program_values import NO_PARAMS
from ejnode.tasks import trio_private
from ejnode.tasks.nurseries import open_background
from launcher.cluster import regions
from launcher.cluster.capacity_checks import MAX_WORKERS, check_virtual, count_workers
from launcher.cluster.dask import DaskConnection
from launcher.cluster.placement import LocalPlacement, Placement
from launcher.cluster.reconciler import Reconciler
from launcher.cluster.worker_pool import WorkerPool
from launcher.processes import machine
from launcher.workers.rpc_types import (
    Raised,
    Recorded,
    Reported,
    Returned,
    StartProgress,
    WorkerDied,
    WorkerEvent,
    WorkerSettings,
)

P = TypeVar("P", bound=Placement)


@dataclass(frozen=True)
class ClusterSettings:
    trees: Trees
    seed: int
    workers: int | None = None
    dask: str | None = None
    app: App | None = None
    params: bytes = NO_PARAMS
    encrypt: bool | None = None
    """None: only where the cluster leaves loopback."""
    routers: Routers | None = None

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
async def launch_network(
    settings: ClusterSettings,
    emit: Callable[[WorkerEvent], None],
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> AsyncIterator[Reconciler]:
    """Yields when every link is up. Node programs are held until `Reconciler.start_programs`."""
    network = settings.trees.network
    async with _open_placement(network, settings) as (placement, count), open_background() as nursery:
        if settings.app is not None:
            trio_private.check()
        app, routers = read_user_code(settings.app, settings.routers) if placement else (settings.app, settings.routers)
        code = load_user_code(app, routers)
        source = app if isinstance(app, ProgramSource) else None
        sources = {name: one for name, one in (routers or {}).items() if isinstance(one, ProgramSource)}
        encrypt = settings.encrypts(bool(placement and placement.leaves_loopback)) and not current_simulation()
        worker_settings = WorkerSettings(
            network.alpha, settings.trees.name, os.urandom(32), settings.seed, source, settings.params, encrypt, sources
        )
        starting, mistakes = True, set[str]()

        async def reconcile() -> None:
            with contextlib.suppress(EmulatorError, InputError):  # the next change finishes it, or says why not
                await reconciler.apply()

        def on_event(event: WorkerEvent) -> None:
            if isinstance(event, Recorded | Returned):
                history = reconciler.program_results.history
                history.add(event)
                if history.shortfall:
                    on_event(Reported(None, MistakeReport("history", history.shortfall, fails=False)))
            if isinstance(event, WorkerDied):
                reconciler.lose(event.nodes)
                nursery.start_soon(reconcile)
            elif isinstance(event, StartProgress):
                reconciler.stepped(event.count)
            elif isinstance(event, Returned | Raised):
                reconciler.program_results.on_event(event)
                reconciler.changes.unpark_all()
            elif isinstance(event, Reported):
                if event.report.key in mistakes:  # on another worker
                    return
                mistakes.add(event.report.key)
            emit(event)

        reconciler = Reconciler(
            network,
            WorkerPool(worker_settings, regions.split(network, count), placement, code, nursery, on_event),
            lambda done, total: progress(done, total) if starting else None,
        )
        try:
            await reconciler.apply()
            if reconciler.faults.killed:
                raise EmulatorError("a worker died while the network was starting: is the machine out of memory?")
            starting = False
            yield reconciler
        finally:
            reconciler.pool.stopped = True


@contextlib.asynccontextmanager
async def _open_placement(network: Network, settings: ClusterSettings) -> AsyncIterator[tuple[Placement | None, int]]:
    if current_simulation():
        check_virtual(network, machine.measure_memory())
        yield None, 1
        return
    if settings.dask is None:
        count = count_workers(
            network,
            machine.measure_capacity(),
            settings.workers,
            in_use=machine.open_descriptors(),
            encrypt=settings.encrypts(leaves_loopback=False),
        )
        async with _closing(LocalPlacement()) if count > 1 else contextlib.nullcontext() as here:
            yield here, count
        return
    async with _closing(await trio.to_thread.run_sync(DaskConnection, settings.dask)) as dask:
        capacity, hosts, available = await trio.to_thread.run_sync(dask.measure)
        count = count_workers(
            network,
            capacity,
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
