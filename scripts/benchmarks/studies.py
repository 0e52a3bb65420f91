"""configs/dead-nodes.toml on two cores, on one, and live; and whether the launcher grows with the runs."""

from pathlib import Path
from statistics import median

from benchmarks.running import cost_of, turn_about
from launcher.cli.output import say_table

_STUDY = Path(__file__).parents[2] / "configs/dead-nodes.toml"
_TINY = "--set", "traffic.count=1", "--set", "alpha=2+3rho"


def measure(rounds: int) -> None:
    ways = {"two jobs": ("--jobs", 2), "one job": ("--jobs", 1), "live": ("--clock", "real")}
    seconds = turn_about(
        {name: lambda more=more: cost_of("study", _STUDY, *more).wall for name, more in ways.items()}, rounds
    )
    rows = (
        [name, f"{median(own):.1f}", f"{median(a / b for a, b in zip(own, seconds['two jobs'], strict=True)):.2f}"]
        for name, own in seconds.items()
    )
    say_table(["160 runs", "seconds", "against two jobs"], rows)
    print()
    costs = (cost_of("study", _STUDY, *_TINY, "--set", f"repeat={repeat}") for repeat in (2, 100))
    say_table(["tiny runs", "peak MiB"], ([f"{cost.summary['runs']:,}", f"{cost.peak_mib:.1f}"] for cost in costs))
