"""Notices a program that never awaits. It has stopped every node in its process, so only a thread can tell."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from types import CodeType, FrameType

import trio

from ejnode.console import warn
from ejnode.programs import debugging
from ejnode.programs.context import CURRENT
from ejnode.tasks import stacks

WITHOUT_AWAITING = "without awaiting"
_BUSY_AFTER = 3.0
_SLOW_AFTER = 5.0
_POLL = 0.5
_POLL_AFTER_SIGNAL = 0.02
_MOST_WARNINGS = 5


class BusyLoopInterrupt(BaseException):
    """Raised in a program that would not await when the user insisted on stopping."""


class Watchdog(trio.abc.Instrument):
    def __init__(self) -> None:
        self.steps = 0
        self._task: trio.lowlevel.Task | None = None
        self._thread = threading.get_ident()
        self._over = threading.Event()
        self._signal: int | None = None

    def before_task_step(self, task: trio.lowlevel.Task) -> None:
        self._task = task
        self.steps += 1

    def after_task_step(self, task: trio.lowlevel.Task) -> None:
        self._task = None

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        trio.lowlevel.add_instrument(self)
        threading.Thread(target=self._watch, daemon=True).start()
        _WATCHING.append(self)
        try:
            yield
        finally:
            _WATCHING.remove(self)
            self._over.set()
            trio.lowlevel.remove_instrument(self)

    def _watch(self) -> None:
        seen, since, warnings = -1, 0.0, 0
        while not self._over.wait(_POLL if self._signal is None else _POLL_AFTER_SIGNAL):
            task = self._task
            context = task.context.get(CURRENT) if task else None
            if context is None or self.steps != seen or debugging.is_at_prompt(self._thread):
                seen, since = self.steps, time.monotonic()
            elif self._signal is not None:
                signal.pthread_kill(self._thread, self._signal)
            elif time.monotonic() - since > _BUSY_AFTER and warnings < _MOST_WARNINGS:
                since, warnings = float("inf"), warnings + 1
                where = stacks.place_of_thread(self._thread)
                fix = "put `await trio.sleep(...)` in the loop"
                fault, fix = (
                    (WITHOUT_AWAITING, fix) if context.subject == "the program" else ("without returning", "mend it")
                )
                warn(
                    f"{context.subject} on node {context.address} has run for {_BUSY_AFTER:g} s {fault}, "
                    f"at {where}. Every node in its process waits: {fix}. Ctrl-C twice ends it"
                )


_WATCHING: list[Watchdog] = []
IN_PLACE_OF_BUILTINS: set[CodeType] = set()
"""Code of ours that a program calls for one of Python's own, and that may be broken into as that may."""


@contextlib.contextmanager
def telling_if_slow(what: str) -> Iterator[None]:
    """For a user's code that runs outside Trio, where a loop would otherwise hang in silence."""
    thread = threading.get_ident()

    def tell() -> None:
        if not debugging.is_at_prompt(thread):
            warn(f"{what} has taken {_SLOW_AFTER:g} s, and is at {stacks.place_of_thread(thread)}")

    timer = threading.Timer(_SLOW_AFTER, tell)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


def note_progress() -> None:
    """For code that is called many times within one step of a task."""
    for watchdog in _WATCHING:
        watchdog.steps += 1


def interrupt_busy_program(number: int, interrupted: FrameType | None) -> None:
    """For the handler of a repeated signal: breaks into the program that is running, and into any later busy one.

    It never breaks into our own code or Trio's; the watchdog sends the signal again until it finds the program's.
    """
    for watchdog in _WATCHING:
        watchdog._signal = number
    if interrupted and interrupted.f_code in IN_PLACE_OF_BUILTINS:
        interrupted = interrupted.f_back
    if CURRENT.get() and interrupted and not stacks.is_ours(interrupted.f_code.co_filename):
        raise BusyLoopInterrupt(f"it ran on {WITHOUT_AWAITING} or returning, and was stopped")
