"""Where worker processes come from. This is the local way; dask.py has the other."""

import contextlib
from collections.abc import AsyncIterator
from typing import Protocol

import trio

from ejnode.driver.tcp.sockets import LOOPBACK
from launcher.workers.orders import Plan
from launcher.workers.process import Contact, ForkServer


class Placement(Protocol):
    leaves_loopback: bool

    def open_worker(self, plan: Plan, index: int) -> contextlib.AbstractAsyncContextManager[Contact]:
        """Starts worker number `index`, and on leaving sees that it has ended."""

    def close(self) -> None:
        """Blocks until nothing is left."""


class OnThisMachine:
    leaves_loopback = False

    def __init__(self) -> None:
        self._server = ForkServer()

    def close(self) -> None:
        self._server.close()

    @contextlib.asynccontextmanager
    async def open_worker(self, plan: Plan, index: int) -> AsyncIterator[Contact]:
        process = self._server.fork(plan, LOOPBACK, index)
        try:
            yield await trio.to_thread.run_sync(process.contact)
        finally:
            with trio.CancelScope(shield=True):
                await trio.to_thread.run_sync(process.end, limiter=trio.CapacityLimiter(1))  # all at once
