"""Signals as a request to stop, which holds before, during and after Trio's run."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

import trio


class Stop:
    def __init__(self) -> None:
        self.asked = False
        self._wake: Callable[[], object] = lambda: None

    def ask(self) -> None:
        """Safe in a signal handler, and from any thread."""
        self.asked = True
        with contextlib.suppress(trio.RunFinishedError):
            self._wake()

    def watch(self) -> trio.Event:
        """An event of the current Trio run."""
        event, token = trio.Event(), trio.lowlevel.current_trio_token()
        self._wake = lambda: token.run_sync_soon(event.set)
        if self.asked:
            event.set()
        return event


@contextlib.contextmanager
def stop_on_signals() -> Iterator[Stop]:
    stop = Stop()
    with contextlib.ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in signal.SIGINT, signal.SIGTERM:
                restore.callback(signal.signal, number, signal.signal(number, lambda *_: stop.ask()))
        yield stop
