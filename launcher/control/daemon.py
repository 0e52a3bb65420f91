"""The launcher process behind `ejnet up`: holds a cluster and answers commands until it is told to stop."""

import contextlib
import os
import signal
import sys
from collections.abc import Callable
from typing import Any

import msgspec
import trio

from ejnode.driver.tcp import sockets
from ejnode.errors import EXPECTED, choose_seed, explain
from ejnode.maths.trees import make_trees
from ejnode.programs.debugging import pass_over_breakpoints
from ejnode.tasks.nurseries import open_background
from launcher.cluster.launch import ClusterSettings
from launcher.cluster.log import Progress
from launcher.cluster.opening import launch
from launcher.control import state_folder
from launcher.control.daemon_log import DaemonLog
from launcher.control.service import ControlService
from launcher.control.spawn import LaunchRequest, LaunchUpdate
from launcher.processes.freed_memory import release_when_idle
from launcher.processes.machine import tune_collector
from launcher.processes.signals import stop_on_signals, terminate_own_group
from launcher.rpc.return_types import LogLine
from launcher.rpc.server import admit

Ready = Callable[[dict[str, Any]], None]

_POLL = 3.0


def serve_cluster(
    request: LaunchRequest,
    ready: Ready,
    on_line: Callable[[LogLine], None],
    progress: Progress,
    background: bool = False,
) -> None:
    """Returns after SIGINT, SIGTERM or SIGHUP, with nothing left behind."""
    trees = make_trees(request.alpha, request.trees)
    settings = ClusterSettings(
        trees,
        choose_seed(request.seed),
        request.workers,
        request.dask,
        request.app,
        request.params,
        request.encrypt,
        request.routers,
    )
    tune_collector()

    async def serve(folder: state_folder.LockedFolder) -> None:
        async with launch(settings, on_line, progress) as (cluster, reconciler), open_background() as nursery:
            sock, secret = sockets.listen((sockets.LOOPBACK, 0)), os.urandom(32)
            async with trio.SocketListener(trio.socket.from_stdlib_socket(sock)) as listener:
                folder.publish(
                    state_folder.ClusterRecord(
                        os.getpid(), listener.socket.getsockname()[1], secret, cluster.alpha, background
                    ),
                )
                ready(await cluster.status())
                if request.start:  # only now, so that a program which never awaits cannot hang `ejnet up`
                    nursery.start_soon(cluster.start)
                await admit(listener, secret, lambda channel: ControlService(cluster, reconciler, channel).run())

    async def claim_and_serve() -> None:
        async with open_background() as nursery:
            with state_folder.claim(request.name) as folder:
                nursery.start_soon(_end_with, folder, nursery.cancel_scope)
                nursery.start_soon(release_when_idle)
                await serve(folder)

    with stop_on_signals(even_if_ignored=signal.SIGTERM) as stop:  # `down` depends on that one
        trio.run(stop.run_until_asked, claim_and_serve)


async def _end_with(folder: state_folder.LockedFolder, scope: trio.CancelScope) -> None:
    """A cluster that no command can find any more, as after a log-out, would run for ever."""
    while folder.is_findable():
        await trio.sleep(_POLL)
    scope.cancel()


def _in_background(request: LaunchRequest) -> None:
    """Tells the command that waits on our standard output how the start went."""
    parent, log = os.dup(1), DaemonLog()
    pass_over_breakpoints()

    def tell(outcome: LaunchUpdate) -> None:
        os.write(parent, msgspec.json.encode(outcome) + b"\n")

    def progress(done: int, total: int) -> None:
        with contextlib.suppress(BrokenPipeError):  # `ready` will find out
            tell(LaunchUpdate(progress=(done, total)))

    def ready(status: dict[str, Any]) -> None:
        log.move_to(state_folder.folder(request.name) / state_folder.LOG)
        tell(LaunchUpdate(status=status))

    with log.keeping(), contextlib.suppress(BrokenPipeError):  # the command was killed, so nobody wants the cluster
        try:
            serve_cluster(request, ready, lambda line: None, progress, background=True)
        except EXPECTED as error:
            text, code = explain(error)
            tell(LaunchUpdate(error=text, bad_input=code == 2))
        finally:
            terminate_own_group()


if __name__ == "__main__":
    _in_background(msgspec.json.decode(sys.stdin.buffer.read(), type=LaunchRequest))
