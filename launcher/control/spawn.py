"""Starting a launcher in the background."""

import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from typing import Any

import msgspec

from ejnode.errors import EmulatorError, InputError


class LaunchRequest(msgspec.Struct):
    name: str
    alpha: str
    trees: str
    workers: int | None
    dask: str | None
    app: str | None
    seed: int | None
    params: bytes
    start: bool
    encrypt: bool | None
    routers: dict[str, str] = {}


class LaunchUpdate(msgspec.Struct):
    progress: tuple[int, int] | None = None
    """With this, a further outcome follows."""
    status: dict[str, Any] | None = None
    error: str = ""
    bad_input: bool = False


def spawn(request: LaunchRequest, progress: Callable[[int, int], None] = lambda done, total: None) -> dict[str, Any]:
    """The new cluster's status, once every link is up. Interrupted, it takes the launcher down again."""
    # A file, not our own standard error: it would hold a caller's pipe open for ever.
    with tempfile.TemporaryFile() as errors:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "launcher.control.daemon"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            start_new_session=True,
        )
        assert process.stdin and process.stdout
        try:
            with process.stdin:
                process.stdin.write(msgspec.json.encode(request))
            with process.stdout:
                outcomes = (msgspec.json.decode(line, type=LaunchUpdate) for line in process.stdout)
                while (outcome := next(outcomes, LaunchUpdate())).progress:
                    progress(*outcome.progress)
        except BaseException:
            process.terminate()
            process.wait()
            raise
        if outcome.status is not None:
            threading.Thread(target=process.wait, daemon=True).start()  # so that it leaves no zombie in a notebook
            return outcome.status
        process.wait()
        if outcome.bad_input:
            raise InputError(outcome.error)
        errors.seek(0)
        printed = errors.read().decode(errors="replace").strip()[-4000:]
        raise EmulatorError(f"{outcome.error or 'the launcher ended while starting'}\n{printed}".strip())
