"""The launcher process behind `ejnet up`: holds a cluster and answers commands until it is told to stop."""

import contextlib
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
import trio

from ejnode.driver.stopping import Stop, stop_on_signals
from ejnode.driver.tasks import open_background
from ejnode.driver.tcp import sockets
from ejnode.errors import EmulatorError, InputError, choose_seed
from ejnode.maths.trees import make_trees
from launcher.cluster.launch import Settings
from launcher.cluster.opening import launch
from launcher.control import state
from launcher.control.output import Log
from launcher.control.service import Control
from launcher.control.spawn import Outcome, Request
from launcher.reports import LogLine
from launcher.rpc.server import admit
from launcher.workers.machine import end_what_programs_started, tune_collector

Ready = Callable[[dict[str, Any]], None]


def hold(request: Request, ready: Ready, on_line: Callable[[LogLine], None], background: bool = False) -> None:
    """Returns after SIGINT, SIGTERM or SIGHUP, with nothing left behind."""
    trees = make_trees(request.alpha, request.trees)
    settings = Settings(trees, choose_seed(request.seed), request.workers, request.dask, request.app, request.params)
    tune_collector()

    async def serve(folder: Path) -> None:
        async with launch(settings, on_line) as (cluster, fabric), open_background() as nursery:
            sock, secret = sockets.listen((sockets.LOOPBACK, 0)), os.urandom(32)
            async with trio.SocketListener(trio.socket.from_stdlib_socket(sock)) as listener:
                state.publish(
                    folder,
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
                await serve(folder)

    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # `down` depends on it, even where it came ignored
    with stop_on_signals() as stop:
        trio.run(until_stopped, stop)


def _in_background(request: Request) -> None:
    """Tells the command that waits on our standard output how the start went."""
    parent, log = os.dup(1), Log()

    def ready(status: dict[str, Any]) -> None:
        log.move_to(state.folder(request.name) / state.LOG)
        os.write(parent, msgspec.json.encode(Outcome(status=status)) + b"\n")

    with log.keeping(), contextlib.suppress(BrokenPipeError):  # the command was killed, so nobody wants the cluster
        try:
            hold(request, ready, lambda line: None, background=True)
        except (InputError, EmulatorError, OSError) as error:
            outcome = Outcome(
                error=str(error).encode(errors="replace").decode(), bad_input=isinstance(error, InputError)
            )
            os.write(parent, msgspec.json.encode(outcome) + b"\n")
        finally:
            end_what_programs_started()


if __name__ == "__main__":
    _in_background(msgspec.json.decode(sys.stdin.buffer.read(), type=Request))
