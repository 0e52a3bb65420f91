"""Signals as a request to stop, which holds before, during and after Trio's run."""

import contextlib
import signal
import threading
from collections.abc import Iterator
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
