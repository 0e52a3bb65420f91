"""Shares a traffic block out among the workers."""

import itertools
import math
from pathlib import Path

import trio

from ejnode.maths.network import Network
from ejnode.tasks.nurseries import gather, open_background
from launcher.cluster.worker_pool import Worker, WorkerPool
from launcher.experiments.scenarios.trace_file import read_trace
from launcher.workers.traffic_patterns import TimedMessage, TrafficBlock, messages, possible_sources

_SMALLEST_SHARE = 8
"""A window that would give a worker fewer messages than this is kept by the launcher."""
_ROWS_A_BATCH = 512


async def run_block(pool: WorkerPool, network: Network, block: TrafficBlock, origin: float) -> None:
    """Returns when every message of the block has its outcome."""
    sources = possible_sources(network, block)
    shares = {worker: own for worker in pool.workers if (own := sources.intersection(worker.nodes))}
    # Under a window, who is alive when a message leaves is known only to whoever sends them all.
    changing = len(block.down) > 1 or block.told_of_faults
    if block.window and len(shares) > 1 and (block.window < _SMALLEST_SHARE * len(shares) or changing):
        await _keep_window(pool, network, block, sources, origin)
        return
    windows = _apportion(block.window or 0, {worker: len(own) for worker, own in shares.items()})
    await pool.ask(
        lambda services, worker: services.traffic.generate(block.options.flow, shares[worker], windows[worker]),
        {worker: worker for worker in shares},
    )


async def run_trace(pool: WorkerPool, network: Network, block: TrafficBlock, file: Path) -> None:
    """Hands each worker its rows a little ahead of their time, and returns when every message has its outcome."""
    assert block.trace is not None
    rows, flow = enumerate(read_trace(file, network, block.trace)), block.options.flow

    async def hand_out() -> None:
        while batch := list(itertools.islice(rows, _ROWS_A_BATCH)):
            timed: list[TimedMessage] = [(round(block.start + at, 9), n, a, b, size) for n, (at, a, b, size) in batch]
            await pool.ask_owners(
                lambda services, share: services.traffic.add_to_trace(flow, share), [(one[2], one) for one in timed]
            )
        await pool.ask_all(lambda services: services.traffic.add_to_trace(flow, []))

    async with open_background() as nursery:
        nursery.start_soon(hand_out)
        await pool.ask_all(lambda services: services.traffic.generate(flow, set(), 0))


def _apportion(window: int, weights: dict[Worker, int]) -> dict[Worker, int]:
    """At least one each, the rest by weight, and exactly `window` in all."""
    windows, spare, weight_left = {}, max(0, window - len(weights)), sum(weights.values())
    for worker, weight in weights.items():
        extra = round(spare * weight / weight_left)
        windows[worker], spare, weight_left = 1 + extra, spare - extra, weight_left - weight
    return windows


async def _keep_window(
    pool: WorkerPool, network: Network, block: TrafficBlock, sources: set[int], origin: float
) -> None:
    remaining = messages(network, block, sources, lambda: trio.current_time() - origin)
    await trio.sleep_until(origin + block.start)
    end = origin + block.start + (block.duration or math.inf)

    async def keep_one_in_flight(_: int) -> None:
        while trio.current_time() < end and (message := next(remaining, None)):
            await pool.ask_owners(
                lambda services, share: services.traffic.generate_one(block.options.flow, *share[0]),
                [(message[1], message)],
            )

    await gather(keep_one_in_flight, range(block.window or 0))
