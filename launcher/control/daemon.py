"""The launcher process behind `ejnet up`: holds a cluster and answers commands until it is told to stop."""

import contextlib
import os
import signal
import sys
from collections.abc import Callable
from typing import Any

import msgspec
import trio

from ejnode.driver.stopping import Stop, stop_on_signals
from ejnode.driver.tasks import open_background
from ejnode.driver.tcp import sockets
from ejnode.errors import EXPECTED, choose_seed, explain
from ejnode.maths.trees import make_trees
from launcher.cluster.launch import Settings
from launcher.cluster.newsroom import Progress
from launcher.cluster.opening import launch
from launcher.control import state
from launcher.control.output import Log
from launcher.control.service import Control
from launcher.control.spawn import Outcome, Request
from launcher.reports import LogLine
from launcher.rpc.server import admit
from launcher.workers.machine import end_what_programs_started, tune_collector

Ready = Callable[[dict[str, Any]], None]

_LOOK = 3.0


def hold(
    request: Request, ready: Ready, on_line: Callable[[LogLine], None], progress: Progress, background: bool = False
) -> None:
    """Returns after SIGINT, SIGTERM or SIGHUP, with nothing left behind."""
    trees = make_trees(request.alpha, request.trees)
    settings = Settings(
        trees, choose_seed(request.seed), request.workers, request.dask, request.app, request.params, request.encrypt
    )
    tune_collector()

    async def serve(folder: state.Claim) -> None:
        async with launch(settings, on_line, progress) as (cluster, fabric), open_background() as nursery:
            sock, secret = sockets.listen((sockets.LOOPBACK, 0)), os.urandom(32)
            async with trio.SocketListener(trio.socket.from_stdlib_socket(sock)) as listener:
                folder.publish(
                    state.Record(os.getpid(), listener.socket.getsockname()[1], secret, cluster.alpha, background),
                )
                ready(await cluster.status())
                if request.start:  # only now, so that a program which never awaits cannot hang `ejnet up`
                    nursery.start_soon(cluster.start)
                await admit(listener, secret, lambda channel: Control(cluster, fabric, channel).run())

    async def until_stopped(stop: Stop) -> None:
        async with open_background() as nursery:
            nursery.start_soon(stop.cancel, nursery.cancel_scope)
            with state.claim(request.name) as folder:
                nursery.start_soon(_end_with, folder, nursery.cancel_scope)
                await serve(folder)

    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # `down` depends on it, even where it came ignored
    with stop_on_signals() as stop:
        trio.run(until_stopped, stop)


async def _end_with(folder: state.Claim, scope: trio.CancelScope) -> None:
    """A cluster that no command can find any more, as after a log-out, would run for ever."""
    while folder.is_findable():
        await trio.sleep(_LOOK)
    scope.cancel()


def _in_background(request: Request) -> None:
    """Tells the command that waits on our standard output how the start went."""
    parent, log = os.dup(1), Log()

    def tell(outcome: Outcome) -> None:
        os.write(parent, msgspec.json.encode(outcome) + b"\n")

    def progress(done: int, total: int) -> None:
        with contextlib.suppress(BrokenPipeError):  # `ready` will find out
            tell(Outcome(progress=(done, total)))

    def ready(status: dict[str, Any]) -> None:
        log.move_to(state.folder(request.name) / state.LOG)
        tell(Outcome(status=status))

    with log.keeping(), contextlib.suppress(BrokenPipeError):  # the command was killed, so nobody wants the cluster
        try:
            hold(request, ready, lambda line: None, progress, background=True)
        except EXPECTED as error:
            text, code = explain(error)
            tell(Outcome(error=text, bad_input=code == 2))
        finally:
            end_what_programs_started()


if __name__ == "__main__":
    _in_background(msgspec.json.decode(sys.stdin.buffer.read(), type=Request))
