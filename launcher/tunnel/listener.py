"""An open tunnel: takes connections on loopback, and carries each through two nodes to the server.

Both sockets of a connection and both ends of its stream are here, in the launcher. So no fault can lose a stream's
state, not even the death of an end node or its worker. The two ends hear of each other only through the network.
"""

import functools
import itertools
import math
import socket
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import trio

from ejnode.driver.node import Endpoint
from ejnode.tasks.nurseries import open_background
from launcher.tunnel.segments import Kind, decode
from launcher.tunnel.socket_relay import SocketRelay, accept, dial

MAX_CONNECTIONS = 1000
MAX_OPENING = 64
"""Those that have yet to cross the network. Further clients wait in the system's queue of the port."""
ALTERED = "altered"

SendSegment = Callable[[bytes], Awaitable[str | None]]
"""Sends a message from one node to the other, and gives the reason if it fails."""


@dataclass(frozen=True)
class TunnelLoad:
    connections: int
    sent: int
    received: int
    """Bytes that the server, and the clients, have been given."""
    stalled: bool
    failure: str | None
    """Why a message last failed during the stall, if any has."""


class TunnelListener:
    def __init__(
        self,
        listener: trio.SocketListener,
        server: list[Endpoint],
        sends: tuple[SendSegment, SendSegment],
        warn: Callable[[str], None],
    ) -> None:
        """`server` has each address of the server's host. `sends` go towards it, and back."""
        self._listener = listener
        self._server = server
        self._sends = sends
        self._warn = warn
        self._relays: dict[int, SocketRelay] = {}
        self._open = trio.CapacityLimiter(MAX_CONNECTIONS)
        self._opening = trio.CapacityLimiter(MAX_OPENING)
        self._bytes_of_closed = [0, 0]
        self._failure: tuple[float, str | None] = -math.inf, None
        self._last_warning = ""

    async def run(self) -> None:
        """Until it is cancelled, which resets every connection."""
        async with trio.open_nursery() as nursery:
            for number in itertools.count():
                await self._open.acquire_on_behalf_of(number)
                await self._opening.acquire_on_behalf_of(number)
                nursery.start_soon(self._carry, number, await self._accept())

    def hear(self, payload: bytes) -> None:
        """Takes a message that has come to either node. A late one finds that its connection has gone."""
        if (segment := decode(payload)) is None:
            self._failure = trio.current_time(), ALTERED
        elif relay := self._relays.get(segment.to):
            relay.hear(segment)

    def load(self) -> TunnelLoad:
        handed_on, stalls = self._bytes_of_closed.copy(), []
        for end, relay in self._relays.items():
            handed_on[end % 2] += relay.transmitter.stream.handed_on
            if (since := relay.transmitter.stream.stalled_since(trio.current_time())) is not None:
                stalls.append(since)
        failed_at, reason = self._failure
        failure = reason if stalls and failed_at >= min(stalls) else None
        return TunnelLoad(len(self._relays) // 2, handed_on[1], handed_on[0], bool(stalls), failure)

    async def _accept(self) -> socket.socket:
        while True:
            try:
                return await accept(self._listener)
            except OSError as error:
                self._warn_once(f"the tunnel cannot take another connection yet: {error.strerror}")
                await trio.sleep(0.1)

    async def _carry(self, number: int, client: socket.socket) -> None:
        ends = 2 * number, 2 * number + 1
        near, far = (SocketRelay(end ^ 1, functools.partial(self._transmit, self._sends[end % 2])) for end in ends)
        self._relays |= zip(ends, (near, far), strict=True)
        try:
            async with open_background() as transmitters, trio.open_nursery() as nursery:
                for relay in near, far:
                    transmitters.start_soon(relay.transmitter.run)
                nursery.start_soon(self._reach_server, number, far)
                near.transmitter.put(Kind.DATA)  # the server may be the first to speak
                with client:
                    await near.run(client)
        finally:
            for end in ends:
                self._bytes_of_closed[end % 2] += self._relays.pop(end).transmitter.stream.handed_on
            self._open.release_on_behalf_of(number)

    async def _reach_server(self, number: int, far: SocketRelay) -> None:
        await far.transmitter.wait_for_segment()
        self._opening.release_on_behalf_of(number)
        try:
            server = await dial(self._server)
        except OSError as error:
            host, port = self._server[-1]
            self._warn_once(
                f"cannot reach the server at {host} port {port}: {error.strerror}; clients are reset until it listens"
            )
            far.transmitter.put(Kind.RESET)
            return
        self._last_warning = ""
        with server:
            await far.run(server)

    async def _transmit(self, send: SendSegment, payload: bytes) -> None:
        if reason := await send(payload):
            self._failure = trio.current_time(), reason

    def _warn_once(self, text: str) -> None:
        if text != self._last_warning:
            self._last_warning = text
            self._warn(text)
