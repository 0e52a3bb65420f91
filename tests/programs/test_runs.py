"""Programs in scenarios: how they end, what is expected of them, and what is kept."""

import csv
import json
import shutil
import textwrap

import pytest

import launcher
from launcher import InputError
from playing import pair, strike
from shell import ROOT


@pytest.fixture
def run(play, tmp_path):
    def run(body, *traffic, more="", **top):
        body = textwrap.indent(textwrap.dedent(body).strip(), "    ")
        (tmp_path / "app.py").write_text(f"import os, sys, trio\nasync def main(node):\n{body}\n{more}")
        return play(*traffic, app="app.py", alpha="1+2rho", **top)

    return run


def states(played):
    return [played["programs"][state] for state in ("returned", "raised", "waiting", "running", "killed")]


MIXED = """
    if node.address == "0":
        await node.send("1", {"a": 1}, "single")
        node.post("-1", "=SUM(1)", "single")
        return {1: b"\\xff", "nan": float("nan")}
    if node.address == "1":
        return (await anext(node)).value
    if node.address == "rho":
        raise ValueError
    if node.address == "-rho":
        await trio.sleep(99)
    await trio.Event().wait()
"""


def test_every_program_is_accounted_for(run):
    played = run(MIXED, fault=[strike("kill", -1)], duration=1, expect={"returned": 0.5})
    assert played["programs"] == {
        "returned": 2, "raised": 1, "waiting": 2, "running": 1, "killed": 1,
        "unfinished": [
            {"state": "waiting", "where": "app.py:13", "nodes": ["-1+rho", "1-rho"]},
            {"state": "running", "where": "app.py:12", "nodes": ["-rho"]},
        ],
        "messages": {"sent": 2, "confirmed": 1, "failed": 1, "read": 1, "bytes": 4 + 7, "frames": 1, "cut_off": 0},
        "share_returned": 2 / 6, "metrics": {}, "records": 2,
    }  # fmt: skip
    assert played["expectations"][0]["met"] is False
    returned = {"0": {"1": {"base64": "/w=="}, "nan": None}, "1": {"a": 1}}
    assert json.loads((played.folder / "programs.json").read_text()) == returned
    with (played.folder / "exchanges.csv").open() as file:
        assert [row[:7] for row in csv.reader(file)][1:] == [
            ["0.000000", "send", "0", "1", "1", "4", "{'a': 1}"],
            ["0.001000", "read", "1", "0", "1", "4", ""],
            ["0.002000", "send", "0", "-1", "2", "7", "'=SUM(1)"],
        ]


@pytest.mark.parametrize("clock", ["virtual", "real"])
def test_a_pending_timer_counts_as_work_also_in_a_nursery(run, clock):
    body = """
        async def detector():
            with trio.move_on_after(0.3):
                await anext(node)
            raise RuntimeError("no heartbeat")
        async with trio.open_nursery() as nursery:
            nursery.start_soon(detector)
    """
    played = run(body, clock=clock)
    assert (played["status"], states(played)) == ("failed", [0, 7, 0, 0, 0])
    assert played["errors"][0].endswith("RuntimeError: no heartbeat\n") and "Group" not in played["errors"][0]


@pytest.mark.parametrize("clock", ["virtual", "real"])
def test_a_deadlock_is_reported_with_where_each_node_waits(run, clock):
    body = """
        if node.address == "0":
            await trio.Event().wait()
        await anext(node)
    """
    played = run(body, clock=clock)
    assert played["duration"] < 5 and states(played) == [0, 0, 7, 0, 0]
    assert "deadlock" in played["warnings"][-1] and "node 0 at app.py:4; node 1, " in played["warnings"][-1]
    assert ">deadlocked<" in (played.folder / "report.html").read_text()
    assert run(body, expect={"returned": 1})["status"] == "failed"


def test_programs_stop_at_the_duration_whatever_the_traffic_does(run):
    body = "while True:\n    node.log('tick')\n    await trio.sleep(0.4)"
    played = run(body, pair(start=4, rate=1), fault=[strike("kill", -1, at=2, duration=1)], duration=1)
    assert (max(event["at"] for event in played.events("log")), played["delivered"]) == (0.8, 1)
    assert (states(played), played["warnings"]) == ([0, 0, 0, 7, 0], [])


