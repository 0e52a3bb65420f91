"""The command that serves the live map, and the steps that `up --watch` shares with it."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from typing import TYPE_CHECKING

from launcher.cli.options import Json, Name, NoOpen, Port
from launcher.cli.output import note, say, say_json
from launcher.cli.signals import interrupt_on
from launcher.control import state
from launcher.control.handle import connect

if TYPE_CHECKING:
    from launcher.watch.server import Site


def watch(port: Port = None, no_open: NoOpen = False, name: Name = None, as_json: Json = False) -> None:
    """Show a running cluster in the browser, and send and break things there. It serves until Ctrl-C.

    Example:
        ejnet watch
        ejnet watch --port 8000 --no-open
    """
    name = connect(name).name
    site = take_port(name, port)
    if as_json:
        say_json({"url": site.url})
    announce(site, no_open, as_json)
    stay(name, as_json)


def take_port(name: str, port: int | None) -> "Site":
    from launcher.watch.server import Site

    return Site(name, port)


def announce(site: "Site", no_open: bool, as_json: bool) -> None:
    site.start()
    if not as_json:
        say(f"The live map is at {site.url}")
    if not no_open:
        # Apart from our terminal and our output, and with no TERM, which would let it choose a text browser.
        opener = subprocess.Popen(
            [sys.executable, "-P", "-m", "webbrowser", "-t", site.url],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={key: value for key, value in os.environ.items() if key != "TERM"},
            start_new_session=True,
        )
        threading.Thread(target=opener.wait, daemon=True).start()


def stay(name: str, as_json: bool) -> None:
    """Until Ctrl-C, SIGTERM or SIGHUP."""
    interrupt_on(signal.SIGTERM, signal.SIGHUP)
    with contextlib.suppress(KeyboardInterrupt):
        if not as_json:
            note(f"Ctrl-C ends the map and leaves the cluster running. Stop that with `{state.down_command(name)}`.")
        threading.Event().wait()
