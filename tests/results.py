"""Reading a result folder with nothing but the standard library, and checking it against itself."""

import csv
import itertools
import json
import math
from collections import Counter


def rows(folder):
    with (folder / "messages.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def events(folder, kind):
    return [e for e in map(json.loads, (folder / "events.jsonl").read_text().splitlines()) if e["event"] == kind]


def checked_summary(folder):
    """The summary, once every count and percentile in it has been worked out again from messages.csv."""
    summary, every = json.loads((folder / "summary.json").read_text()), rows(folder)
    every = [row for row in every if row.get("warmup") != "1"]
    assert summary["format"] == 1
    assert (folder / "report.html").is_file()
    _check(summary, every)
    by_block = {number: list(own) for number, own in itertools.groupby(every, key=lambda row: int(row["block"]))}
    for number, block in enumerate(summary["traffic"], 1):
        _check(block, by_block.get(number, []))
    return summary


def _check(figures, rows):
    outcomes = Counter(row["outcome"] for row in rows)
    assert figures["sent"] == len(rows) == figures["delivered"] + figures["failed"] + figures["excused"]
    assert len({(row["block"], row["number"]) for row in rows}) == len(rows)
    assert all(figures[outcome] == outcomes[outcome] for outcome in ("delivered", "failed", "excused"))
    assert figures["reasons"] == Counter(row["reason"] for row in rows if row["outcome"] == "failed")
    assert all(int(row["receipts"]) for row in rows if row["outcome"] == "delivered")
    latencies = sorted(float(row["latency_ms"]) for row in rows if row["confirmed"] == "1")
    assert figures["confirmed"] == len(latencies)
    if latencies:
        for name, percent in ("p50", 50), ("p90", 90), ("p99", 99), ("max", 100):
            assert figures["latency_ms"][name] == latencies[math.ceil(len(latencies) * percent / 100) - 1]
        assert figures["latency_ms"]["min"] == latencies[0]
        assert math.isclose(figures["latency_ms"]["mean"], sum(latencies) / len(latencies), abs_tol=0.001)
