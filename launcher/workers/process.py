"""Workers as processes of their own, seen from whoever starts them: the launcher, or a Dask task.

A fork server imports ejnet once, and forks a worker for each socket that it is handed. The worker's orders go in
on that socket, which keeps the secret out of the process list. It then stays open as a lifeline: the worker ends
when it closes, however its starter died.
"""

import contextlib
import os
import signal
import socket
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
    def __init__(self, lifeline: socket.socket, orders: Orders) -> None:
        self._lifeline = lifeline
        self._orders = orders
        self._pid: int | None = None

    def contact(self) -> Contact:
        """Blocks until the worker listens."""
        answer: Contact | str = "it ended at once; its last words are on standard error"
        with contextlib.suppress(ConnectionError), self._lifeline.makefile("rb") as answers:
            self._lifeline.sendall(msgspec.json.encode(self._orders) + b"\n")
            if line := answers.readline():
                answer = msgspec.json.decode(line, type=Contact | str)
        if isinstance(answer, str):
            raise EmulatorError(f"a worker could not start: {answer}")
        self._pid = answer.pid
        return answer

    def wait(self) -> None:
        with contextlib.suppress(ConnectionError):
            while self._lifeline.recv(4096):
                pass

    def end(self) -> None:
        """Blocks until the process has ended."""
        with self._lifeline as lifeline:
            with contextlib.suppress(OSError):
                lifeline.shutdown(socket.SHUT_WR)
            lifeline.settimeout(LAST_WORDS + 1)
            try:
                self.wait()
            except TimeoutError:
                if self._pid:
                    with contextlib.suppress(ProcessLookupError):
                        os.killpg(self._pid, signal.SIGKILL)


class ForkServer:
    """Starts with its first worker, and again if it has been killed."""

    def __init__(self) -> None:
        self._running: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    def fork(self, plan: Plan, address: str, index: int) -> WorkerProcess:
        if self._running is None or self._running[0].poll() is not None:
            self.close()
            self._running = self._start()
        lifeline, theirs = socket.socketpair()
        with theirs, contextlib.suppress(ConnectionError):  # `contact` will find out
            socket.send_fds(self._running[1], [b"w"], [theirs.fileno()])
        return WorkerProcess(lifeline, Orders(plan, own_address(index) if address == LOOPBACK else address))

    def close(self) -> None:
        """Follows each worker's `end`, and blocks until the server has seen the last of them go."""
        if self._running is not None:
            (process, requests), self._running = self._running, None
            requests.close()
            try:
                process.wait(10 * LAST_WORDS)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    @staticmethod
    def _start() -> tuple[subprocess.Popen[bytes], socket.socket]:
        requests, theirs = socket.socketpair()
        with theirs:
            # A session of its own spares it the terminal's Ctrl-C: the launcher decides how a run ends.
            command = [sys.executable, "-P", "-m", "launcher.workers.main"]
            return subprocess.Popen(command, stdin=theirs.fileno(), stdout=2, start_new_session=True), requests
