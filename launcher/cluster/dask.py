"""Workers as long-running tasks on the user's dask.distributed cluster.

Dask only places and supervises. Each task starts an ordinary worker process on its Dask worker's host and
waits for it, so the nodes get an interpreter and a descriptor limit of their own, and die with the Dask worker.
"""

import asyncio
import concurrent.futures
import contextlib
import functools
import itertools
import socket
import threading
import uuid
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any, TypeVar

import msgspec
import trio

from ejnode.driver.tcp.sockets import LOOPBACK, is_loopback
from ejnode.errors import EmulatorError, InputError, quoted
from launcher.processes.machine import Capacity, measure_capacity
from launcher.workers.process import WorkerAddress, fork_worker, worker_server
from launcher.workers.rpc_types import WorkerSettings

_CONNECT = 5
_START = 60
_END = 10
_POLL = 0.5

T = TypeVar("T")


class DaskConnection:
    def __init__(self, address: Any) -> None:
        """Blocks while it connects. The user's own Client may stand for the address, and is left open."""
        try:
            import distributed
        except ImportError:
            raise InputError("--dask needs the dask extra: in the checkout, run pip install '.[dask]'") from None
        self.leaves_loopback = False
        """Known after `measure`."""
        self._borrowed = not isinstance(address, str)
        if self._borrowed:
            if not isinstance(address, distributed.Client) or address.asynchronous or address.status != "running":
                raise InputError(
                    f"dask cannot be {quoted(address)}: give a scheduler's address, or an open, blocking Client"
                )
            self._client = address
            return
        try:
            self._client = distributed.Client(address, timeout=_CONNECT, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            fix = "start one, and name it like tcp://127.0.0.1:8786"
            if address.startswith("tls"):
                fix = "check that it runs, and that Dask has your certificate, as docs/deployment.md shows"
            raise InputError(f"cannot reach a Dask scheduler at {quoted(address)}: {fix} ({error})") from None

    def close(self) -> None:
        if not self._borrowed:
            self._client.close()

    def measure(self) -> tuple[Capacity, int, int]:
        """The capacity of the smallest host, the number of hosts, and the number of Dask workers."""
        workers = self._workers()
        try:
            capacities: list[Capacity] = list(self._client.run(measure_capacity, workers=workers).values())
        except Exception as error:  # whatever went wrong over there is raised here
            raise InputError(f"cannot run ejnet on the Dask workers ({error}): install it on each of them") from None
        smallest = Capacity(*map(min, zip(*map(msgspec.structs.astuple, capacities), strict=True)))
        with _dask_errors("cannot find the Dask workers' hosts"):
            addresses = set(map(_address_of, workers))
        self.leaves_loopback = not all(map(is_loopback, addresses))
        smallest = msgspec.structs.replace(smallest, has_addresses=smallest.has_addresses and addresses == {LOOPBACK})
        return smallest, len({worker.rpartition(":")[0] for worker in workers}), len(workers)

    def threads(self) -> int:
        return int(sum(self._client.nthreads().values()))

    def call(self, function: Callable[..., T], arguments: tuple[object, ...], interrupted: threading.Event) -> T:
        """Blocks while some Dask worker makes the call. Once `interrupted` is set, the task is `unwanted`."""
        outcome: concurrent.futures.Future[T] = concurrent.futures.Future()

        def fetch() -> None:  # with no timeout, which would cancel a slow download and begin it again
            try:
                outcome.set_result(future.result())
            except BaseException as error:
                outcome.set_exception(error)

        with _dask_errors("Dask could not run it (ejnet must be installed on its scheduler and its workers)"):
            future = self._client.submit(function, *arguments, pure=False)
            try:
                threading.Thread(target=fetch, daemon=True).start()
                while not interrupted.is_set():
                    if concurrent.futures.wait([outcome], _POLL / 5).done:
                        return outcome.result()
            finally:
                future.release()
        raise EmulatorError("it was interrupted")

    @contextlib.asynccontextmanager
    async def open_worker(self, settings: WorkerSettings, index: int) -> AsyncIterator[WorkerAddress]:
        future, where = await trio.to_thread.run_sync(self._submit, settings, index)
        try:
            with trio.move_on_after(_START) as waiting:
                ask = functools.partial(self._ask_for_address, future, where)
                while not (address := await trio.to_thread.run_sync(ask, abandon_on_cancel=True)):
                    await trio.sleep(_POLL / 10)
            if waiting.cancelled_caught:
                raise EmulatorError(
                    f"Dask did not start a worker on {where} in {_START} s: is it busy with other tasks?"
                )
            assert address is not None
            yield address
        finally:
            with trio.CancelScope(shield=True):
                await trio.to_thread.run_sync(self._collect, future)

    def _workers(self) -> list[str]:
        """One from each host in turn, so that a few of ours are spread over the hosts."""
        by_host: defaultdict[str, list[str]] = defaultdict(list)
        with _dask_errors("the Dask scheduler does not answer"):
            for worker in sorted(self._client.nthreads()):
                by_host[worker.rpartition(":")[0]].append(worker)
        if not by_host:
            raise InputError("the Dask scheduler has no workers: start some, then try again")
        return [worker for turn in itertools.zip_longest(*by_host.values()) for worker in turn if worker]

    def _submit(self, settings: WorkerSettings, index: int) -> tuple[Any, str]:
        workers, name = self._workers(), f"ejnet-worker-{uuid.uuid4().hex}"
        where = workers[index % len(workers)]
        with _dask_errors("Dask did not take a task"):
            # Pinned, so that Dask never runs it again elsewhere: only `revive` brings nodes back.
            return self._client.submit(
                _supervise, msgspec.json.encode(settings), index, name, key=name, workers=[where]
            ), where

    def _ask_for_address(self, future: Any, where: str) -> WorkerAddress | None:
        with _dask_errors("Dask could not start a worker (ejnet must be installed on its scheduler and its workers)"):
            if future.done():
                future.result()
                raise EmulatorError("a worker ended as it started")
            answer = self._client.run(_take_address, future.key, workers=[where])[where]
        return msgspec.json.decode(answer, type=WorkerAddress) if answer else None

    def _collect(self, future: Any) -> None:
        with contextlib.suppress(Exception):  # a scheduler that has gone has nothing left to clean up
            if any(future.key in keys for keys in self._client.processing().values()):
                future.exception(timeout=_END)
        with contextlib.suppress(Exception):
            future.cancel()


@contextlib.contextmanager
def _dask_errors(doing: str) -> Iterator[None]:
    """Whatever goes wrong over there is raised here, as anything at all."""
    try:
        yield
    except (InputError, EmulatorError):
        raise
    except (Exception, concurrent.futures.CancelledError, asyncio.CancelledError) as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise EmulatorError(f"{doing}: {cause[:600]}") from None


def unwanted() -> Callable[[], bool]:
    """Inside a task: a test of whether its client has given it up, or has gone. Dask itself never stops a task."""
    import distributed

    worker = distributed.get_worker()
    key = worker.get_current_task()
    return lambda: getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled"


_ADDRESSES: dict[str, bytes] = {}
"""On a Dask worker: where each of its tasks' processes listens, until the launcher has asked."""


def _take_address(name: str) -> bytes | None:
    return _ADDRESSES.pop(name, None)


def _supervise(encoded: bytes, index: int, name: str) -> None:
    """The Dask task."""
    import distributed

    distributed.secede()
    settings, address = msgspec.json.decode(encoded, type=WorkerSettings), _address_of(distributed.get_worker().address)
    with (
        contextlib.closing(worker_server()) as server,
        contextlib.closing(fork_worker(server, settings, address, index)) as process,
    ):
        try:
            _ADDRESSES[name] = msgspec.json.encode(process.answer(WorkerAddress))
            process.wait()
        finally:
            _ADDRESSES.pop(name, None)


def _address_of(worker: str) -> str:
    import distributed

    host = LOOPBACK if worker.startswith("inproc") else distributed.comm.get_address_host(worker)
    return str(socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)[0][4][0])
