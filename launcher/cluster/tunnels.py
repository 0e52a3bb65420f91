"""The tunnels of a cluster: opens them, passes their segments to and from its nodes, and says how they are doing."""

import contextlib
import itertools
import socket
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass

import trio

from ejnode.driver.node import Endpoint
from ejnode.driver.tcp import sockets
from ejnode.driver.virtual.simulation import current_simulation
from ejnode.errors import InputError, quoted
from ejnode.protocol.send_options import SendOptions
from ejnode.tasks.nurseries import open_background
from launcher.cluster.reconciler import Reconciler
from launcher.cluster.tunnel_sender import TunnelSender
from launcher.rpc.return_types import CLUSTER_GONE, Tunnel
from launcher.tunnel.listener import ALTERED, TunnelListener, TunnelLoad
from launcher.workers.rpc_types import SegmentArrived

Server = str | int | tuple[str, int]
"""HOST:PORT, a port on loopback, or a host and a port."""

_SILENCE = "no answer comes; a node on the way may be frozen, or a link slow or lossy"
_STALLS = {
    "blocked": "dead nodes or cut links block the way",
    "timeout": _SILENCE,
    ALTERED: "a corrupt node changes its bytes; mode secure gets past a few of those",
}


@dataclass(frozen=True)
class _OpenTunnel:
    tunnel: Tunnel
    ends: tuple[int, int]
    listener: TunnelListener
    scope: trio.CancelScope
    warn: Callable[[str], None]


class Tunnels:
    def __init__(self) -> None:
        self._open: dict[int, _OpenTunnel] = {}
        self._marks = itertools.count(1)

    @contextlib.asynccontextmanager
    async def open(
        self,
        reconciler: Reconciler,
        ends: tuple[int, int],
        to: Server,
        options: SendOptions,
        port: int | None,
        warn: Callable[[str], None],
    ) -> AsyncIterator[Tunnel]:
        if current_simulation():
            raise InputError("a tunnel joins real sockets, which do not keep virtual time: use trio.run, not simulate")
        server, mark = _read_server(to), next(self._marks)
        addresses = await _look_up(*server)
        reconciler.pool.check_running()
        there, back = (TunnelSender(reconciler.pool, way, options, mark).send for way in (ends, ends[::-1]))

        async def serve() -> None:
            with scope, taken.socket:
                await listener.run()

        async with _listen(port) as taken, open_background() as nursery:
            port = taken.socket.getsockname()[1]
            if {(sockets.LOOPBACK, port), ("0.0.0.0", port)} & set(addresses):
                raise InputError(
                    f"the tunnel would lead back to its own port {port}: give it another than the server's"
                )
            source, destination = map(reconciler.network.address, ends)
            tunnel = Tunnel(source, destination, _spell(server), options.mode, port)
            listener, scope = TunnelListener(taken, addresses, (there, back), warn), trio.CancelScope()
            self._open[mark] = _OpenTunnel(tunnel, ends, listener, scope, warn)
            nursery.start_soon(serve)
            try:
                yield tunnel
            finally:
                self._open.pop(mark, None)

    def on_segment(self, arrived: SegmentArrived) -> None:
        if found := self._open.get(arrived.mark):
            found.listener.hear(arrived.payload)

    def close(self) -> None:
        """The cluster is going down."""
        while self._open:
            found = self._open.popitem()[1]
            found.scope.cancel()
            found.warn(CLUSTER_GONE.format(port=found.tunnel.port))

    def describe(self, reconciler: Reconciler) -> list[dict[str, object]]:
        described = []
        for found in self._open.values():
            load = found.listener.load()
            counts = {"connections": load.connections, "sent": load.sent, "received": load.received}
            described.append(vars(found.tunnel) | counts | {"stalled": _explain_stall(reconciler, found.ends, load)})
        return described


def _explain_stall(reconciler: Reconciler, ends: tuple[int, int], load: TunnelLoad) -> str | None:
    if not load.stalled:
        return None
    for node in ends:
        if not reconciler.faults.is_live(node):
            state = "dead" if node in reconciler.faults.killed else "frozen"
            return f"node {reconciler.network.address(node)} is {state}"
    return _STALLS.get(load.failure, load.failure) if load.failure else _SILENCE


def _read_server(to: Server) -> Endpoint:
    written = ":".join(map(str, to)) if isinstance(to, tuple | list) else str(to)
    if "/" in written:
        raise InputError(f"cannot read the server {quoted(to)}: give only its host and port, like 127.0.0.1:8000")
    host, port = sockets.read_endpoint(written)
    if not port:
        raise InputError("no server listens on port 0: give the port that yours has taken")
    return host, port


def _spell(server: Endpoint) -> str:
    host, port = server
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


async def _look_up(host: str, port: int) -> list[Endpoint]:
    try:
        found = await trio.socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot find the host {quoted(host)}: {error}") from None
    return [(str(entry[4][0]), port) for entry in found]


def _listen(port: int | None) -> trio.SocketListener:
    if port is not None and (type(port) is not int or not 0 <= port <= 65_535):
        raise InputError(f"there is no port {quoted(port)}: choose from 1 to 65535, or leave it out")
    try:
        sock = sockets.listen((sockets.LOOPBACK, port or 0))
    except OSError as error:
        raise InputError(f"cannot listen on port {port}: {error.strerror}; choose another, or leave it out") from None
    # What it accepts inherits these. With the first, a later tunnel can have this port at once.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    sockets.reset_on_close(sock)
    return trio.SocketListener(trio.socket.from_stdlib_socket(sock))
