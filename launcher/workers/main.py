"""The fork server and its workers. A worker waits for its launcher to call, serves it, and ends when it leaves."""

import contextlib
import functools
import os
import signal
import socket
import threading
import time

import msgspec
import trio

from ejnode.driver.loading import Loader
from ejnode.driver.tasks import open_background
from ejnode.driver.tcp import sockets
from ejnode.errors import InputError
from launcher.rpc.channel import Channel
from launcher.rpc.server import admit, notify, serve
from launcher.workers import machine
from launcher.workers.process import LAST_WORDS, Contact, Orders
from launcher.workers.services import local_services

_WAIT_FOR_LAUNCHER = 120.0


async def _work(orders: Orders, lifeline: socket.socket) -> None:
    def answer(answer: Contact | str) -> None:
        lifeline.sendall(msgspec.json.encode(answer) + b"\n")

    try:
        if orders.plan.program:
            Loader(orders.plan.program)
        sock = sockets.listen((orders.address, 0))
    except (InputError, OSError) as error:
        answer(f"on {orders.address}: {error}")
        return
    listener = trio.SocketListener(trio.socket.from_stdlib_socket(sock))
    answer(Contact(listener.socket.getsockname()[:2], os.getpid(), machine.hostname()))

    async def serve_launcher(channel: Channel) -> None:
        lifetime.deadline = float("inf")
        async with open_background() as nursery:
            await serve(
                channel,
                *local_services(orders.plan, orders.address, nursery, functools.partial(notify, channel)),
            )
            if not orders.plan.program:
                os._exit(0)  # nothing needs unwinding, and the system closes sockets far faster than we would
        lifetime.cancel()

    async with listener:
        with trio.move_on_after(_WAIT_FOR_LAUNCHER) as lifetime:
            await admit(listener, orders.plan.secret, serve_launcher, orders.plan.encrypt)


def _follow(lifeline: socket.socket) -> None:
    """In a thread, so that it works even while a node program hogs the scheduler."""
    with contextlib.suppress(ConnectionError):
        lifeline.recv(1)
    time.sleep(LAST_WORDS)
    os.killpg(os.getpid(), signal.SIGKILL)


def _fork_workers() -> socket.socket:
    """Returns in each worker, with its lifeline. The server itself ends here, after the last of them."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the system then reaps them
    with socket.socket(fileno=os.dup(0)) as requests, open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)
        while handed := socket.recv_fds(requests, 1, 1)[1]:
            if not os.fork():
                os.setsid()
                os.set_inheritable(handed[0], False)
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                return socket.socket(fileno=handed[0])
            os.close(handed[0])
    with contextlib.suppress(ChildProcessError):
        os.wait()
    os._exit(0)


if __name__ == "__main__":
    machine.raise_descriptor_limit()
    machine.tune_collector()
    _lifeline = _fork_workers()
    if line := _lifeline.makefile("rb").readline():
        threading.Thread(target=_follow, args=[_lifeline], daemon=True).start()
        trio.run(_work, msgspec.json.decode(line, type=Orders), _lifeline)
        machine.end_what_programs_started()
