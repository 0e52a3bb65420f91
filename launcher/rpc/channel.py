"""A control connection under Trio: the handshake, then packets both ways."""

import contextlib
from collections.abc import Callable, Iterator

import trio

from ejnode.driver.tcp.sockets import keep_alive
from ejnode.driver.tcp.tls import TlsHandshake, TlsSession
from ejnode.errors import PeerError
from ejnode.protocol import handshake
from ejnode.protocol.packets import Bytes, PacketSplitter, pack
from ejnode.tasks.nurseries import open_background
from launcher.rpc.messages import MAX_PACKET, READ_SIZE


@contextlib.contextmanager
def _peer_errors() -> Iterator[None]:
    try:
        yield
    except (trio.BrokenResourceError, trio.ClosedResourceError, trio.TooSlowError) as error:
        raise PeerError("the connection broke or fell silent") from error


class Channel:
    def __init__(self, stream: trio.SocketStream) -> None:
        self._stream = stream
        self._outgoing: list[bytes] = []
        self._posted = trio.Event()
        self._rest = b""
        self._tls_session: TlsSession | None = None
        self.reads = 0

    async def shake_hands(
        self, exchange: handshake.Handshake, tls_secret: bytes | None = None, timeout: float = handshake.TIMEOUT
    ) -> None:
        tls = None if tls_secret is None else TlsHandshake(exchange, tls_secret)
        outermost = tls or exchange
        with _peer_errors(), trio.fail_after(timeout):
            await self._stream.send_all(outermost.opening)
            while not exchange.done:
                data = await self._stream.receive_some(4096)
                if not data:
                    raise PeerError("the connection closed during the handshake")
                await self._stream.send_all(outermost.feed(bytes(data)))
        self._rest, self._tls_session = exchange.rest, tls.tls_session if tls else None
        with contextlib.suppress(OSError):  # already reset, which reading will find
            keep_alive(self._stream.socket, self._stream.socket.getpeername()[0], also_when_sending=True)

    def post(self, message: object) -> None:
        self._outgoing.append(pack(message))
        self._posted.set()

    async def run(self, take: Callable[[Bytes], None]) -> None:
        """Hands each packet to `take`, until the other end leaves or misbehaves."""
        splitter = PacketSplitter(MAX_PACKET)
        with contextlib.suppress(PeerError), _peer_errors():
            async with open_background() as nursery:
                nursery.start_soon(self._write)
                data = self._rest
                while True:
                    for body in splitter.feed(data):
                        take(body)
                    data = bytes(await self._stream.receive_some(READ_SIZE))
                    if not data:
                        return
                    self.reads += 1
                    data = self._tls_session.decrypt(data) if self._tls_session else data

    def close(self) -> None:
        self._stream.socket.close()

    async def _write(self) -> None:
        while True:
            await self._posted.wait()
            self._posted = trio.Event()
            packets, self._outgoing = self._outgoing, []
            data = b"".join(packets)
            await self._stream.send_all(self._tls_session.encrypt(data) if self._tls_session else data)
