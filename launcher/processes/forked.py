"""Inside a fork server and the processes that it forks. `fork_server.py` has the rules, and the starter's side."""

import contextlib
import os
import select
import signal
import socket
import struct
import threading
import time
from typing import TypeVar

import msgspec

from ejnode.errors import explain

T = TypeVar("T")

PID = struct.Struct("=q")
"""How the server acknowledges a lifeline."""


class Answer(msgspec.Struct, tag=True):
    value: msgspec.Raw


class Failed(msgspec.Struct, tag=True):
    text: str
    bad_input: bool


class Exited(msgspec.Struct, tag=True):
    """The server says this on the process's behalf."""

    code: int


class Lifeline:
    def __init__(self, sock: socket.socket) -> None:
        self._sock = sock

    def take_request(self, kind: type[T], grace: float, terminate: bool = False) -> T:
        """Once the lifeline closes, the process has `grace` seconds left, which begin with SIGTERM if `terminate`."""
        with contextlib.suppress(ConnectionError), self._sock.makefile("rb") as lines:
            if (line := lines.readline()).endswith(b"\n"):
                threading.Thread(target=self._end_on_close, args=(grace, terminate), daemon=True).start()
                return msgspec.json.decode(line, type=kind)
        os._exit(0)

    def answer(self, value: object) -> None:
        _write(self._sock, Answer(msgspec.Raw(msgspec.json.encode(value))))

    def fail(self, error: Exception) -> None:
        text, code = explain(error)
        _write(self._sock, Failed(text, bad_input=code == 2))

    def _end_on_close(self, grace: float, terminate: bool) -> None:
        """In a thread, so that it works even while a node program never awaits."""
        with contextlib.suppress(ConnectionError):
            self._sock.recv(1)
        if terminate:
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
        time.sleep(grace)
        os.killpg(os.getpid(), signal.SIGKILL)


def serve_forks() -> Lifeline:
    """Returns in each forked process. The server itself ends here, after its starter and the last of them."""
    lifelines: dict[int, socket.socket] = {}
    exits, wake_up = socket.socketpair()
    with exits, wake_up, socket.socket(fileno=os.dup(0)) as requests, open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)
        wake_up.setblocking(False)
        signal.set_wakeup_fd(wake_up.fileno(), warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda number, frame: None)
        watched = [exits, requests]
        while requests in watched or lifelines:
            if exits in select.select(watched, [], [])[0]:
                exits.recv(4096)
                _reap(lifelines)
            elif (lifeline := _receive_socket(requests)) is None:
                watched.remove(requests)
            elif pid := os.fork():
                lifelines[pid] = lifeline
                with contextlib.suppress(ConnectionError):
                    requests.sendall(PID.pack(pid))
            else:
                os.setsid()
                signal.set_wakeup_fd(-1)
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                for other in lifelines.values():
                    other.close()
                return Lifeline(lifeline)
    os._exit(0)


def _receive_socket(requests: socket.socket) -> socket.socket | None:
    with contextlib.suppress(ConnectionError):
        for descriptor in socket.recv_fds(requests, 1, 1)[1]:
            os.set_inheritable(descriptor, False)
            return socket.socket(fileno=descriptor)
    return None


def _reap(lifelines: dict[int, socket.socket]) -> None:
    while lifelines and (ended := os.waitpid(-1, os.WNOHANG))[0]:
        pid, status = ended
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGTERM)  # whatever its programs have started
        with lifelines.pop(pid) as lifeline:
            _write(lifeline, Exited(os.waitstatus_to_exitcode(status)))


def _write(lifeline: socket.socket, line: Answer | Failed | Exited) -> None:
    with contextlib.suppress(ConnectionError):
        lifeline.sendall(msgspec.json.encode(line) + b"\n")
