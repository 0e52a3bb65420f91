"""`open_cluster`."""

import contextlib
from collections.abc import AsyncIterator, Callable, Mapping
from types import TracebackType
from typing import Any, NoReturn

import trio

from ejnode.console import note, warn
from ejnode.driver.virtual.simulation import current_simulation
from ejnode.errors import InputError, ProgramError, choose_seed, program_failure
from ejnode.maths.trees import make_trees
from ejnode.programs.user_code import App, Routers
from ejnode.protocol.program_values import pack_params
from ejnode.tasks.nurseries import open_background
from launcher.cluster.api import Cluster
from launcher.cluster.launch import ClusterSettings, launch_network
from launcher.cluster.log import ClusterLog, Progress
from launcher.cluster.reconciler import Reconciler
from launcher.cluster.tunnels import Tunnels
from launcher.processes.keyboard_interrupt import defer_interrupts
from launcher.rpc.return_types import LogLine
from launcher.workers.rpc_types import Raised, Reported, SegmentArrived, WorkerEvent

_NEEDS_TRIO = (
    "open_cluster works only with `async with`, under trio.run or launcher.simulate: in a notebook, a plain script "
    "or asyncio, use net = launcher.up(alpha), whose methods need no await"
)


@contextlib.asynccontextmanager
async def launch(
    settings: ClusterSettings,
    on_line: Callable[[LogLine], None],
    progress: Progress = lambda done, total: None,
    watch: Callable[[WorkerEvent], None] = lambda event: None,
) -> AsyncIterator[tuple[Cluster, Reconciler]]:
    """The cluster lives in a task of its own, so that `down` can end it while the block goes on."""
    log, stop, stopped = ClusterLog(settings.trees.network, on_line), trio.Event(), trio.Event()
    tunnels = Tunnels()

    def on_event(event: WorkerEvent) -> None:
        if isinstance(event, SegmentArrived):
            tunnels.on_segment(event)
        else:
            log.on_event(event)
            watch(event)

    async def live(task_status: trio.TaskStatus[Reconciler]) -> None:
        async with launch_network(settings, on_event, progress) as reconciler:
            log.origin = trio.current_time()
            task_status.started(reconciler)
            with contextlib.closing(tunnels):
                await stop.wait()
        stopped.set()

    async def down() -> None:
        stop.set()
        await stopped.wait()

    async with open_background() as nursery:
        reconciler = await nursery.start(live)
        assert isinstance(reconciler, Reconciler)
        yield Cluster(reconciler, settings, log, tunnels, down), reconciler


def open_cluster(
    alpha: str,
    *,
    trees: str = "ist",
    workers: int | None = None,
    dask: str | None = None,
    app: App | None = None,
    seed: int | None = None,
    params: Mapping[str, Any] | None = None,
    start: bool = True,
    encrypt: bool | None = None,
    routers: Routers | None = None,
) -> contextlib.AbstractAsyncContextManager[Cluster]:
    """Starts a network, and yields it when every link is up. Leaving the block leaves nothing behind.

    An exception in a node program cancels the block, and is raised from it as ProgramError. A mistake
    of a router costs only its message, and is printed once as a warning.
    """

    def settings() -> ClusterSettings:
        simulation = current_simulation()
        chosen = simulation.seed if simulation and seed is None else choose_seed(seed)
        return ClusterSettings(
            make_trees(alpha, trees), chosen, workers, dask, app, pack_params(params), encrypt, routers
        )

    return _OnlyUnderTrio(lambda: _open(settings(), start))


class _OnlyUnderTrio(contextlib.AbstractAsyncContextManager[Cluster]):
    def __init__(self, opening: Callable[[], contextlib.AbstractAsyncContextManager[Cluster]]) -> None:
        self._opening = opening

    async def __aenter__(self) -> Cluster:
        try:
            trio.lowlevel.current_task()
        except RuntimeError:
            raise InputError(_NEEDS_TRIO) from None
        self._opened = self._opening()
        return await self._opened.__aenter__()

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> bool | None:
        return await self._opened.__aexit__(kind, error, traceback)

    def _refuse(self, *_: object) -> NoReturn:
        raise InputError(_NEEDS_TRIO)

    __enter__ = __exit__ = __await__ = _refuse

    def __getattr__(self, name: str) -> NoReturn:
        if hasattr(Cluster, name) and not name.startswith("_"):
            self._refuse()
        raise AttributeError(name)


@contextlib.asynccontextmanager
async def _open(settings: ClusterSettings, start: bool) -> AsyncIterator[Cluster]:
    if current_simulation() and settings.unused_in_virtual_time:
        note(f"note: {settings.unused_in_virtual_time}")
    if settings.trees.caveat:
        warn(settings.trees.caveat)
    failures: list[Raised] = []

    def watch(event: WorkerEvent) -> None:
        if isinstance(event, Raised):
            failures.append(event)
            scope.cancel()
        elif isinstance(event, Reported):
            warn(event.report.text.rstrip())

    with defer_interrupts(), trio.CancelScope() as scope:
        async with launch(settings, lambda line: None, watch=watch) as (cluster, _):
            if start:
                await cluster.start()
            yield cluster
    if failures:
        address = settings.trees.network.address(failures[0].node)
        raise ProgramError(program_failure(address, failures[0].traceback))
