"""SIGINT, SIGTERM and SIGHUP as a request to stop, which holds before, during and after Trio's run.

Short commands use it too, so Trio is imported only by what needs it.
"""

import contextlib
import os
import signal
import threading
from collections.abc import Awaitable, Callable, Iterator
from types import FrameType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import trio


class Stop:
    def __init__(self) -> None:
        self.asked = 0
        """How often."""
        self._callbacks: list[Callable[[], None]] = []

    def watch(self, times: int = 1) -> "trio.Event":
        """An event of the current Trio run, for when a stop has been asked for so often."""
        import trio

        event, token = trio.Event(), trio.lowlevel.current_trio_token()

        def set_if_due() -> None:
            if self.asked >= times:
                with contextlib.suppress(trio.RunFinishedError):
                    token.run_sync_soon(event.set)

        self._callbacks.append(set_if_due)
        if self.asked >= times:
            event.set()
        return event

    async def run_until_asked(self, work: Callable[[], Awaitable[object]]) -> None:
        from ejnode.tasks.nurseries import open_background

        async def cancel() -> None:
            await self.watch().wait()
            nursery.cancel_scope.cancel()

        async with open_background() as nursery:
            nursery.start_soon(cancel)
            await work()

    def ask(self) -> None:
        self.asked += 1
        for callback in self._callbacks:
            callback()


@contextlib.contextmanager
def stop_on_signals(*, interrupt: bool = False, even_if_ignored: signal.Signals | None = None) -> Iterator[Stop]:
    """A signal that was ignored, as under nohup, stays ignored. A second one breaks into a program that never awaits.

    With `interrupt`, each is raised as KeyboardInterrupt, for code that blocks with no event loop.
    """
    stop = Stop()
    if not interrupt:
        from ejnode.programs.watchdog import interrupt_busy_program

    def on_signal(number: int, frame: FrameType | None) -> None:
        stop.ask()
        if interrupt:
            raise KeyboardInterrupt
        if stop.asked > 1:
            interrupt_busy_program(number, frame)

    with contextlib.ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
                if signal.getsignal(number) not in (signal.SIG_IGN, None) or number == even_if_ignored:
                    restore.callback(signal.signal, number, signal.signal(number, on_signal))
        yield stop


def terminate_own_group() -> None:
    """Ends what programs have started, for a process of ours that leads its own group and is about to end."""
    before = signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os.killpg(os.getpid(), signal.SIGTERM)
    signal.signal(signal.SIGTERM, before)
