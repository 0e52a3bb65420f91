"""Where worker processes come from. This is the local way; dask.py has the other."""

import contextlib
from collections.abc import AsyncIterator
from typing import Protocol

import trio

from ejnode.driver.tcp.sockets import LOOPBACK
from launcher.workers.process import WorkerAddress, fork_worker, worker_server
from launcher.workers.rpc_types import WorkerSettings


class Placement(Protocol):
    leaves_loopback: bool

    def open_worker(
        self, settings: WorkerSettings, index: int
    ) -> contextlib.AbstractAsyncContextManager[WorkerAddress]:
        """Starts worker number `index`, and on leaving sees that it has ended."""

    def close(self) -> None:
        """Blocks until nothing is left."""


class LocalPlacement:
    leaves_loopback = False

    def __init__(self) -> None:
        self._server = worker_server()

    def close(self) -> None:
        self._server.close()

    @contextlib.asynccontextmanager
    async def open_worker(self, settings: WorkerSettings, index: int) -> AsyncIterator[WorkerAddress]:
        process = await trio.to_thread.run_sync(fork_worker, self._server, settings, LOOPBACK, index)
        try:
            yield await trio.to_thread.run_sync(process.answer, WorkerAddress)
        finally:
            with trio.CancelScope(shield=True):
                await trio.to_thread.run_sync(process.close, limiter=trio.CapacityLimiter(1))  # all at once
