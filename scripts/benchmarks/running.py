"""Running ejnet's commands, and reading what the system says of its processes."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import median
from typing import Any

import tomli_w

EJNET = str(Path(sys.executable).with_name("ejnet"))


def ejnet(*arguments: str) -> Any:
    done = subprocess.run([EJNET, *arguments, "--json"], capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"ejnet {' '.join(arguments)} exited {done.returncode}:\n{done.stdout}{done.stderr}")
    return json.loads(done.stdout)


def run_scenario(**scenario: object) -> Any:
    """The summary of a run in which every message must arrive, once."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.toml")
        path.write_text(tomli_w.dumps({"seed": 1, "expect": {"delivered": 1.0, "duplicates": 0}, **scenario}))
        return ejnet("run", str(path), "--out", f"{folder}/out")


def turn_about(contenders: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, list[float]]:
    """Each round runs every contender once, so that a change in the machine's speed falls on all alike."""
    results: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            results[name].append(contender())
    return results


def spread(values: list[float]) -> list[str]:
    return [f"{median(values):,.0f}", f"{min(values):,.0f} to {max(values):,.0f}"]


def resident_kib(pids: list[int]) -> int:
    if sys.platform != "linux":
        return sum(map(int, subprocess.check_output(["ps", "-o", "rss=", "-p", ",".join(map(str, pids))]).split()))
    pages = sum(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in pids)
    return pages * os.sysconf("SC_PAGE_SIZE") // 1024


def descriptors(pids: list[int]) -> int:
    folders = ["/dev/fd"] if sys.platform != "linux" else [f"/proc/{pid}/fd" for pid in pids]
    return sum(len(os.listdir(folder)) for folder in folders)


def cpu_seconds(pids: list[int]) -> float:
    return sum(int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) for pid in pids) / 1e9
