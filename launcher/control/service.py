"""What a command can ask of a running cluster. There is one of these for each control connection."""

import contextlib
from typing import Any

from ejnode.errors import EmulatorError, InputError
from ejnode.protocol.outcomes import Message, Receipt
from launcher.cluster.api import Cluster
from launcher.cluster.fabric import Fabric
from launcher.cluster.faults import NODE_FAULTS, SHAPE_KEYS, read_shape, spell_shape
from launcher.cluster.reports import BroadcastReport, LogLine, PingReport
from launcher.rpc.channel import Channel
from launcher.rpc.server import notify, serve
from launcher.rpc.signatures import remote
from launcher.workers.taps import Captured

_Text = str | None


class Control:
    def __init__(self, cluster: Cluster, fabric: Fabric, channel: Channel) -> None:
        self._cluster = cluster
        self._fabric = fabric
        self._channel = channel
        self._lent: tuple[int, Message] | None = None

    async def run(self) -> None:
        await serve(self._channel, self)
        with contextlib.suppress(InputError, EmulatorError):
            await self._fabric.impose()  # finishes a fault whose command was interrupted
            if self._lent:  # the command ended before it had stored the message
                await self._fabric.crew.at(self._lent[0]).post.put_back(*self._lent)

    @remote
    async def status(self, endpoints: bool) -> dict[str, Any]:
        status = await self._cluster.status()
        status["errors"] = sum(line.error for line in await self._cluster.logs())
        return status | ({"endpoints": await self._cluster.endpoints()} if endpoints else {})

    @remote
    async def logs(self) -> list[LogLine]:
        return await self._cluster.logs()

    @remote
    async def send(
        self,
        source: str,
        destination: str,
        payload: bytes,
        mode: _Text,
        tree: int | None,
        threshold: int | None,
        timeout: float | None,
    ) -> Receipt:
        return await self._cluster.send(
            source, destination, payload, mode,
            tree=tree, threshold=threshold, timeout=timeout, trace=True, progress=self._progress,
        )  # fmt: skip

    @remote
    async def broadcast(self, source: str, payload: bytes, timeout: float | None) -> BroadcastReport:
        return await self._cluster.broadcast(source, payload, timeout=timeout, progress=self._progress)

    @remote
    async def borrow(self, node: str, timeout: float | None) -> Message | None:
        """The next message. It goes back to the inbox unless `keep` follows."""
        try:
            message = await self._cluster.receive(node, timeout=timeout)
        except TimeoutError:
            return None
        self._lent = self._fabric.network.node(node), message
        return message

    @remote
    async def keep(self) -> None:
        self._lent = None

    @remote
    async def pingall(self, mode: _Text, samples: int | None, timeout: float | None) -> PingReport:
        return await self._cluster.pingall(mode, samples=samples, timeout=timeout, progress=self._progress)

    @remote
    async def captured(self, nodes: list[str]) -> list[Captured]:
        return await self._cluster.captured(*nodes)

    @remote
    async def on_nodes(self, verb: str, nodes: list[str], random: int | None, seed: int | None) -> Any:
        if verb not in (*NODE_FAULTS, "revive", "partition"):
            raise InputError("no such fault")
        return await getattr(self._cluster, verb)(*nodes, random=random, seed=seed)

    @remote
    async def cut(self, a: _Text, b: _Text, random: int | None, seed: int | None) -> list[list[str]]:
        return await self._cluster.cut(a, b, random=random, seed=seed)

    @remote
    async def shape(
        self,
        a: _Text,
        b: _Text,
        amounts: dict[str, _Text],
        one_way: bool,
        everywhere: bool,
        random: int | None,
        seed: int | None,
    ) -> tuple[list[list[str]], str]:
        written = {key: amounts.get(key) for key in SHAPE_KEYS}
        links = await self._cluster.shape(a, b, **written, one_way=one_way, all=everywhere, random=random, seed=seed)
        return links, spell_shape(read_shape(written))

    @remote
    async def heal(self, a: _Text, b: _Text) -> None:
        await self._cluster.heal(a, b)

    def _progress(self, done: int, total: int) -> None:
        notify(self._channel, (done, total))
