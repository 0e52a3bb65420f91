"""Starting a launcher in the background."""

import signal
import subprocess
import sys
import tempfile
from typing import Any

import msgspec

from ejnode.errors import EmulatorError, InputError


class Request(msgspec.Struct):
    name: str
    alpha: str
    trees: str
    workers: int | None
    dask: str | None
    app: str | None
    seed: int | None


class Outcome(msgspec.Struct):
    status: dict[str, Any] | None = None
    error: str = ""
    bad_input: bool = False


def spawn(request: Request) -> dict[str, Any]:
    """The new cluster's status, once every link is up. Interrupted, it takes the launcher down again."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # A file, not our own standard error: the workers inherit it, and would hold a caller's pipe open for ever.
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
            line = process.stdout.readline()
        except BaseException:
            process.terminate()
            process.wait()
            raise
        outcome = msgspec.json.decode(line, type=Outcome) if line else Outcome()
        if outcome.status is not None:
            return outcome.status
        process.wait()
        if outcome.bad_input:
            raise InputError(outcome.error)
        errors.seek(0)
        last_words = errors.read().decode(errors="replace").strip()[-4000:]
        raise EmulatorError(f"{outcome.error or 'the launcher ended while starting'}\n{last_words}".strip())
