"""Acknowledged messages a second: uniform pairs, 64 bytes, through `ejnet run` with its records on."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.running import cost_of_scenario, run_scenario, say_ratios, turn_about
from launcher.cli.output import say_table


def yardstick(kind: str, window: int, count: int) -> float:
    relay = str(Path(__file__).with_name("relay.py"))
    return float(subprocess.check_output([sys.executable, relay, kind, "5", str(window), str(count)]))


def ours(alpha: str, mode: str, window: int, count: int, workers: int = 1, encrypt: bool = False) -> float:
    traffic = {"pattern": "uniform", "mode": mode, "size": 64, "window": window, "count": count}
    summary = run_scenario(alpha=alpha, workers=workers, encrypt=encrypt, traffic=[traffic])
    return float(summary["confirmed"] / summary["seconds"])


def per_processor_second(mode: str) -> float:
    block = {"pattern": "uniform", "mode": mode, "size": 64, "window": 4096, "count": 200_000}
    return 200_000 / cost_of_scenario(alpha="5+6rho", workers=1, traffic=[block]).processor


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
    "single, a processor second": partial(per_processor_second, "single"),
    "adaptive, a processor second": partial(per_processor_second, "adaptive"),
}

RATIOS = [
    ("ejnet, 4,096 in flight", "plain, 4,096 in flight", 8, 20),
    ("ejnet, 4,096 in flight", "bare, 4,096 in flight", 0.5, 1),
    ("ejnet, 1 in flight", "plain, 1 in flight", 1.7, 3),
    ("9+10rho, two workers", "9+10rho, one worker", 1.5, 1.9),
    ("secure", "redundant", 0.6, 0.9),
    ("adaptive, a processor second", "single, a processor second", 0.4, 0.7),
]


def measure_encryption(rounds: int) -> None:
    def large(encrypt: bool) -> float:
        traffic = {"pattern": "pair", "source": 0, "destination": 3, "mode": "single", "size": "64MiB", "count": 1}
        return float(1 / run_scenario(alpha="4+5rho", encrypt=encrypt, traffic=[traffic])["seconds"])

    cases = {
        "4,096 in flight": lambda encrypt: ours("5+6rho", "single", 4096, 60_000, encrypt=encrypt),
        "1 in flight": lambda encrypt: ours("5+6rho", "single", 1, 5000, encrypt=encrypt),
        "one message of 64 MiB": large,
        "a launch of 1,027 nodes": lambda encrypt: (
            1 / cost_of_scenario(alpha="18+19rho", encrypt=encrypt, traffic=[{"count": 1}]).wall
        ),
    }
    rows = []
    for name, case in cases.items():
        ratios = [case(True) / case(False) for _ in range(rounds)]
        rows.append([name, f"{median(ratios):.2f}", f"{min(ratios):.2f} to {max(ratios):.2f}"])
    say_table(["speed with TLS", "against none", "range"], rows)


def measure(rounds: int) -> None:
    say_ratios(turn_about(CONTENDERS, rounds), RATIOS)
