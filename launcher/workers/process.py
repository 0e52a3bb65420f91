"""A worker as a process of its own, seen from whoever starts it: the launcher, or a Dask task."""

from msgspec import Struct

from ejnode.driver.node import Endpoint
from ejnode.driver.tcp.sockets import LOOPBACK
from launcher.processes.fork_server import ForkedProcess, ForkServer
from launcher.processes.machine import own_address
from launcher.workers.rpc_types import WorkerSettings

GRACE = 3.0
"""Seconds for which a worker may wind down once its lifeline has closed."""


class WorkerRequest(Struct):
    settings: WorkerSettings
    address: str


class WorkerAddress(Struct):
    """A worker's answer, once it listens."""

    endpoint: Endpoint
    pid: int
    hostname: str


def worker_server() -> ForkServer:
    return ForkServer("launcher.workers.main", "a worker that was starting", GRACE)


def fork_worker(server: ForkServer, settings: WorkerSettings, address: str, index: int) -> ForkedProcess:
    return server.fork(WorkerRequest(settings, own_address(index) if address == LOOPBACK else address))
