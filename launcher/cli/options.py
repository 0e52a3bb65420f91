"""The arguments and options that several commands share."""

import os
from typing import Annotated, Any

import typer

from ejnode.errors import InputError, quoted
from ejnode.maths.trees import FAMILIES
from launcher.notation.quantities import read_setting

Alpha = Annotated[
    str,
    typer.Argument(metavar="ALPHA", help="The generator, like 4+5rho, or 2+3rho,1+2rho in two dimensions."),
]
Source = Annotated[str, typer.Argument(metavar="SRC", help="The sending node, like 0.")]
Destination = Annotated[str, typer.Argument(metavar="DST", help="The receiving node, like 2-3rho.")]
Family = Annotated[str, typer.Option("--trees", metavar="FAMILY", help=f"One of {', '.join(FAMILIES)}.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Name = Annotated[str | None, typer.Option("--name", metavar="NAME", help="Which cluster, if there are several.")]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", help="Processes to spread the nodes over; as few as fit if left out."),
]
Dask = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run the workers on this Dask scheduler.")]
Port = Annotated[int | None, typer.Option(metavar="N", help="The live map's port; any free one if left out.")]
Host = Annotated[
    str | None, typer.Option("--host", metavar="ADDRESS", help="Serve the live map there, like 0.0.0.0 in a container.")
]
AllowedHosts = Annotated[
    list[str] | None, typer.Option("--allow-host", metavar="NAME", help="A proxy through which the live map may open.")
]
NoOpen = Annotated[bool, typer.Option("--no-open", help="Print the live map's address, and open no browser.")]
RunSeed = Annotated[int | None, typer.Option("--seed", metavar="S", help="Use this seed, not the file's.")]
Clock = Annotated[
    str | None, typer.Option(metavar="virtual|real", help="Virtual time is exact and repeatable, with no sockets.")
]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set a key of the file, like traffic.1.rate=500.")
]
Encrypt = Annotated[
    bool | None, typer.Option("--encrypt/--no-encrypt", help="Use TLS; if left out, only where Dask leaves loopback.")
]
Params = Annotated[
    list[str] | None, typer.Option("--param", metavar="KEY=VALUE", help="For the program's node.params, like fanout=3.")
]
Routers = Annotated[
    list[str] | None,
    typer.Option("--router", metavar="NAME=FILE:FUNCTION", help="A router of your own; its name becomes a mode."),
]


def read_routers(written: list[str] | None) -> dict[str, str]:
    routers: dict[str, str] = {}
    for text in written or ():
        name, equals, function = map(str.strip, text.partition("="))
        if not equals or name in routers:
            raise InputError(f"cannot read --router {quoted(text)}: give each its own name, like mine=file.py:route")
        routers[name] = function
    return routers


def read_params(written: list[str] | None) -> dict[str, Any]:
    return dict(map(read_setting, written or ()))


def read_settings(settings: list[str] | None, params: list[str] | None, routers: list[str] | None) -> dict[str, Any]:
    """A router's file is named from the working folder, where the scenario's own are named from its folder."""
    own = {f"routers.{name}": os.path.abspath(os.path.expanduser(spec)) for name, spec in read_routers(routers).items()}
    return read_params(settings) | {f"params.{key}": value for key, value in read_params(params).items()} | own
