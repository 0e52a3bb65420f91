"""runs.csv and points.csv, against figures worked out by hand."""

import csv
import io

import pytest

from launcher.experiments.results.summary_file import read_summary
from launcher.experiments.studies.plan import PlannedRun
from launcher.experiments.studies.tables import program_figures, write_tables
from playing import pair, shape, strike


def tabulate(*runs):
    summaries = [read_summary(run.folder)[0] for run in runs]
    files = io.StringIO(), io.StringIO()
    results = [(PlannedRun(0, {}, seed), summary) for seed, summary in enumerate(summaries)]
    write_tables(*files, [], list(program_figures(summaries[0], [])), results)
    return [list(csv.DictReader(file.getvalue().splitlines())) for file in files]


def figures(row):
    return {key: float(cell) for key, cell in list(row.items())[4:] if cell}


def test_every_metric_of_a_block(play):
    """Five messages to node 2, by a path of three hops. The last three are unconfirmed, cut off and excused."""
    faults = [
        shape(2, "1+rho", at=2, loss=1),
        shape(2, "2-rho", at=2, loss=1),
        shape(0, "rho", at=1, duration=1, delay="2ms"),
        shape(0, "1-rho", at=1, duration=1, delay="2ms"),
        strike("partition", 2, at=3),
        strike("kill", 2, at=4),
    ]
    tree = next(n for n in range(1, 7) if play(pair(2, tree=n))["hops"]["max"] == 3)
    run = play(pair(2, tree=tree, rate=1, count=5), fault=faults)
    ((row,), _) = tabulate(run)
    assert figures(row) == pytest.approx({
        "sent": 5, "delivered": 3, "failed": 1, "excused": 1, "confirmed": 2, "eligible": 4, "nodes": 37,
        "share_delivered": 3 / 4, "delivery_ratio": 3 / 4, "connected_ratio": 3 / 4, "saturated": 0,
        "offered_per_second": 1, "accepted_per_second": 3 / 5, "frames_per_message": (3 * 3 + 2 * 2) / 5,
        "latency_p50_ms": 6, "latency_p99_ms": 8, "one_way_mean_ms": 11 / 3, "one_way_p99_ms": 5,
        "hops_mean": 3, "hops_max": 3, "stretch_mean": 1.5, "stretch_max": 1.5,
        "busiest_link": 5 / ((13 + 3 + 3 + 1 + 2 + 2) / 222),
    })  # fmt: skip


def test_every_metric_of_programs(play, tmp_path):
    """Of seven nodes one is dead, one is frozen and one waits. Node 0 sends three messages, and one of them fails."""
    (tmp_path / "app.py").write_text(
        "import trio\nasync def main(node):\n    if node.address == '0':\n"
        "        for to in '1', '-1', 'rho':\n            await node.send(to, b'')\n"
        "    if node.address == '-1':\n        await trio.sleep_forever()\n"
        "def check(results):\n    return {'coverage': 7, 'sent': 8}\n"
    )
    faults = [strike("kill", "rho"), strike("freeze", "-rho", at=0.5)]
    run = play(fault=faults, alpha="1+2rho", app="app.py", duration=1, expect={"check": "app.py"})
    ((row,), _) = tabulate(run)
    assert (
        figures(row).items() >= {"share_returned": 4 / 5, "program_messages": 3, "coverage": 7, "check.sent": 8}.items()
    )


def test_points_gather_their_own_runs_and_say_which_are_missing(play):
    one, three = (read_summary(play(pair(hops)).folder)[0] for hops in (1, 3))
    outcomes = [(0, one), (0, "error"), (0, three), (1, "not played"), (2, three)]
    results = [(PlannedRun(n, {"key": [n, "a"]}, seed), result) for seed, (n, result) in enumerate(outcomes)]
    runs, points = io.StringIO(), io.StringIO()
    write_tables(runs, points, ["key"], [], results)
    assert "\r" not in runs.getvalue()
    runs, points = (list(csv.reader(file.getvalue().splitlines())) for file in (runs, points))
    assert [row[:5] for row in runs[1:3]] == [
        ['[0,"a"]', "0", "single", "passed", "runs/point-001-seed-0"],
        ['[0,"a"]', "1", "", "error", ""],
    ]
    assert (len(runs), len(set(map(len, runs))), set(map(len, points))) == (6, 1, {7})
    first, missing, last = (row[3:] for row in points if row[2] in ("hops_mean", ""))
    assert list(map(float, first)) == pytest.approx([2, 2, 2 - 12.7062047, 2 + 12.7062047])
    assert first[3] == "14.7062047362"
    assert (missing, last) == (["0", "", "", ""], ["1", "3", "", ""])
