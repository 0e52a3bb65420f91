"""The command that runs one node with no launcher."""

import dataclasses
from pathlib import Path
from typing import Annotated

import trio
import typer

from ejnode.console import note, warn
from ejnode.errors import ProgramError, choose_seed
from ejnode.lone_node.run import run_lone_node
from ejnode.lone_node.settings import MAKE_SECRET, begin_life, looks_typed, read_settings
from ejnode.programs.user_code import load_user_code
from ejnode.protocol.program_values import pack_params, to_json
from ejnode.protocol.receipts import Message, Receipt
from ejnode.protocol.send_options import make_send_options
from launcher.cli.options import Alpha, Family, Params, Routers, read_params, read_routers
from launcher.cli.output import payload_fields, say, say_json, say_log, warn_of_caveat
from launcher.processes.signals import stop_on_signals


def node(
    alpha: Alpha,
    address: Annotated[str, typer.Argument(metavar="ADDRESS", help="This node's address.")],
    secret_file: Annotated[Path, typer.Option(metavar="F", help="A file with the secret that all the nodes share.")],
    listen: Annotated[
        str, typer.Option(metavar="[HOST:]PORT", help="Where to listen; loopback unless a host is named.")
    ] = "0",
    peers: Annotated[
        list[str] | None,
        typer.Option("--peer", metavar="ADDRESS=[HOST:]PORT", help="Where a neighbour listens; once for each."),
    ] = None,
    family: Family = "ist",
    app: Annotated[str | None, typer.Option(metavar="FILE:FUNCTION", help="The program to run.")] = None,
    routers: Routers = None,
    mode: Annotated[str | None, typer.Option(metavar="M", help="For the lines sent; redundant if left out.")] = None,
    params: Params = None,
    seed: Annotated[int | None, typer.Option(metavar="S", help="Fixes the program's node.random.")] = None,
    store: Annotated[
        Path | None, typer.Option(metavar="F", help="Keep node.store in this file, across restarts.")
    ] = None,
    encrypt: Annotated[bool, typer.Option("--encrypt", help="Put its links under TLS; every node must.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print each event as a line of JSON.")] = False,
) -> None:
    """Run one node by itself, until Ctrl-C.

    With no program, it prints the messages that it receives, and sends each line `DESTINATION TEXT`
    that it reads from standard input.

    Example:
        ejnet node 1+2rho 0 --secret-file key --listen 7000 --peer 1=7001 --peer rho=7002 --peer -1+rho=7003
    """
    life = begin_life(choose_seed(seed), pack_params(read_params(params)), store)
    settings = read_settings(
        alpha, family, address, listen, peers or [], secret_file, load_user_code(app, read_routers(routers)), life
    )
    settings = dataclasses.replace(settings, encrypt=encrypt, mode=mode)
    make_send_options(settings.tree_cache.trees, mode, routers=settings.code.routers)
    warn_of_caveat(settings.tree_cache.trees)
    if looks_typed(settings.secret):
        who = "reach this node" if encrypt else "watch a link open"
        warn(
            f"the secret in {secret_file} looks typed, and whoever can {who} can test guesses at it offline: "
            f"make a random one with {MAKE_SECRET}"
        )
    try:
        with stop_on_signals() as stop:
            console = _Console(settings.tree_cache.network.address(settings.me), as_json)
            trio.run(stop.run_until_asked, lambda: run_lone_node(settings, console))
    except ProgramError as error:
        note(str(error))
        raise typer.Exit(1) from None


class _Console:
    def __init__(self, address: str, as_json: bool) -> None:
        self._address = address
        self._as_json = as_json

    def listening(self, host: str, port: int) -> None:
        self._tell(f"listening on {host} port {port}", event="listening", host=host, port=port)

    def link(self, neighbour: str, up: bool) -> None:
        self._tell(f"link to {neighbour} is {'up' if up else 'down'}", event="link", neighbour=neighbour, up=up)

    def received(self, message: Message) -> None:
        if self._as_json:
            way = {"source": message.source, "hops": message.hops, "routed": message.routed}
            say_json({"event": "message", **way, **payload_fields(message.payload)})
        else:
            say(f"from {message.source}: {message.payload.decode(errors='backslashreplace')}")

    def sent(self, destination: str, receipt: Receipt) -> None:
        verdict = "delivered" if receipt.delivered else f"not delivered: {receipt.reason}"
        fields = {"destination": destination, "delivered": receipt.delivered, "reason": receipt.reason}
        self._tell(f"to {destination}: {verdict}", event="receipt", **fields)

    def recorded(self, record: dict[str, object]) -> None:
        self._tell(f"recorded {record!r}", event="record", record=to_json(record))

    def logged(self, text: str) -> None:
        if self._as_json:
            say_json({"event": "log", "text": text})
        else:
            say_log(self._address, text)

    def returned(self, value: object) -> None:
        if self._as_json:
            say_json({"event": "result", "value": to_json(value)})
        else:
            say(f"returned {value!r}")

    def warn(self, text: str) -> None:
        warn(text)

    def _tell(self, text: str, **fields: object) -> None:
        if self._as_json:
            say_json(fields)
        else:
            note(text)
