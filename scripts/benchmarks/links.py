"""Whether shaped links do what they are told."""

from statistics import median

from benchmarks.running import run_scenario
from launcher.cli.output import say_table

_RATE = 1_000_000


def _round_trip_a_hop(hops: int) -> float:
    traffic = {"pattern": "pair", "source": 0, "destination": hops, "mode": "single", "rate": 20, "count": 20}
    summary = run_scenario(alpha="4+5rho", traffic=[traffic], fault=[{"action": "shape", "delay": "20ms"}])
    return float(summary["latency_ms"]["p50"] / summary["hops"]["mean"])


def _goodput(size: int) -> float:
    count = 2 * _RATE // size
    traffic = {"pattern": "pair", "source": 0, "destination": 2, "mode": "single", "size": size, "count": count}
    limit = {"action": "shape", "links": [[1, 2]], "rate": _RATE}
    summary = run_scenario(alpha="4+5rho", traffic=[traffic], fault=[limit])
    return float(summary["delivered"] * size / summary["seconds"])


def measure(rounds: int) -> None:
    checks = [
        ("20 ms a link, 1 hop: round trip, ms a hop", 40, _round_trip_a_hop, 1),
        ("20 ms a link, 4 hops: round trip, ms a hop", 40, _round_trip_a_hop, 4),
        ("1 MB/s, messages of 2 kB: payload bytes/s", _RATE, _goodput, 2000),
        ("1 MB/s, one message of 2 MB: payload bytes/s", _RATE, _goodput, 2_000_000),
    ]
    rows = []
    for name, wanted, check, argument in checks:
        measured = median(check(argument) for _ in range(rounds))
        rows.append([name, f"{wanted:,}", f"{measured:,.1f}", f"{measured / wanted - 1:+.1%}"])
    say_table(["check", "set", "measured", "off by"], rows)
