"""The command that serves the live map, and the steps that `up --watch` shares with it."""

import contextlib
import ipaddress
import os
import subprocess
import sys
import threading
from typing import TYPE_CHECKING

from ejnode.console import note, warn
from launcher.cli.options import AllowedHosts, Host, Json, Name, NoOpen, Port
from launcher.cli.output import say, say_json
from launcher.control import state_folder
from launcher.control.handle import connect
from launcher.processes.signals import stop_on_signals

if TYPE_CHECKING:
    from launcher.views.live_map.server import MapServer


def watch(
    port: Port = None,
    host: Host = None,
    allowed: AllowedHosts = None,
    no_open: NoOpen = False,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Show a running cluster in the browser, and send and break things there. It serves until Ctrl-C.

    Example:
        ejnet watch
        ejnet watch --port 8000 --no-open --allow-host hub.example.org
    """
    name = connect(name).name
    server = take_port(name, port, host, allowed)
    if as_json:
        say_json({"url": server.url})
    announce(server, no_open, as_json)
    serve_until_stopped(name, as_json)


def take_port(name: str, port: int | None, host: str | None, allowed: list[str] | None) -> "MapServer":
    from launcher.views.live_map.server import MapServer

    server = MapServer(name, port, host, allowed or ())
    if not ipaddress.ip_address(server.address).is_loopback:
        warn(
            f"the live map listens on {server.address}, beyond this machine, and is not encrypted: whoever reads its "
            "key on the way can control the cluster. Prefer `ssh -L`, or a proxy with TLS"
        )
    return server


def announce(server: "MapServer", no_open: bool, as_json: bool) -> None:
    server.start()
    if not as_json:
        say(f"The live map is at {server.url}")
    if not no_open:
        # Apart from our terminal and our output, and with no TERM, which would let it choose a text browser.
        opener = subprocess.Popen(
            [sys.executable, "-P", "-m", "webbrowser", "-t", server.url],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={key: value for key, value in os.environ.items() if key != "TERM"},
            start_new_session=True,
        )
        threading.Thread(target=opener.wait, daemon=True).start()


def serve_until_stopped(name: str, as_json: bool) -> None:
    with contextlib.suppress(KeyboardInterrupt), stop_on_signals(interrupt=True):
        if not as_json:
            down = state_folder.down_command(name)
            note(f"Ctrl-C ends the map and leaves the cluster running. Stop that with `{down}`.")
        threading.Event().wait()
