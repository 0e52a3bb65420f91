"""Finding a running cluster, calling it, and stopping it."""

import contextlib
import os
import signal
import socket
import time
from collections.abc import Iterator
from pathlib import Path

from ejnode.errors import EmulatorError, InputError, PeerError
from ejnode.maths.network import Network
from launcher.control import state_folder
from launcher.rpc.blocking import BlockingClient

_TIMEOUT = 10.0
_NODES_A_SECOND = 1000
"""No machine stops them more slowly."""


class Crashed(InputError):
    """The cluster that was asked for had died, and its state has now been cleared away."""


def resolve(name: str | None) -> str:
    """With no name: the default cluster, or else the only one."""
    if name is not None:
        state_folder.folder(name)
    running, crashed = state_folder.list_clusters()
    wanted = name or state_folder.DEFAULT_NAME
    if wanted in running:
        return wanted
    if wanted in crashed or (name is None and crashed and not running):
        raise Crashed("the cluster had crashed, and its state is now cleared away: start it again with `ejnet up`")
    if name is None and len(running) == 1:
        return running[0]
    if not running:
        raise InputError(f"no cluster {f'named {name} ' if name else ''}is running: start one with `ejnet up 4+5rho`")
    cause = f"no cluster named {name} is running" if name else "several clusters are running"
    raise InputError(f"{cause}: pick one of {', '.join(running)} with --name")


@contextlib.contextmanager
def open_connection(name: str, record: state_folder.ClusterRecord) -> Iterator[BlockingClient]:
    with contextlib.ExitStack() as stack:
        try:
            sock = stack.enter_context(socket.create_connection(("127.0.0.1", record.port), _TIMEOUT))
            client = BlockingClient(sock, record.secret)
        except (OSError, PeerError):
            raise EmulatorError(
                f"the launcher (process {record.pid}) does not answer: try again, or "
                f"`{state_folder.down_command(name)}`{_last_warning(name)}"
            ) from None
        yield client


def stop(name: str) -> None:
    """Returns when the launcher is gone. One that hangs is killed, and its workers follow it."""
    launcher = record(name)  # the lock on its folder shows that this is still the launcher
    pid = launcher.pid
    # A second SIGTERM breaks into a program that never awaits.
    enough = _TIMEOUT + (Network(launcher.alpha).size / _NODES_A_SECOND if launcher.alpha else 0)
    for sent, timeout in (signal.SIGTERM, _TIMEOUT / 5), (signal.SIGTERM, enough), (signal.SIGKILL, enough):
        with contextlib.suppress(ProcessLookupError):
            (os.killpg if sent == signal.SIGKILL and launcher.background else os.kill)(pid, sent)
        deadline = time.monotonic() + timeout
        while _is_alive(pid) and time.monotonic() < deadline:
            time.sleep(0.01)
        if name not in state_folder.list_clusters()[0]:
            return
    raise EmulatorError(f"the launcher (process {pid}) will not end")


def record(name: str) -> state_folder.ClusterRecord:
    found = state_folder.read(name)
    if found is None:
        raise InputError(f"the cluster {name} is still starting: wait for `ejnet up` to return")
    return found


def _last_warning(name: str) -> str:
    with contextlib.suppress(OSError):
        lines = (state_folder.folder(name) / state_folder.LOG).read_text(errors="replace").splitlines()
        return "".join(
            [
                f". Its last {line}"
                for line in lines
                if line.startswith(("warning: the program", "warning: the router"))
            ][-1:]
        )
    return ""


def _is_alive(pid: int) -> bool:
    """A process that has ended but waits for its parent to notice does not count."""
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return not Path("/proc/self").exists()
