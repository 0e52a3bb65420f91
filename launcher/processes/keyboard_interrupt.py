"""Ctrl-C in a program of the user's that has a cluster open, where the signals are not ours to take."""

import contextlib
import inspect
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType

import trio


class _Deferral:
    """Keeps Ctrl-C from landing half way through a step of ours: Trio then raises it in the main task.

    The caller's own code is interrupted at once, as ever, and so is ours the second time.
    """

    def __init__(self) -> None:
        self._blocks = 0
        self._trios: Callable[[int, FrameType | None], object] | None = None
        self._deferred = False

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        handler = signal.getsignal(signal.SIGINT)
        if callable(handler) and getattr(handler, "__module__", "").startswith("trio."):
            self._trios, self._deferred = handler, False
            signal.signal(signal.SIGINT, self._on_signal)
        self._blocks += 1
        try:
            yield
        finally:
            self._blocks -= 1
            if not self._blocks and signal.getsignal(signal.SIGINT) == self._on_signal:
                signal.signal(signal.SIGINT, self._trios)

    @trio.lowlevel.enable_ki_protection
    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        assert self._trios
        if not self._deferred and _is_ours(frame):
            self._deferred, frame = True, inspect.currentframe()  # Trio asks whether the frame is protected
        self._trios(number, frame)


def _is_ours(frame: FrameType | None) -> bool:
    while frame is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in sys.stdlib_module_names and package not in ("trio", "outcome", "msgspec", "sortedcontainers"):
            return package in ("ejnode", "launcher")
        frame = frame.f_back
    return False


defer_interrupts = _Deferral()
