"""A worker's process. It waits for its launcher to call, serves it, and ends when it leaves."""

import functools
import os

import trio

from ejnode.driver.tcp import sockets
from ejnode.errors import EmulatorError, InputError
from ejnode.programs.debugging import pass_over_breakpoints
from ejnode.programs.user_code import load_user_code
from ejnode.tasks.nurseries import open_background
from launcher.processes import machine
from launcher.processes.forked import Lifeline, serve_forks
from launcher.processes.freed_memory import release_when_idle
from launcher.rpc.channel import Channel
from launcher.rpc.server import admit, notify, serve
from launcher.workers.process import GRACE, WorkerAddress, WorkerRequest
from launcher.workers.services import local_services

_WAIT_FOR_LAUNCHER = 120.0


async def _work(request: WorkerRequest, lifeline: Lifeline) -> None:
    settings = request.settings
    try:
        code = load_user_code(settings.program, settings.routers)
        sock = sockets.listen((request.address, 0))
    except (InputError, OSError) as error:
        lifeline.fail(EmulatorError(f"a worker could not start on {request.address}: {error}"))
        return
    listener = trio.SocketListener(trio.socket.from_stdlib_socket(sock))
    lifeline.answer(WorkerAddress(listener.socket.getsockname()[:2], os.getpid(), machine.hostname()))

    async def serve_launcher(channel: Channel) -> None:
        lifetime.deadline = float("inf")
        async with open_background() as nursery:
            nursery.start_soon(release_when_idle)
            await serve(
                channel, *local_services(settings, request.address, nursery, functools.partial(notify, channel), code)
            )
            if not code:
                os._exit(0)  # nothing needs unwinding, and the system closes sockets far faster than we would
        lifetime.cancel()

    async with listener:
        with trio.move_on_after(_WAIT_FOR_LAUNCHER) as lifetime:
            await admit(listener, settings.secret, serve_launcher, settings.encrypt)


if __name__ == "__main__":
    machine.raise_descriptor_limit()
    machine.tune_collector()
    pass_over_breakpoints()
    _lifeline = serve_forks()
    trio.run(_work, _lifeline.take_request(WorkerRequest, GRACE), _lifeline)
