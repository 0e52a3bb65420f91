"""Virtual time, through the whole of `ejnet run`: against SimPy, when idle, and on a very large network."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.running import Cost, cost_of_scenario, say_ratios, turn_about
from launcher.cli.output import say_table

_LARGE = "183+184rho"
_CRASHES = [{"action": "kill", "random": 5}]


def _run(alpha: str, traffic: dict[str, object], **more: object) -> Cost:
    return cost_of_scenario(alpha=alpha, clock="virtual", traffic=[{"mode": "single", **traffic}], **more)


def _simpy(window: int, count: int) -> float:
    script = str(Path(__file__).with_name("simpy_relay.py"))
    return float(subprocess.check_output([sys.executable, script, "5", str(window), str(count)]))


def _ours(window: int, count: int) -> float:
    cost = _run("5+6rho", {"window": window, "count": count})
    return float(cost.summary["confirmed"] / cost.processor)


def _hop(alpha: str, count: int) -> tuple[float, Cost]:
    """Microseconds for each frame on a link: what the messages add to a run of the same network with one."""
    few, many = (
        _run(alpha, {"mode": "failover", "rate": 997, "count": number}, fault=_CRASHES) for number in (1, count)
    )
    frames = many.summary["traffic"][0]["frames"] + many.summary["reply_frames"]
    return (many.processor - few.processor) / frames * 1e6, many


def measure(rounds: int) -> None:
    contenders = {}
    for window in 4096, 64:
        contenders[f"SimPy, {window:,} in flight"] = partial(_simpy, window, 20_000)
        contenders[f"ejnet, {window:,} in flight"] = partial(_ours, window, 200_000)
    names = list(contenders)
    say_ratios(turn_about(contenders, rounds), [(names[1], names[0], 2, 4), (names[3], names[2], 2, 4)])

    hours = {
        "one message, and no wait": lambda: _run("4+5rho", {"count": 1}).wall,
        "one message, and an idle hour": lambda: _run("4+5rho", {"count": 1}, duration="1h").wall,
        "an hour at one message a second": lambda: _run("4+5rho", {"rate": 1, "duration": "1h"}).wall,
    }
    print()
    say_table(["61 nodes", "seconds"], ([name, f"{median(s):.2f}"] for name, s in turn_about(hours, rounds).items()))

    pairs = [(_hop("5+6rho", 100_000)[0], *_hop(_LARGE, 10_000)) for _ in range(rounds)]
    print()
    say_table(
        ["alpha", "seconds", "peak MiB", "us a hop", "on 91 nodes", "ratio (at most 2)"],
        [
            [
                _LARGE,
                f"{median(cost.wall for _, _, cost in pairs):.1f}",
                f"{max(cost.peak_mib for _, _, cost in pairs):,.0f}",
                f"{median(large for _, large, _ in pairs):.1f}",
                f"{median(small for small, _, _ in pairs):.1f}",
                f"{median(large / small for small, large, _ in pairs):.2f}",
            ]
        ],
    )
