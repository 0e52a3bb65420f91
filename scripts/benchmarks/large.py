"""Megabytes a second for one long message, and whether time and memory grow in step with its size."""

import multiprocessing
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from statistics import median

import trio

from benchmarks.running import resident_kib
from ejnode.protocol.send_options import TREE_MODES
from launcher import open_cluster
from launcher.cli.output import say_table

MIB = 1 << 20


async def _transfer(mode: str, size: int) -> tuple[float, float]:
    payload = os.urandom(size)
    async with open_cluster("4+5rho") as net:
        before, began = resident_kib([os.getpid()]), time.perf_counter()
        receipt = await net.send("0", "2-3rho", payload, mode)
        seconds = time.perf_counter() - began
        if not receipt.delivered or (await net.receive("2-3rho")).payload != payload:
            raise SystemExit(f"{mode} did not deliver {size} bytes intact")
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def _in_fresh_process(mode: str, size: int) -> tuple[float, float]:
    """Peak memory never falls, so each transfer needs a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(trio.run, _transfer, mode, size).result()


def measure(rounds: int) -> None:
    rows = []
    for mode, mebibytes in [*((mode, 64) for mode in TREE_MODES), ("secure", 32), ("secure", 16)]:
        seconds, grown = zip(*(_in_fresh_process(mode, mebibytes * MIB) for _ in range(rounds)), strict=True)
        rate = mebibytes * MIB / 1e6 / median(seconds)
        rows.append([mode, mebibytes, f"{median(seconds):.2f}", f"{rate:.0f}", f"{median(grown):.0f}"])
    say_table(["mode", "MiB", "seconds", "MB/s", "peak extra MiB"], rows)
