"""Sends a tunnel's segments in one direction, as messages of its source node."""

import math

import trio
from msgspec.structs import replace

from ejnode.errors import EmulatorError, InputError
from ejnode.protocol.send_options import SendOptions
from launcher.cluster.worker_pool import WorkerPool
from launcher.workers.rpc_types import PROBE

_DETOUR = 30.0
"""Seconds for which failover starts on the tree that worked, after another has been silent. Otherwise every segment
would first wait for a frozen node, as the chunks of a long message do not."""


class TunnelSender:
    def __init__(self, pool: WorkerPool, ends: tuple[int, int], options: SendOptions, mark: int) -> None:
        self._pool = pool
        self._ends = ends
        self._mark = mark
        self._options = self._detour = replace(options, flow=PROBE)
        self._detour_until = -math.inf

    async def send(self, payload: bytes) -> str | None:
        """The reason, if it fails."""
        options = self._detour if trio.current_time() < self._detour_until else self._options
        try:
            receipt = await self._pool.at(self._ends[0]).messages.send(*self._ends, payload, options, self._mark, False)
        except (InputError, EmulatorError) as error:  # the node or its worker is dead, or hangs
            return str(error)
        if options.mode == "failover" and receipt.delivered:
            trees = {path.status: path.tree for path in receipt.paths}
            if "pending" in trees:
                self._detour, self._detour_until = (
                    replace(options, tree=trees["arrived"]),
                    trio.current_time() + _DETOUR,
                )
        return receipt.reason
