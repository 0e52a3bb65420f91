"""Commands that start, inspect and stop a cluster."""

import contextlib
import dataclasses
import time
from typing import Annotated, Any

import typer

from ejnode.console import note
from ejnode.errors import EmulatorError, InputError
from ejnode.maths.trees import make_trees
from ejnode.protocol.program_values import pack_params
from launcher.cli.live_map import announce, serve_until_stopped, take_port
from launcher.cli.options import (
    AllowedHosts,
    Alpha,
    Dask,
    Encrypt,
    Family,
    Host,
    Json,
    Name,
    NoOpen,
    Params,
    Port,
    Routers,
    Workers,
    read_params,
    read_routers,
)
from launcher.cli.output import progress_bar, say, say_json, say_log, say_table, warn_of_caveat
from launcher.control import client, state_folder
from launcher.control.handle import connect
from launcher.control.spawn import LaunchRequest, spawn
from launcher.processes.signals import stop_on_signals
from launcher.views.wording.outcomes import spell_tunnel

_LISTED = 12


def up(
    alpha: Alpha,
    family: Family = "ist",
    workers: Workers = None,
    dask: Dask = None,
    app: Annotated[str | None, typer.Option(metavar="FILE:FUNCTION", help="A program to run on every node.")] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="S", help="Fixes random faults, loss, jitter and node.random.")
    ] = None,
    routers: Routers = None,
    params: Params = None,
    encrypt: Encrypt = None,
    foreground: Annotated[bool, typer.Option("--foreground", help="Stay here until Ctrl-C.")] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Then serve the live map, as `ejnet watch` does.")] = False,
    port: Port = None,
    host: Host = None,
    allowed: AllowedHosts = None,
    no_open: NoOpen = False,
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="To run several clusters.")
    ] = state_folder.DEFAULT_NAME,
    as_json: Json = False,
) -> None:
    """Start a cluster, and leave it running once every link is up.

    Example:
        ejnet up 4+5rho --watch
        ejnet up 2+3rho,1+2rho --workers 2 --name plane
    """
    trees = make_trees(alpha, family)
    state_folder.folder(name)
    if not watch and (port is not None or host is not None or allowed or no_open):
        raise InputError("--port, --host, --allow-host and --no-open are for the live map: add --watch")
    warn_of_caveat(trees)
    request = LaunchRequest(
        name,
        trees.network.alpha,
        trees.name,
        workers,
        dask,
        app,
        seed,
        pack_params(read_params(params)),
        True,
        encrypt,
        read_routers(routers),
    )
    # First, so that a port which is taken costs no cluster.
    server = take_port(name, port, host, allowed) if watch else None
    began = time.perf_counter()

    def ready(status: dict[str, Any]) -> None:
        showing.close()
        if as_json:
            say_json({"name": name, **status, **({"url": server.url} if server else {})})
        else:
            say(
                f"{status['alpha']} is up: {status['nodes']['up']:,} nodes, "
                f"{status['links']['up']:,} {'TLS' if status['encrypted'] else 'TCP'} connections, "
                f"{trees.count} {trees.name} trees, {status['workers']} worker(s), {time.perf_counter() - began:.1f} s"
            )
        if server:
            announce(server, no_open, as_json)
        if not as_json and (foreground or not server):
            note("Stop it with Ctrl-C." if foreground else f"Stop it with `{state_folder.down_command(name)}`.")

    with contextlib.ExitStack() as showing:
        progress = showing.enter_context(progress_bar("starting"))
        if foreground:
            from launcher.control.daemon import serve_cluster

            serve_cluster(request, ready, lambda line: say_log(line.node, line.text, line.at), progress)
            return
        with stop_on_signals(interrupt=True):  # so that it takes the launcher down again
            ready(spawn(request, progress))
    if server:
        serve_until_stopped(name, as_json)


def status(
    endpoints: Annotated[bool, typer.Option("--endpoints", help="Also list where each node listens.")] = False,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Show a cluster's nodes, links, faults, tunnels and processes.

    Example:
        ejnet status --json
    """
    cluster = connect(name)
    report = {"name": cluster.name, **cluster.status(), **({"endpoints": cluster.endpoints()} if endpoints else {})}
    if as_json:
        say_json(report)
        return
    faults = report["faults"]
    rows = [
        ("nodes", _counts(report["nodes"])),
        ("links", _counts(report["links"])),
        ("frames", _counts(report["frames"])),
        *((kind, _some(faults[kind])) for kind in ("killed", "frozen", "corrupt", "tapped")),
        ("cut", _some([f"[{a} {b}]" for a, b in faults["cut"]])),
        ("shaped", "every link" if faults["all_shaped"] else _some([f"[{a} > {b}]" for a, b in faults["shaped"]])),
        *(("tunnel", spell_tunnel(tunnel)) for tunnel in report.get("tunnels", ())),
        ("raised", _some(report.get("raised", []))),
        ("routers", " ".join(report.get("routers", ()))),
        ("errors", report["errors"] and f"{report['errors']}: see `ejnet logs`"),
        ("processes", " ".join(map(str, report["pids"]))),
        *((address, f"{host} {port}") for address, (host, port) in report.get("endpoints", {}).items()),
    ]
    say_table([cluster.name, f"{report['alpha']}, {report['trees']} trees"], [row for row in rows if row[1]])


def logs(
    nodes: Annotated[list[str] | None, typer.Option("--node", metavar="NODE", help="Only this node's lines.")] = None,
    follow: Annotated[bool, typer.Option("--follow", help="Go on showing new lines, until Ctrl-C.")] = False,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Show what node programs have logged, and any errors of programs and workers.

    Example:
        ejnet logs
        ejnet logs --node 0 --follow
    """
    cluster, last = connect(name), 0
    lines = cluster.logs(*nodes or ())
    while True:
        if as_json:
            say_json({"lines": list(map(dataclasses.asdict, lines))})
        else:
            for line in lines:
                say_log(line.node, line.text, line.at)
        if not follow:
            return
        last = lines[-1].number if lines else last
        try:
            lines = cluster.logs(*nodes or (), after=last)
        except (EmulatorError, InputError) as error:
            note(str(error))
            return


def down(name: Name = None, as_json: Json = False) -> None:
    """Stop a cluster, and leave nothing behind.

    Example:
        ejnet down
    """
    try:
        name = client.resolve(name)
    except client.Crashed:
        note("The cluster had crashed; its state is now cleared away.")
    else:
        client.stop(name)
    if as_json:
        say_json({"down": True})
    else:
        say("down")


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {kind}" for kind, count in counts.items())


def _some(items: list[str]) -> str:
    return " ".join(items[:_LISTED]) + (f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else "")
