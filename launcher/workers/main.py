"""The worker process: waits for its launcher to call, serves it, and ends when it leaves."""

import functools
import os
import signal
import sys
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


async def _work(orders: Orders) -> None:
    try:
        if orders.plan.program:
            Loader(orders.plan.program)
        sock = sockets.listen((orders.address, 0))
    except (InputError, OSError) as error:
        _answer(f"on {orders.address}: {error}")
        return
    listener = trio.SocketListener(trio.socket.from_stdlib_socket(sock))
    _answer(Contact(listener.socket.getsockname()[:2], os.getpid(), machine.hostname()))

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


def _answer(answer: Contact | str) -> None:
    os.write(_PARENT, msgspec.json.encode(answer) + b"\n")
    os.close(_PARENT)


def _follow_parent() -> None:
    """In a thread, so that it works even while a node program hogs the scheduler."""
    while os.read(0, 1):
        pass
    time.sleep(LAST_WORDS)
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    _PARENT = os.dup(1)
    os.dup2(2, 1)  # what programs print goes to standard error
    if line := sys.stdin.buffer.readline():
        threading.Thread(target=_follow_parent, daemon=True).start()
        machine.raise_descriptor_limit()
        machine.tune_collector()
        trio.run(_work, msgspec.json.decode(line, type=Orders))
        machine.end_what_programs_started()
