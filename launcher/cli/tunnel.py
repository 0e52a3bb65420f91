"""The command that carries other software's connections across a running cluster."""

import contextlib
import dataclasses
import queue
from typing import Annotated

import typer

from ejnode.console import note
from ejnode.errors import EmulatorError
from launcher.cli.options import Json, Name
from launcher.cli.output import say, say_json
from launcher.control.handle import connect
from launcher.processes.signals import stop_on_signals


def tunnel(
    source: Annotated[str, typer.Argument(metavar="SRC", help="The node at which clients enter, like 0.")],
    destination: Annotated[str, typer.Argument(metavar="DST", help="The node next to the server, like 2-3rho.")],
    to: Annotated[str, typer.Option(metavar="[HOST:]PORT", help="The server; on loopback unless a host is named.")],
    port: Annotated[
        int | None, typer.Option(metavar="N", help="The port for clients, on loopback; any free one if left out.")
    ] = None,
    mode: Annotated[str, typer.Option(metavar="M", help="Any mode of `ejnet send`.")] = "failover",
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Carry TCP connections across the network to a server, until Ctrl-C.

    Example:
        ejnet tunnel 0 2-3rho --to 127.0.0.1:8000 --port 9000
        ejnet tunnel 0 2-3rho --to 6379 --mode secure
    """
    cluster = connect(name)
    ended: queue.SimpleQueue[str] = queue.SimpleQueue()
    with (
        contextlib.suppress(KeyboardInterrupt),
        stop_on_signals(interrupt=True),
        cluster._tunnel((source, destination, to), {"mode": mode, "port": port}, ended.put) as opened,
    ):
        if as_json:
            say_json(dataclasses.asdict(opened))
        else:
            way = f"from node {opened.source} to node {opened.destination} in mode {opened.mode}"
            say(f"127.0.0.1:{opened.port} leads to {opened.to}, {way}")
            note("Ctrl-C closes the tunnel and leaves the cluster running.")
        raise EmulatorError(ended.get())
