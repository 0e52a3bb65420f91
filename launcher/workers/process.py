"""A worker as a process of its own, seen from whoever starts it: the launcher, or a Dask task.

Its orders go in on standard input, which keeps the secret out of the process list. The pipe then stays
open as a lifeline: the worker ends when it closes, however its parent died.
"""

import contextlib
import subprocess
import sys

import msgspec
from msgspec import Struct

from ejnode.driver.node import Endpoint
from ejnode.driver.tcp.sockets import LOOPBACK
from ejnode.errors import EmulatorError
from launcher.workers.machine import own_address
from launcher.workers.orders import Plan

LAST_WORDS = 3.0
"""Seconds for which a worker may wind down once its lifeline is cut."""


class Orders(Struct):
    plan: Plan
    address: str


class Contact(Struct):
    endpoint: Endpoint
    pid: int
    hostname: str


class WorkerProcess:
    def __init__(self, plan: Plan, address: str, index: int) -> None:
        address = own_address(index) if address == LOOPBACK else address
        self._orders = msgspec.json.encode(Orders(plan, address))
        # A session of its own spares it the terminal's Ctrl-C: the launcher decides how a run ends.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "launcher.workers.main"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )

    def contact(self) -> Contact:
        """Blocks until the worker listens."""
        assert self._process.stdin and self._process.stdout
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.write(self._orders + b"\n")
            self._process.stdin.flush()
        answer: Contact | str = "it ended at once; its last words are on standard error"
        if line := self._process.stdout.readline():
            answer = msgspec.json.decode(line, type=Contact | str)
        if isinstance(answer, str):
            raise EmulatorError(f"a worker could not start: {answer}")
        return answer

    def wait(self) -> int:
        return self._process.wait()

    def end(self) -> None:
        """Blocks until the process is gone."""
        assert self._process.stdin and self._process.stdout
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.close()
        try:
            self._process.wait(LAST_WORDS + 1)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._process.stdout.close()
