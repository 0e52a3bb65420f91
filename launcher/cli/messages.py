"""Commands that send and receive messages on a running cluster."""

import contextlib
import dataclasses
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ejnode.console import note
from ejnode.errors import InputError
from ejnode.protocol.limits import MAX_MESSAGE, TIMEOUT
from ejnode.protocol.send_options import MODES, check_size
from launcher.cli.options import Destination, Json, Name, Source
from launcher.cli.output import payload_fields, progress_bar, say, say_json, say_table
from launcher.control.handle import connect
from launcher.notation import quantities
from launcher.views.wording.outcomes import spell_broadcast, spell_bytes, spell_path, spell_receipt

Text = Annotated[str | None, typer.Argument(metavar="TEXT", help="The message; empty if left out.")]
File = Annotated[str | None, typer.Option("--file", metavar="F", help="Send this file; - is standard input.")]
Mode = Annotated[
    str | None, typer.Option(metavar="M", help=f"One of {', '.join(MODES)}, or a router's name; redundant if left out.")
]
Timeout = Annotated[
    str | None,
    typer.Option(metavar="S", help=f"Seconds to wait for an answer; if left out, {TIMEOUT:g}, or more on slow paths."),
]

_PREVIEW = 48


def send(
    source: Source,
    destination: Destination,
    text: Text = None,
    file: File = None,
    mode: Mode = None,
    tree: Annotated[int | None, typer.Option(metavar="N", help="The tree; implies mode single.")] = None,
    threshold: Annotated[int | None, typer.Option(metavar="T", help="Slices needed; implies mode secure.")] = None,
    timeout: Timeout = None,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Send a message, and show the path that each copy really took.

    Example:
        ejnet send 0 2-3rho hello
        ejnet send 0 2-3rho --file secret.pdf --mode secure
    """
    payload = _payload(text, file)
    with progress_bar("sending") as progress:
        receipt = connect(name).send(
            source, destination, payload, mode,
            tree=tree, threshold=threshold, timeout=_seconds(timeout), trace=True, progress=progress,
        )  # fmt: skip
    changed = receipt.changed_to
    if as_json:
        say_json(dataclasses.asdict(receipt) | {"changed_to": None if changed is None else payload_fields(changed)})
    else:
        say("\n".join([*map(spell_path, receipt.paths), spell_receipt(receipt, len(payload))]))
        if changed is not None:
            say(f"but it was changed on the way, and arrived as {spell_bytes(changed, _PREVIEW)!r}")
    if not receipt.delivered:
        raise typer.Exit(1)


def broadcast(
    source: Source,
    text: Text = None,
    file: File = None,
    tree: Annotated[int | None, typer.Option(metavar="N", help="Down only this tree.")] = None,
    timeout: Timeout = None,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Send a message to every node, down all the trees or one.

    Example:
        ejnet broadcast 0 hello
    """
    payload = _payload(text, file)
    with progress_bar("broadcasting") as progress:
        report = connect(name).broadcast(source, payload, tree=tree, timeout=_seconds(timeout), progress=progress)
    missed = report.missed
    if as_json:
        say_json({"reached": report.reached, "missed": missed, "frames": report.frames, "changed": report.changed})
    else:
        say(spell_broadcast(report))
        if missed:
            say(f"missed {' '.join(missed)}")
    if missed:
        raise typer.Exit(1)


def recv(
    node: Annotated[str, typer.Argument(metavar="NODE", help="Whose inbox to read.")],
    out: Annotated[Path | None, typer.Option(metavar="F", help="Write the message to this file.")] = None,
    follow: Annotated[bool, typer.Option("--follow", help="Go on reading, until Ctrl-C or the timeout.")] = False,
    timeout: Annotated[
        str | None, typer.Option(metavar="S", help=f"Seconds to wait; {TIMEOUT:g}, or for ever with --follow.")
    ] = None,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Take the oldest message from a node's inbox. If it cannot be written out, it stays there.

    Example:
        ejnet recv 2-3rho
        ejnet recv 2-3rho --out secret.pdf
    """
    wait = _seconds(timeout) if timeout is not None or follow else TIMEOUT
    cluster, taken = connect(name), 0
    with contextlib.suppress(TimeoutError):
        while follow or not taken:
            with cluster.receiving(node, timeout=wait) as message:
                _hand_over(dataclasses.asdict(message), out, as_json, follow, append=taken > 0)
            taken += 1
    if not taken:
        note(f"no message came to {node} in {wait:g} s")
        if as_json:
            say_json({"source": None, "payload": None})
        raise typer.Exit(1)


def inbox(
    node: Annotated[str, typer.Argument(metavar="NODE", help="Whose inbox to list.")],
    name: Name = None,
    as_json: Json = False,
) -> None:
    """List the newest messages in a node's inbox, and leave them there.

    Example:
        ejnet inbox 2-3rho
    """
    report = connect(name).inbox(node)
    if as_json:
        fields = (dataclasses.asdict(message) for message in report.messages)
        say_json({"count": report.count, "messages": [payload_fields(one.pop("start")) | one for one in fields]})
        return
    if report.messages:
        rows = ([m.source, m.hops, f"{m.size:,}", repr(spell_bytes(m.start, _PREVIEW))] for m in report.messages)
        say_table(["source", "hops", "bytes", "payload"], rows)
    say(f"{report.count:,} waiting")


def pingall(
    mode: Mode = None,
    samples: Annotated[int | None, typer.Option(metavar="N", help="Only this many pairs, at random.")] = None,
    timeout: Timeout = None,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Send an empty message between every ordered pair of live nodes.

    Example:
        ejnet pingall --mode single
    """
    with progress_bar("pinging") as progress:
        report = connect(name).pingall(mode, samples=samples, timeout=_seconds(timeout), progress=progress)
    if as_json:
        say_json(dataclasses.asdict(report))
    else:
        say(f"{report.delivered:,} of {report.sent:,} pairs delivered")
        if report.failed:
            say("failed: " + ", ".join(f"{count:,} {reason}" for reason, count in report.reasons.items()))
            say("such as: " + "  ".join(f"{a} > {b}" for a, b in report.examples[:5]))
    if report.failed:
        raise typer.Exit(1)


def _seconds(timeout: str | None) -> float | None:
    return None if timeout is None else quantities.seconds(timeout, "--timeout")


def _payload(text: str | None, file: str | None) -> bytes:
    if file is None:
        return os.fsencode(text or "")
    if text is not None:
        raise InputError("give either TEXT or --file, not both")
    try:
        with open(0 if file == "-" else file, "rb") as stream:
            payload = stream.read(MAX_MESSAGE + 1)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    check_size(len(payload))
    return payload


def _hand_over(message: dict[str, Any], out: Path | None, as_json: bool, follow: bool, append: bool) -> None:
    payload = message.pop("payload")
    if out is not None:
        try:
            with out.open("ab" if append else "wb") as file:
                file.write(payload)
        except OSError as error:
            raise InputError(f"cannot write {out}: {error.strerror}; the message stays in the inbox") from None
    if as_json:
        say_json(message | ({"size": len(payload)} if out else payload_fields(payload)))
    elif out is not None:
        say(f"{len(payload):,} bytes from {message['source']} written to {out}")
    elif sys.stdout.isatty():
        say(f"from {message['source']}: {payload.decode(errors='backslashreplace')}")
    else:  # a pipe or a file gets the exact bytes
        sys.stdout.buffer.write(payload + b"\n" * follow)
        sys.stdout.buffer.flush()
