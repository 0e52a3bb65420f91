"""Commands that inject faults into a running cluster, and undo them."""

import dataclasses
from typing import Annotated, Any

import typer

from ejnode.console import warn
from launcher.cli.options import Json, Name
from launcher.cli.output import payload_fields, say, say_json, say_table
from launcher.control.handle import connect
from launcher.notation.shapes import read_shape, spell_shape
from launcher.views.wording.outcomes import spell_node_fault

Nodes = Annotated[list[str] | None, typer.Argument(metavar="NODE...", help="Addresses, like 1 rho -1+rho.")]
First = Annotated[str | None, typer.Argument(metavar="A", help="One end of a link.")]
Second = Annotated[str | None, typer.Argument(metavar="B", help="Its other end.")]
Random = Annotated[str | None, typer.Option(metavar="N", help="Pick this many at random, or a share like 10%.")]
Clustered = Annotated[bool, typer.Option("--clustered", help="Have --random pick one connected patch.")]
Seed = Annotated[int | None, typer.Option(metavar="S", help="Fixes what --random picks.")]

_PREVIEW = 40
_LISTED = 6


def kill(
    nodes: Nodes = None,
    random: Random = None,
    seed: Seed = None,
    clustered: Clustered = False,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Crash nodes: their sockets close and their state is gone.

    Example:
        ejnet kill 1 rho -1
        ejnet kill --random 5 --seed 7
    """
    _report_nodes(
        "kill", nodes, connect(name).kill(*nodes or (), random=random, seed=seed, clustered=clustered), as_json
    )


def freeze(
    nodes: Nodes = None,
    random: Random = None,
    seed: Seed = None,
    clustered: Clustered = False,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Hang nodes: their sockets stay open, and nothing is read or sent.

    Example:
        ejnet freeze 1
    """
    _report_nodes(
        "freeze", nodes, connect(name).freeze(*nodes or (), random=random, seed=seed, clustered=clustered), as_json
    )


def corrupt(
    nodes: Nodes = None,
    random: Random = None,
    seed: Seed = None,
    clustered: Clustered = False,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Make nodes alter the payloads that they forward.

    Example:
        ejnet corrupt 1 rho
    """
    _report_nodes(
        "corrupt", nodes, connect(name).corrupt(*nodes or (), random=random, seed=seed, clustered=clustered), as_json
    )


def tap(
    nodes: Nodes = None,
    random: Random = None,
    seed: Seed = None,
    clustered: Clustered = False,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Make nodes record the frames that they forward, for `captured`.

    Example:
        ejnet tap 1 rho
    """
    _report_nodes("tap", nodes, connect(name).tap(*nodes or (), random=random, seed=seed, clustered=clustered), as_json)


def revive(
    nodes: Nodes = None,
    random: Random = None,
    seed: Seed = None,
    clustered: Clustered = False,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Undo kill, freeze, corrupt and tap, on these nodes or on all.

    Example:
        ejnet revive 1 rho
    """
    _report_nodes(
        "revive", nodes, connect(name).revive(*nodes or (), random=random, seed=seed, clustered=clustered), as_json
    )


def cut(
    a: First = None,
    b: Second = None,
    random: Random = None,
    seed: Seed = None,
    clustered: Clustered = False,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Close the link between two neighbours, and keep it closed.

    Example:
        ejnet cut 0 1
    """
    _report_links("cut", connect(name).cut(a, b, random=random, seed=seed, clustered=clustered), as_json)


def partition(
    nodes: Nodes = None,
    random: Random = None,
    seed: Seed = None,
    clustered: Clustered = False,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Cut every link between these nodes and the rest; with no nodes, cut the network in half.

    Example:
        ejnet partition 0 1 rho
    """
    _report_links("cut", connect(name).partition(*nodes or (), random=random, seed=seed, clustered=clustered), as_json)


def shape(
    a: First = None,
    b: Second = None,
    everywhere: Annotated[bool, typer.Option("--all", help="Shape every link.")] = False,
    delay: Annotated[str | None, typer.Option(metavar="D", help="Each way, like 20ms; seconds if bare.")] = None,
    jitter: Annotated[str | None, typer.Option(metavar="J", help="The delay varies by up to this, like 5ms.")] = None,
    loss: Annotated[str | None, typer.Option(metavar="P", help="The share of frames lost, like 0.1 or 10%.")] = None,
    rate: Annotated[
        str | None, typer.Option(metavar="R", help="Like 1mbit or 125kB/s; bytes a second if bare.")
    ] = None,
    queue: Annotated[
        str | None, typer.Option(metavar="Q", help="Bytes that may wait for the rate, like 64kB; 1MiB if left out.")
    ] = None,
    duplicate: Annotated[str | None, typer.Option(metavar="P", help="The share of frames that arrive twice.")] = None,
    reorder: Annotated[bool, typer.Option("--reorder", help="Let frames overtake each other under jitter.")] = False,
    one_way: Annotated[bool, typer.Option("--one-way", help="Only from A to B.")] = False,
    random: Random = None,
    seed: Seed = None,
    clustered: Clustered = False,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Make a link slow, lossy or disorderly. This replaces its earlier shape.

    Example:
        ejnet shape 0 1 --delay 20ms --loss 5%
        ejnet shape --all --rate 10mbit
    """
    written: dict[str, Any] = dict(delay=delay, jitter=jitter, loss=loss, rate=rate, queue=queue)
    written |= {key: value for key, value in (("duplicate", duplicate), ("reorder", reorder)) if value}
    links = connect(name).shape(
        a, b, **written, one_way=one_way, all=everywhere, random=random, seed=seed, clustered=clustered
    )
    spelled = spell_shape(read_shape(written))
    _report_links("shaped", links, as_json, f": {spelled}, {'one way' if one_way else 'both ways'}")


def heal(a: First = None, b: Second = None, name: Name = None, as_json: Json = False) -> None:
    """Undo cut and shape on one link; with no link, undo every fault.

    Example:
        ejnet heal 0 1
        ejnet heal
    """
    connect(name).heal(a, b)
    if as_json:
        say_json({"healed": True})
    else:
        say("healed every fault" if a is None else f"healed [{a} {b}]")


def captured(nodes: Nodes = None, name: Name = None, as_json: Json = False) -> None:
    """Show what these tapped nodes, or all of them, have forwarded.

    Example:
        ejnet captured 1
    """
    frames = list(map(dataclasses.asdict, connect(name).captured(*nodes or ())))
    if as_json:
        say_json({"frames": [frame | payload_fields(frame["payload"]) for frame in frames]})
    elif not frames:
        say("nothing has been captured")
    else:
        keys = ["node", "kind", "source", "destination", "tree", "id", "chunk"]
        rows = ([*("-" if f[key] is None else f[key] for key in keys), *_preview(f["payload"])] for f in frames)
        say_table([*keys, "bytes", "payload"], rows)


def _preview(payload: bytes) -> tuple[int, str]:
    shown = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in payload[:_PREVIEW])
    return len(payload), shown


def _report_nodes(verb: str, nodes: list[str] | None, affected: list[str], as_json: bool) -> None:
    if nodes and verb not in ("kill", "revive") and len(affected) < len(set(nodes)):
        warn(f"dead nodes were left out: revive them before you {verb} them")
    if as_json:
        say_json({"nodes": affected})
    else:
        say(spell_node_fault(verb, affected))


def _report_links(past: str, links: list[list[str]], as_json: bool, detail: str = "") -> None:
    if as_json:
        say_json({"links": links})
    else:
        listed = " ".join(f"[{a} {b}]" for a, b in links) if len(links) <= _LISTED else f"{len(links):,} links"
        say(f"{past} {listed}{detail}")
