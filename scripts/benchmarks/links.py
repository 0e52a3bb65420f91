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


def _long_link(clock: str) -> float:
    traffic = {"pattern": "pair", "source": 0, "destination": 1, "mode": "single", "size": "32MB", "count": 1}
    shape = {"action": "shape", "links": [[0, 1]], "rate": "100mbit", "delay": "250ms"}
    return float(32 * 8 / run_scenario(alpha="1+2rho", clock=clock, traffic=[traffic], fault=[shape])["seconds"])


def measure(rounds: int) -> None:
    checks = [
        ("20 ms a link, 1 hop: round trip, ms a hop", 40, _round_trip_a_hop, 1),
        ("20 ms a link, 4 hops: round trip, ms a hop", 40, _round_trip_a_hop, 4),
        ("1 MB/s, messages of 2 kB: payload bytes/s", _RATE, _goodput, 2000),
        ("1 MB/s, one message of 2 MB: payload bytes/s", _RATE, _goodput, 2_000_000),
        ("32 MB at 100 Mbit/s, 250 ms each way, live: Mbit/s", 100, _long_link, "real"),
        ("the same in virtual time", 100, _long_link, "virtual"),
    ]
    rows = []
    for name, wanted, check, argument in checks:
        measured = median(check(argument) for _ in range(rounds))
        rows.append([name, f"{wanted:,}", f"{measured:,.1f}", f"{measured / wanted - 1:+.1%}"])
    say_table(["check", "set", "measured", "off by"], rows)
