"""Signals as a request to stop, which holds before, during and after Trio's run."""

import contextlib
import inspect
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType

import trio

from ejnode.driver import watchdog


class Stop:
    def __init__(self) -> None:
        self.asked = 0
        """How often."""
        self._watchers: list[tuple[int, trio.Event, trio.lowlevel.TrioToken]] = []

    def watch(self, times: int = 1) -> trio.Event:
        """An event of the current Trio run, for when a stop has been asked for so often."""
        event = trio.Event()
        self._watchers.append((times, event, trio.lowlevel.current_trio_token()))
        if self.asked >= times:
            event.set()
        return event

    async def cancel(self, scope: trio.CancelScope, times: int = 1) -> None:
        await self.watch(times).wait()
        scope.cancel()

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self.asked += 1
        for times, event, token in self._watchers:
            if self.asked >= times:
                with contextlib.suppress(trio.RunFinishedError):
                    token.run_sync_soon(event.set)
        if self.asked > 1:
            watchdog.insist(number, frame)


@contextlib.contextmanager
def stop_on_signals() -> Iterator[Stop]:
    """SIGINT, SIGTERM and SIGHUP alike. One that was ignored, as under nohup, stays ignored."""
    stop = Stop()
    with contextlib.ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    restore.callback(signal.signal, number, signal.signal(number, stop._on_signal))
        yield stop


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
