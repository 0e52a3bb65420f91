"""The processes that one life of a program has started, and all that those start in turn.

They share a process group. Its leader is a shell that only waits on a pipe from this process, and kills the group when
that closes. So they also end if this process is killed, and the group's number cannot pass to a stranger.
"""

import contextlib
import contextvars
import os
import signal
import subprocess
import threading
import weakref
from typing import Any

_LEADER = ["/bin/sh", "-c", "trap '' HUP INT TERM; read line; kill -s KILL 0"]
_STARTING = threading.Lock()
_LEADERS: "weakref.WeakSet[subprocess.Popen[bytes]]" = weakref.WeakSet()


def join_after_fork(group: int | None) -> None:
    """A forked process must not keep the leaders' pipes open."""
    for leader in _LEADERS:
        if leader.stdin:
            leader.stdin.close()
    if group and os.getpgrp() != os.getpid():
        os.setpgid(0, group)


class ChildProcesses:
    __slots__ = ("_ended", "_frozen", "_leader", "_started")

    def __init__(self) -> None:
        self._leader: subprocess.Popen[bytes] | None = None
        self._started: list[subprocess.Popen[Any]] = []
        self._frozen = self._ended = False

    def group(self) -> int:
        """The group that a new child is to join."""
        with _STARTING:
            if self._leader is None:
                self._leader = contextvars.Context().run(
                    lambda: subprocess.Popen(_LEADER, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, process_group=0)
                )
                _LEADERS.add(self._leader)
            return self._leader.pid

    def add(self, child: "subprocess.Popen[Any]") -> None:
        """A thread may have been starting it while the node was frozen or killed."""
        self._started = [other for other in self._started if other.returncode is None] + [child]
        if self._ended:
            self.end()
        elif self._frozen:
            self._signal(signal.SIGSTOP)

    def set_frozen(self, frozen: bool) -> None:
        if frozen != self._frozen:
            self._frozen = frozen
            self._signal(signal.SIGSTOP if frozen else signal.SIGCONT)

    def end(self) -> None:
        self._ended = True
        self._signal(signal.SIGKILL)
        leader, self._leader, started, self._started = self._leader, None, self._started, []
        if leader:
            leader.communicate()
        for child in started:
            child.kill()
            child.wait()

    def _signal(self, number: int) -> None:
        """A child that has asked for a group of its own leads that."""
        for process in filter(None, [self._leader, *self._started]):
            if process.returncode is None:
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, number)
