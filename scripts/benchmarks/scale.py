"""Start-up time, memory and idle cost as the network grows, and the wall time of one `ejnet send`."""

import os
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.running import cpu_seconds, ejnet, resident_kib
from launcher.cli.output import say_table

ALPHAS = ["5+6rho", "18+19rho", "32+33rho", "57+58rho"]
_LARGEST = "183+184rho"
_IDLE = 2.0


def _timed(*arguments: str) -> tuple[float, Any]:
    began = time.perf_counter()
    result = ejnet(*arguments)
    return time.perf_counter() - began, result


def _dialled() -> int:
    """Connections that the whole machine has opened."""
    return int(
        [line for line in Path("/proc/net/snmp").read_text().splitlines() if line.startswith("Tcp:")][1].split()[5]
    )


def _parent(pid: int) -> int:
    return int(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[1])


def _interpreters_kib(workers: int) -> int:
    """The same processes around a network of next to no nodes."""
    pids = ejnet("up", "1+2rho" if workers <= 7 else "6+7rho", "--workers", str(workers))["pids"]
    try:
        return resident_kib(pids)
    finally:
        ejnet("down")


def _one_life(alpha: str) -> dict[str, float]:
    dialled = _dialled()
    up, status = _timed("up", alpha)
    dialled = _dialled() - dialled
    try:
        nodes, pids = status["nodes"]["up"], status["pids"]
        memory = resident_kib(pids)
        forking = cpu_seconds([_parent(pid) for pid in pids[1:2]])
        before = cpu_seconds(pids)
        time.sleep(_IDLE)
        idle = (cpu_seconds(pids) - before) / _IDLE
        ejnet("kill", "1", "rho", "-1+rho", "-rho", "1-rho")
        send = median(_timed("send", "0", "2-3rho", "hello")[0] for _ in range(3))  # exits 1 unless delivered
    finally:
        down, _ = _timed("down")
    if status["links"]["down"] or any(Path(f"/proc/{pid}").exists() for pid in pids[1:]):
        raise SystemExit(f"{alpha} came up without some links, or left a worker behind")
    memory -= _interpreters_kib(status["workers"])
    return {
        "nodes": nodes,
        "workers": status["workers"],
        "up, s": up,
        "up, ms a node": up * 1000 / nodes,
        "processor, ms a node": (before + forking) * 1000 / nodes,
        "dials a link": dialled / status["links"]["up"],
        "KiB a node": memory / nodes,
        "idle, % of a core": idle * 100,
        "send, s": send,
        "down, s": down,
    }


def measure(rounds: int) -> None:
    with tempfile.TemporaryDirectory() as os.environ["EJNET_HOME"]:
        lives = {alpha: [_one_life(alpha) for _ in range(rounds)] for alpha in ALPHAS}
        lives[_LARGEST] = [_one_life(_LARGEST)]  # once: it takes minutes
    keys = list(lives[ALPHAS[0]][0])
    rows = (
        [alpha, *(f"{round(median(life[key] for life in each), 3):g}" for key in keys)] for alpha, each in lives.items()
    )
    say_table(["alpha", *keys], rows)
