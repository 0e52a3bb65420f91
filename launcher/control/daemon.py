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

from ejnode.driver.tasks import on_signals, open_background
from ejnode.driver.tcp import sockets
from ejnode.errors import EmulatorError, InputError
from ejnode.maths.trees import make_trees
from launcher.cluster.api import launch
from launcher.cluster.launch import Settings, choose_seed
from launcher.cluster.reports import LogLine
from launcher.control import state
from launcher.control.service import Control
from launcher.control.spawn import Outcome, Request
from launcher.rpc.server import admit
from launcher.workers.machine import tune_collector

Ready = Callable[[dict[str, Any]], None]


def hold(request: Request, ready: Ready, on_line: Callable[[LogLine], None]) -> None:
    """Returns after SIGINT, SIGTERM or SIGHUP, with nothing left behind."""
    trees = make_trees(request.alpha, request.trees)
    settings = Settings(trees, choose_seed(request.seed), request.workers, request.dask, request.app)
    tune_collector()
    trio.run(_hold, request.name, settings, ready, on_line)


async def _hold(name: str, settings: Settings, ready: Ready, on_line: Callable[[LogLine], None]) -> None:
    async with open_background() as nursery:
        await nursery.start(on_signals, nursery.cancel_scope.cancel, signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        with state.claim(name) as folder:
            async with launch(settings, on_line) as (cluster, fabric):
                sock, secret = sockets.listen((sockets.LOOPBACK, 0)), os.urandom(32)
                async with trio.SocketListener(trio.socket.from_stdlib_socket(sock)) as listener:
                    state.publish(folder, state.Record(os.getpid(), listener.socket.getsockname()[1], secret))
                    ready(await cluster.status())
                    await admit(listener, secret, lambda channel: Control(cluster, fabric, channel).run())


def _in_background(request: Request) -> None:
    """Tells the command that waits on our standard output how the start went."""
    parent = os.dup(1)
    os.dup2(2, 1)

    def ready(status: dict[str, Any]) -> None:
        _log_to(state.folder(request.name) / state.LOG)
        os.write(parent, msgspec.json.encode(Outcome(status=status)) + b"\n")

    with contextlib.suppress(BrokenPipeError):  # the command was killed, so nobody wants the cluster
        try:
            hold(request, ready, lambda line: None)
        except (InputError, EmulatorError) as error:
            outcome = Outcome(error=str(error), bad_input=isinstance(error, InputError))
            os.write(parent, msgspec.json.encode(outcome) + b"\n")


def _log_to(path: Path) -> None:
    fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
    os.dup2(fd, 1)
    os.dup2(fd, 2)
    os.close(fd)


if __name__ == "__main__":
    _in_background(msgspec.json.decode(sys.stdin.buffer.read(), type=Request))