@pytest.mark.parametrize(
    ("body", "observed"),
    [("return {'b': 1, 'a': 2} if node.address == '0' else {'a': 2, 'b': 1}", 1), ("return node.address == '0'", 6 / 7),
     ("node.address == '0' and await anext(node)", 6 / 7), ("await anext(node)", None)],
)  # fmt: skip
def test_agreement_needs_every_live_node(run, body, observed):
    (verdict,) = run(body, expect={"agree": True})["expectations"]
    assert (verdict["observed"], verdict["met"]) == (observed, observed == 1)


@pytest.mark.parametrize(
    ("check", "metrics", "detail"),
    [
        ("return {'total': sum(results.values())}", {"total": 21}, None),
        ("results.clear()", {}, None),
        ("assert len(results) == 8, 'one short'", {}, "AssertionError: one short"),
        ("os._exit(0)", {}, "os._exit(0)"),
        ("return False", {}, "fail by raising"),
        ("return {'total': float('nan')}", {}, "finite numbers"),
    ],
)
def test_a_check_is_given_the_results(run, check, metrics, detail):
    more = f"def check(results):\n    {check}"
    played = run("return node.params['n']", more=more, params={"n": 3}, expect={"check": "app.py:check"})
    (verdict,) = played["expectations"]
    assert (played["programs"]["metrics"], verdict["met"]) == (metrics, detail is None)
    assert (detail or "") in verdict.get("detail", "") and len(launcher.read_result(played.folder).results()) == 7


def test_a_result_that_cannot_be_packed_fails_only_a_run_that_expects_results(run):
    assert "cannot pack" in run("return {1}")["warnings"][0]
    assert "cannot pack" in run("return {1}", expect={"returned": 0})["errors"][0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"expect": {"agree": False}}, "leave it out"),
        ({"expect": {"check": "app.py:main"}}, "no plain function 'main'"),
        ({"expect": {"check": "nowhere.py"}}, "cannot read"),
        ({"expect": {"delivered": 1}}, "is about traffic"),
    ],
)
def test_expectations_that_make_no_sense_are_refused(run, keys, words):
    with pytest.raises(InputError, match=words):
        run("pass", **keys)


MISTAKES = {
    "exit in a task": "async def child(): sys.exit(0)",
    "interrupt in a task": "async def child(): raise KeyboardInterrupt",
    "hard exit": "async def child(): os._exit(0)",
    "hard exit in a thread": "async def child(): await trio.to_thread.run_sync(os._exit, 0)",
    "a BaseException": "async def child(): raise GeneratorExit",
    "while being killed": "async def child():\n    try: await trio.sleep_forever()\n    finally: 1 / 0",
    "under a shield": "async def child():\n    try:\n        with trio.CancelScope(shield=True):"
    " await trio.sleep_forever()\n    finally: 1 / 0",
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_programs_mistake_fails_the_run_and_spares_the_network(run, mistake):
    body = """
        async with trio.open_nursery() as nursery:
            nursery.start_soon(child if node.address in ("rho", "-1") else trio.sleep_forever)
            await anext(node)
    """
    played = run(body, pair(start=2), more=MISTAKES[mistake], fault=[strike("kill", "rho", at=1)])
    assert (played["status"], played["delivered"]) == ("failed", 1)
    assert sorted(event["node"] for event in played.events("error")) == ["-1", "rho"]


def test_a_study_finds_the_forgetful_election_and_its_command_replays_it(tmp_path, shell):
    few = {"repeat": 12}
    assert launcher.study(ROOT / "configs/election.toml", out=tmp_path / "sound", set=few).summary["status"] == "passed"
    failure = launcher.study(ROOT / "configs/election-bug.toml", out=tmp_path / "bug", set=few).summary["failures"][0]
    assert failure["why"].startswith("agree at least 1.0")
    shell.run(*failure["command"].split()[1:], "--out", "replay", code=1)
    for name in "exchanges.csv", "events.jsonl", "programs.json", "summary.json":
        assert (tmp_path / "replay" / name).read_bytes() == (tmp_path / "bug" / failure["scenario"]).with_name(
            name
        ).read_bytes()
    assert len(set(launcher.read_result(tmp_path / "replay").results().values())) == 2


def test_a_stored_run_with_programs_opens_whole_and_runs_again(shell):
    stored = shutil.copytree(ROOT / "tests/data/programs-1", shell.folder / "stored")
    summary = json.loads((stored / "summary.json").read_text())
    assert summary.items() <= shell.json("report", stored).items()
    assert "Who told whom" in (stored / "report.html").read_text()
    assert launcher.run(stored / "scenario.toml", out=shell.folder / "again").summary["status"] == "passed"
