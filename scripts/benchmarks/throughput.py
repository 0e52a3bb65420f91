"""Acknowledged messages a second: uniform pairs, 64 bytes, through `ejnet run` with its records on."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.running import run_scenario, say_ratios, turn_about


def yardstick(kind: str, window: int, count: int) -> float:
    relay = str(Path(__file__).with_name("relay.py"))
    return float(subprocess.check_output([sys.executable, relay, kind, "5", str(window), str(count)]))


def ours(alpha: str, mode: str, window: int, count: int, workers: int = 1) -> float:
    traffic = {"pattern": "uniform", "mode": mode, "size": 64, "window": window, "count": count}
    summary = run_scenario(alpha=alpha, workers=workers, traffic=[traffic])
    return float(summary["confirmed"] / summary["seconds"])


CONTENDERS = {
    "plain, 4,096 in flight": partial(yardstick, "plain", 4096, 16_000),
    "ejnet, 4,096 in flight": partial(ours, "5+6rho", "single", 4096, 200_000),
    "bare, 4,096 in flight": partial(yardstick, "bare", 4096, 200_000),
    "plain, 1 in flight": partial(yardstick, "plain", 1, 5000),
    "ejnet, 1 in flight": partial(ours, "5+6rho", "single", 1, 10_000),
    "9+10rho, one worker": partial(ours, "9+10rho", "single", 16_384, 200_000),
    "9+10rho, two workers": partial(ours, "9+10rho", "single", 16_384, 200_000, 2),
    "redundant": partial(ours, "5+6rho", "redundant", 4096, 60_000),
    "secure": partial(ours, "5+6rho", "secure", 4096, 60_000),
}

RATIOS = [
    ("ejnet, 4,096 in flight", "plain, 4,096 in flight", 8, 20),
    ("ejnet, 4,096 in flight", "bare, 4,096 in flight", 0.5, 1),
    ("ejnet, 1 in flight", "plain, 1 in flight", 1.7, 3),
    ("9+10rho, two workers", "9+10rho, one worker", 1.5, 1.9),
    ("secure", "redundant", 0.6, 0.9),
]


def measure(rounds: int) -> None:
    say_ratios(turn_about(CONTENDERS, rounds), RATIOS)
