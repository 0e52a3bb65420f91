"""Running ejnet's commands, and reading what the system says of its processes."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import tomli_w

from launcher.cli.output import say_table

EJNET = str(Path(sys.executable).with_name("ejnet"))


def ejnet(*arguments: str) -> Any:
    done = subprocess.run([EJNET, *arguments, "--json"], capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"ejnet {' '.join(arguments)} exited {done.returncode}:\n{done.stdout}{done.stderr}")
    return json.loads(done.stdout)


class Cost(NamedTuple):
    summary: Any
    """What the command printed as JSON."""
    wall: float
    processor: float
    peak_mib: float


def cost_of(*arguments: object) -> Cost:
    """Of a whole command that writes a folder. The peak memory is that of its largest process."""
    with tempfile.TemporaryDirectory() as folder:
        said, warned = Path(folder, "said"), Path(folder, "warned")
        command = [EJNET, *map(str, arguments), "--out", f"{folder}/out", "--json"]
        began = time.perf_counter()
        with said.open("w") as output, warned.open("w") as errors:
            process = subprocess.Popen(command, stdout=output, stderr=errors)
            _, status, usage = os.wait4(process.pid, 0)
        wall, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise SystemExit(f"{' '.join(command)} failed:\n{said.read_text()}{warned.read_text()}")
        return Cost(json.loads(said.read_text()), wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def cost_of_scenario(**scenario: object) -> Cost:
    """For a run in which every message must arrive, once."""
    with tempfile.NamedTemporaryFile(suffix=".toml") as file:
        tomli_w.dump({"seed": 1, "expect": {"delivered": 1.0, "duplicates": 0}, **scenario}, file)
        file.flush()
        return cost_of("run", file.name)


def run_scenario(**scenario: object) -> Any:
    return cost_of_scenario(**scenario).summary


def turn_about(contenders: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, list[float]]:
    """Each round runs every contender once, so that a change in the machine's speed falls on all alike."""
    results: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            results[name].append(contender())
    return results


def say_ratios(rates: Mapping[str, list[float]], ratios: list[tuple[str, str, float, float]]) -> None:
    """Each of `ratios` names two contenders, a floor and an aim."""
    spreads = ([name, f"{median(v):,.0f}", f"{min(v):,.0f} to {max(v):,.0f}"] for name, v in rates.items())
    say_table(["run", "messages/s", "range"], spreads)
    print()
    rows = []
    for first, second, floor, aim in ratios:
        each = [a / b for a, b in zip(rates[first], rates[second], strict=True)]  # each from one round
        ratio = median(each)
        verdict = "aim met" if ratio >= aim else "floor met" if ratio >= floor else "MISSED"
        rows.append([first, second, f"{ratio:.2f}", f"{min(each):.2f} to {max(each):.2f}", floor, aim, verdict])
    say_table(["this", "against", "ratio", "range", "floor", "aim", ""], rows)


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
