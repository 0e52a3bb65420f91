"""Who keeps a block's window when there are several workers, which here only note what they are asked."""

from types import SimpleNamespace

import pytest
import trio
from msgspec.structs import replace

from ejnode.maths.network import Network
from ejnode.protocol.send_options import SendOptions
from launcher import simulate
from launcher.cluster.worker_pool import Worker, WorkerPool
from launcher.experiments.runs.traffic_sharing import run_block
from launcher.workers.traffic_patterns import TrafficBlock

BLOCK = TrafficBlock("uniform", SendOptions("single", flow=1), 0, "seed", 0, None, 16, 20, None, None, None)
NOBODY, SOME = frozenset(), frozenset({0, 1, 2, 3})


def share(workers=2, **keys):
    """The windows that the workers get, and the time, number and ends of each message that the launcher starts."""
    windows, started = [], []

    async def generate(flow, sources, window):
        windows.append(window)

    async def generate_one(flow, *message):
        started.append((trio.current_time() - 100, *message))
        await trio.sleep(1)

    async def main():
        regions = [list(range(first, 7, workers)) for first in range(workers)]
        pool = object.__new__(WorkerPool)
        services = SimpleNamespace(traffic=SimpleNamespace(generate=generate, generate_one=generate_one))
        pool.stopped, pool.workers = False, [Worker(index, nodes, services) for index, nodes in enumerate(regions)]
        pool.owners = {node: worker for worker in pool.workers for node in worker.nodes}
        await trio.sleep(100)
        await run_block(pool, Network("1+2rho"), replace(BLOCK, **keys), origin=100)

    simulate(main)
    return sorted(windows), started


@pytest.mark.parametrize(
    ("keys", "windows"),
    [
        ({}, [7, 9]),
        ({"down": [(0, SOME)]}, [7, 9]),
        ({"window": 1, "workers": 1}, [1]),
        ({"window": 1, "source": 3}, [1]),
        ({"window": None, "rate": 5}, [1, 1]),
        ({"window": 15}, []),
        ({"down": [(0, NOBODY), (1, SOME)]}, []),
        ({"down": [(0, NOBODY)], "told_of_faults": True}, []),
    ],
)
def test_the_launcher_keeps_a_window_that_is_small_or_whose_live_ends_change(keys, windows):
    given, started = share(**keys)
    assert given == windows
    assert sorted(number for _, number, _, _ in started) == ([] if windows else list(range(20)))


def test_its_times_count_from_the_start_of_the_run():
    down = [(0, NOBODY), (3, SOME), (5, frozenset({4, 5, 6}))]
    _, started = share(window=4, start=2, count=None, duration=3, down=down)
    assert [at for at, *_ in started] == [2] * 4 + [3] * 4 + [4] * 4
    assert {end for at, _, *ends in started if at >= 3 for end in ends} == {4, 5, 6}
