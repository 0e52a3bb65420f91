"""Virtual time, through the whole of `ejnet run`: against SimPy, when idle, and on a very large network."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.running import Cost, cost_of_scenario, say_ratios, turn_about
from launcher.cli.output import say_table

_LARGE = "183+184rho"
_AS_IN_SIMPY = [{"action": "shape", "rate": "100mbit"}]
_CRASHES = [{"action": "kill", "random": 5}]


def _run(alpha: str, traffic: dict[str, object], **more: object) -> Cost:
    return cost_of_scenario(alpha=alpha, clock="virtual", traffic=[{"mode": "single", **traffic}], **more)


def _simpy(window: int, count: int) -> float:
    script = str(Path(__file__).with_name("simpy_relay.py"))
    return float(subprocess.check_output([sys.executable, script, "5", str(window), str(count)]))


def _ours(window: int, count: int, faults: list[dict[str, str]]) -> float:
    cost = _run("5+6rho", {"window": window, "count": count}, fault=faults)
    return float(cost.summary["confirmed"] / cost.processor)


def _frames(cost: Cost) -> int:
    return int(cost.summary["traffic"][0]["frames"] + cost.summary["reply_frames"])


def _added(less: Cost, more: Cost) -> float:
    """Processor microseconds for each further frame on a link."""
    return (more.processor - less.processor) / (_frames(more) - _frames(less)) * 1e6


def _scale() -> dict[str, float]:
    """The rate is prime to the hop time, so that frames do not share packets."""

    def run(alpha: str, count: int, **keys: object) -> Cost:
        return _run(alpha, {"mode": "failover", "rate": 997, "count": count, **keys}, fault=_CRASHES)

    large = run(_LARGE, 10_000)
    hop = _added(run(_LARGE, 1), large)
    small = run("5+6rho", 100_000)
    whole, bare = _added(run("5+6rho", 1), small), _added(run("5+6rho", 100_000, pattern="neighbour"), small)
    return {
        f"{_LARGE}, 10,000 messages past five crashes: seconds": large.wall,
        "its peak memory: MiB": large.peak_mib,
        "a hop there: us": hop,
        "a hop on 91 nodes, with the same traffic: us": whole,
        "  ratio": hop / whole,
        "a hop on 91 nodes, less the work at a message's ends: us": bare,
        "  ratio to that": hop / bare,
    }


def measure_against_simpy(rounds: int) -> None:
    contenders, ratios = {}, []
    for window in 64, 256, 4096:
        simpy, shaped, bare = (f"{name}, {window:,} in flight" for name in ("SimPy", "ejnet", "ejnet, unshaped"))
        contenders[simpy] = partial(_simpy, window, 30_000)
        contenders[shaped] = partial(_ours, window, 200_000, _AS_IN_SIMPY)
        contenders[bare] = partial(_ours, window, 200_000, [])
        ratios += [(shaped, simpy, 1.7, 2.5), (bare, simpy, 2, 4)]
    say_ratios(turn_about(contenders, rounds), ratios)


def measure(rounds: int) -> None:
    hours = {
        "one message, and no wait": lambda: _run("4+5rho", {"count": 1}).wall,
        "one message, and an idle hour": lambda: _run("4+5rho", {"count": 1}, duration="1h").wall,
        "an hour at one message a second": lambda: _run("4+5rho", {"rate": 1, "duration": "1h"}).wall,
    }
    say_table(["61 nodes", "seconds"], ([name, f"{median(s):.2f}"] for name, s in turn_about(hours, rounds).items()))

    scales = [_scale() for _ in range(rounds)]
    print()
    say_table(["scale", "median"], ([name, f"{median(s[name] for s in scales):,.2f}"] for name in scales[0]))
