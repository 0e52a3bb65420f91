"""Workers as long-running tasks on the user's dask.distributed cluster.

Dask only places and supervises. Each task starts an ordinary worker process on its Dask worker's host and
waits for it, so the nodes get an interpreter and a descriptor limit of their own, and die with the Dask worker.
"""

import contextlib
import socket
import threading
import uuid
from collections.abc import AsyncIterator, Callable
from typing import Any, TypeVar

import msgspec
import trio

from ejnode.driver.tcp.sockets import LOOPBACK
from ejnode.errors import EmulatorError, InputError, quoted
from launcher.workers.machine import Room, measure_room
from launcher.workers.orders import Plan
from launcher.workers.process import Contact, WorkerProcess

_CONNECT = 5
_START = 60
_END = 10
_LOOK = 0.5

T = TypeVar("T")


class OnDask:
    def __init__(self, address: str) -> None:
        """Blocks while it connects."""
        try:
            import distributed
        except ImportError:
            raise InputError("--dask needs the dask extra: in the checkout, run pip install '.[dask]'") from None
        self._distributed = distributed
        try:
            self._client = distributed.Client(address, timeout=_CONNECT, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            fix = "start one, and name it like tcp://127.0.0.1:8786"
            if address.startswith("tls"):
                fix = "check that it runs, and that Dask has your certificate, as docs/deployment.md shows"
            raise InputError(f"cannot reach a Dask scheduler at {quoted(address)}: {fix} ({error})") from None

    def close(self) -> None:
        self._client.close()

    def survey(self) -> tuple[Room, int, int]:
        """The room on the poorest host, the number of hosts, and the number of Dask workers."""
        workers = self._workers()
        try:
            rooms: list[Room] = list(self._client.run(measure_room, workers=workers).values())
        except Exception as error:  # whatever went wrong over there is raised here
            raise InputError(f"cannot run ejnet on the Dask workers ({error}): install it on each of them") from None
        poorest = Room(*map(min, zip(*map(msgspec.structs.astuple, rooms), strict=True)))
        return poorest, len({worker.rpartition(":")[0] for worker in workers}), len(workers)

    def threads(self) -> int:
        return int(sum(self._client.nthreads().values()))

    def call(self, function: Callable[..., T], arguments: tuple[object, ...], interrupted: threading.Event) -> T:
        """Blocks while some Dask worker makes the call."""
        future = self._client.submit(function, *arguments, pure=False)
        try:
            while not interrupted.is_set():
                with contextlib.suppress(TimeoutError):
                    result: T = future.result(timeout=_LOOK)
                    return result
            raise EmulatorError("it was interrupted")
        except (InputError, EmulatorError):
            raise
        except Exception as error:  # whatever went wrong over there is raised here
            raise EmulatorError(f"Dask could not run it ({error!r}): are its workers gone?") from None
        finally:
            future.release()

    @contextlib.asynccontextmanager
    async def open_worker(self, plan: Plan, index: int) -> AsyncIterator[Contact]:
        future, contact = await trio.to_thread.run_sync(self._submit, plan, index)
        try:
            yield contact
        finally:
            with trio.CancelScope(shield=True):
                await trio.to_thread.run_sync(self._collect, future)

    def _workers(self) -> list[str]:
        workers = sorted(self._client.nthreads())
        if not workers:
            raise InputError("the Dask scheduler has no workers: start some, then try again")
        return workers

    def _submit(self, plan: Plan, index: int) -> tuple[Any, Contact]:
        name = f"ejnet-worker-{uuid.uuid4().hex}"
        try:
            workers = self._workers()
            queue = self._distributed.Queue(name, client=self._client)
            # Pinned, so that Dask never runs it again elsewhere: only `revive` brings nodes back.
            where = [workers[index % len(workers)]]
            future = self._client.submit(_supervise, msgspec.json.encode(plan), name, key=name, workers=where)
            answer = msgspec.json.decode(queue.get(timeout=_START), type=Contact | str)
            queue.close()
        except (OSError, RuntimeError) as error:
            raise EmulatorError(f"Dask did not start a worker ({error!r}): are its workers busy or gone?") from None
        if isinstance(answer, str):
            raise EmulatorError(answer)
        return future, answer

    def _collect(self, future: Any) -> None:
        with contextlib.suppress(Exception):  # a scheduler that has gone has nothing left to clean up
            if any(future.key in keys for keys in self._client.processing().values()):
                future.exception(timeout=_END)
            future.cancel()


def _supervise(plan: bytes, queue_name: str) -> None:
    """The Dask task."""
    import distributed

    queue = distributed.Queue(queue_name, client=distributed.get_client())
    distributed.secede()
    worker = distributed.get_worker()
    host = LOOPBACK if worker.address.startswith("inproc") else distributed.comm.get_address_host(worker.address)
    address = str(socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)[0][4][0])
    process = WorkerProcess(msgspec.json.decode(plan, type=Plan), address)
    try:
        queue.put(msgspec.json.encode(process.contact()).decode())
        process.wait()
    except EmulatorError as error:
        queue.put(msgspec.json.encode(str(error)).decode())
    finally:
        process.end()
