"""Workers and runs as forked processes, seen from whoever starts them. `forked.py` is the other side.

What always holds:
- A fork server imports ejnet once, and forks a process for each socket that it is handed.
- That socket is the process's lifeline. Its request goes in there, which keeps secrets out of the process list, and
  its answer comes back. It ends when the lifeline closes, however its starter died.
- Each process leads a group of its own, and what it has started ends with it.
"""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
from typing import TypeVar

import msgspec

from ejnode.errors import EmulatorError, InputError
from launcher.processes.forked import PID, Answer, Exited, Failed

T = TypeVar("T")

_LINES: msgspec.json.Decoder[Answer | Failed | Exited] = msgspec.json.Decoder(Answer | Failed | Exited)
_SERVER_EXIT = 30.0


class ForkedProcess:
    def __init__(self, lifeline: socket.socket, pid: int | None, name: str, grace: float) -> None:
        self._lifeline = lifeline
        self._lines = lifeline.makefile("rb")
        self._pid = pid
        self._name = name
        self._grace = grace

    def answer(self, kind: type[T]) -> T:
        """Blocks until it has answered, and raises what it has failed with."""
        match self._read():
            case Answer(value):
                return msgspec.json.decode(value, type=kind)
            case Failed(text, bad_input):
                raise (InputError if bad_input else EmulatorError)(text)
            case Exited(code):
                cause = f"signal {-code}" if code < 0 else f"code {code}"
                raise EmulatorError(f"{self._name} ended with {cause}, and left no result")
        raise EmulatorError(f"{self._name} has died: see standard error for why")

    def wait(self) -> None:
        """Blocks until it has ended."""
        while isinstance(self._read(), Answer | Failed):
            pass

    def interrupt(self) -> None:
        """From any thread. It may still answer as it winds down."""
        with contextlib.suppress(OSError):
            self._lifeline.shutdown(socket.SHUT_WR)

    def kill(self) -> None:
        """From any thread, and at once, with all that it has started."""
        if pid := self._pid:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(pid, signal.SIGKILL)

    def close(self) -> None:
        """Blocks until it has ended. It is killed if it outstays its grace, or if Ctrl-C comes meanwhile."""
        with self._lifeline, self._lines:
            self.interrupt()
            self._lifeline.settimeout(self._grace + 1)
            try:
                with contextlib.suppress(TimeoutError):
                    self.wait()
            finally:
                self.kill()

    def _read(self) -> Answer | Failed | Exited | None:
        """None once it has ended and that has been told, or if the server did not live to tell."""
        line = b""
        if self._pid:
            with contextlib.suppress(ConnectionError):
                line = self._lines.readline()
        told = _LINES.decode(line) if line.endswith(b"\n") else None
        if not isinstance(told, Answer | Failed):
            self._pid = None
        return told


class ForkServer:
    """Starts with its first process, and again if it has been killed."""

    def __init__(self, module: str, name: str, grace: float, **environment: str) -> None:
        """`module` calls `serve_forks` when it is run. `name` is what errors call one of its processes."""
        self._command = [sys.executable, "-P", "-m", module]
        self._environment = os.environ | environment
        self._name = name
        self._grace = grace
        self._lock = threading.Lock()
        self._running: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    def fork(self, request: msgspec.Struct) -> ForkedProcess:
        """Blocks until the process exists. Many threads may call it."""
        line, pid = msgspec.json.encode(request) + b"\n", None
        lifeline, theirs = socket.socketpair()
        with contextlib.suppress(ConnectionError):  # `answer` will find out
            with theirs, self._lock:
                if self._running is None or self._running[0].poll() is not None:
                    self.close()
                    self._running = self._start()
                socket.send_fds(self._running[1], [b"f"], [theirs.fileno()])
                # macOS can lose a descriptor that its sender closes while it is on its way, so this waits for it.
                if acknowledgement := self._running[1].recv(PID.size, socket.MSG_WAITALL):
                    (pid,) = PID.unpack(acknowledgement)
            lifeline.sendall(line)
        return ForkedProcess(lifeline, pid, self._name, self._grace)

    def close(self) -> None:
        """Follows each process's `close`, and blocks until the server has gone."""
        if self._running is not None:
            (process, requests), self._running = self._running, None
            requests.close()
            try:
                process.wait(_SERVER_EXIT)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def _start(self) -> tuple[subprocess.Popen[bytes], socket.socket]:
        requests, theirs = socket.socketpair()
        with theirs:
            # A session of its own spares it the terminal's Ctrl-C: its starter decides how things end.
            process = subprocess.Popen(
                self._command, stdin=theirs.fileno(), stdout=2, env=self._environment, start_new_session=True
            )
        return process, requests
