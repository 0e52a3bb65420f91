"""The calling end of a control connection, under Trio."""

import itertools
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar, cast

import trio
from msgspec import Raw

from ejnode.errors import EmulatorError
from ejnode.protocol.packets import Bytes, encode, unpack
from ejnode.tasks.nurseries import open_background
from launcher.rpc.channel import Channel
from launcher.rpc.messages import PING, RESPONSES, Call, CallFailure, CallResult, Cancel, Notice
from launcher.rpc.signatures import decoders

S = TypeVar("S")

SILENCE = 30.0
_TURN = 1.0


class Disconnected(EmulatorError):
    """The other end has left."""


class Client:
    def __init__(self, channel: Channel, name: str) -> None:
        self._channel = channel
        self._name = name
        self._ids = itertools.count()
        self._waiting: dict[int, trio.Event] = {}
        self._answers: dict[int, CallResult | CallFailure] = {}
        self._gone = False
        self._called = trio.lowlevel.ParkingLot()

    async def run(self, noticed: Callable[[Raw], None]) -> None:
        """Returns when the other end leaves."""

        def take(body: Bytes) -> None:
            response = unpack(RESPONSES, body)
            if isinstance(response, Notice):
                noticed(response.value)
            elif response.id in self._waiting:
                self._answers[response.id] = response
                self._waiting[response.id].set()

        try:
            async with open_background() as nursery:
                nursery.start_soon(self._mind_silence)
                await self._channel.run(take)
        finally:
            self._gone = True
            for answered in self._waiting.values():
                answered.set()

    async def _mind_silence(self) -> None:
        """While calls wait, asks for a sign of life. It counts its own turns, so a stall here does not count."""
        reads, silence = -1, 0
        while True:
            if not self._waiting:
                await self._called.park()
            await trio.sleep(_TURN)
            if self._channel.reads != reads:
                reads, silence = self._channel.reads, 0
            silence += bool(self._waiting)
            if silence * _TURN >= SILENCE:
                for answered in self._waiting.values():
                    answered.set()
            elif silence == 1:
                self._channel.post(Call(next(self._ids), PING, Raw(encode(()))))

    def proxy(self, service: type[S]) -> S:
        """A stand-in on which the service's remote methods can be called."""
        return cast(S, _Proxy(self, service))

    async def call(self, method: str, arguments: tuple[object, ...]) -> Raw:
        id_ = next(self._ids)
        answered = self._waiting[id_] = trio.Event()
        try:
            if not self._gone:
                self._channel.post(Call(id_, method, Raw(encode(arguments))))
                self._called.unpark_all()
                await answered.wait()
        finally:
            del self._waiting[id_]
            answer = self._answers.pop(id_, None)
            if answer is None and not self._gone:
                self._channel.post(Cancel(id_))
        if answer is None and not self._gone:
            raise EmulatorError(
                f"{self._name} has been silent for {SILENCE:g} s or more: it may be suspended, or a program in it may "
                "never await. Resume or kill that process, or take the cluster down"
            )
        if answer is None:
            raise Disconnected(f"{self._name} has died")
        if isinstance(answer, CallFailure):
            raise answer.error()
        return answer.value


class _Proxy:
    def __init__(self, client: Client, service: type) -> None:
        self._client = client
        self._service = service

    def __getattr__(self, method: str) -> Callable[..., Awaitable[Any]]:
        result = decoders(getattr(self._service, method))[1]

        async def call(*arguments: object) -> Any:
            return result.decode(await self._client.call(method, arguments))

        return call
