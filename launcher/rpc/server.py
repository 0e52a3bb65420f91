"""The answering end of a control connection."""

import contextlib
import traceback
from collections.abc import Awaitable, Callable

import trio
from msgspec import Raw

from ejnode.errors import PeerError, encodable
from ejnode.protocol.packets import Bytes, encode, unpack
from ejnode.tasks.nurseries import open_background
from launcher.rpc.channel import Channel
from launcher.rpc.messages import ERRORS, PING, REQUESTS, Call, CallFailure, CallResult, Notice, answering
from launcher.rpc.signatures import decoders, remote_methods

_UNPROVEN = 32


async def admit(
    listener: trio.SocketListener, secret: bytes, handle: Callable[[Channel], Awaitable[None]], encrypt: bool = False
) -> None:
    """Runs `handle` for each connection that proves the secret. Strangers cost a few sockets, briefly."""
    unproven: dict[trio.CancelScope, None] = {}

    async def greet(stream: trio.SocketStream) -> None:
        channel = Channel(stream)
        with contextlib.closing(channel):
            with trio.CancelScope() as scope:
                unproven[scope] = None
                if len(unproven) > _UNPROVEN:
                    next(other for other in unproven if not other.cancel_called).cancel()
                try:
                    await channel.shake_hands(answering(secret), secret if encrypt else None)
                except PeerError:
                    return
                finally:
                    del unproven[scope]
            if not scope.cancelled_caught:
                await handle(channel)

    async with open_background() as nursery:
        while True:
            try:
                nursery.start_soon(greet, await listener.accept())
            except OSError:  # out of descriptors, or reset on arrival
                await trio.sleep(0.05)


def notify(channel: Channel, value: object) -> None:
    channel.post(Notice(Raw(encode(value))))


async def serve(channel: Channel, *services: object) -> None:
    """Answers calls to the services' remote methods. When the caller leaves, its calls are cancelled."""
    methods = {name: method for service in services for name, method in remote_methods(service).items()}
    running: dict[int, trio.CancelScope] = {}

    async def answer(id_: int, method: Callable[..., Awaitable[object]], arguments: tuple[object, ...]) -> None:
        with running[id_]:
            try:
                channel.post(CallResult(id_, Raw(encode(await method(*arguments)))))
            except ERRORS as error:
                kind = next(index for index, kind in enumerate(ERRORS) if isinstance(error, kind))
                channel.post(CallFailure(id_, kind, encodable(str(error))))
            except Exception:  # our own bug: one caller should hear of it, and the cluster live on
                channel.post(CallFailure(id_, 0, encodable(f"internal error\n{traceback.format_exc()}")))
        del running[id_]

    def take(body: Bytes) -> None:
        request = unpack(REQUESTS, body)
        if isinstance(request, Call) and request.method == PING:
            channel.post(CallResult(request.id, Raw(encode(None))))
        elif not isinstance(request, Call):
            if request.id in running:
                running[request.id].cancel()
        elif request.method not in methods or request.id in running:
            raise PeerError("no such call")
        else:
            method = methods[request.method]
            arguments = unpack(decoders(method.__func__)[0], memoryview(request.arguments))  # type: ignore[attr-defined]
            running[request.id] = trio.CancelScope()
            nursery.start_soon(answer, request.id, method, arguments)

    async with open_background() as nursery:
        await channel.run(take)
