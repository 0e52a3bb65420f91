"""node.now, node.record, the history, and what a verdict says it did not see."""

import json
import shutil

import pytest
import trio

import launcher
from launcher import ProgramError, open_cluster, simulate
from launcher.workers.program_recorder import HistoryBound
from playing import everywhere, strike
from shell import ROOT

RECORDER = """
import trio
async def main(node):
    log = [node.life]
    node.record("began", log=log, raw=b"\\xff")
    log.append("changed later")
    await trio.sleep(0.05)
    return node.now
"""
RESTART = strike("kill", 0, at=1, duration=0.5)


@pytest.fixture
def run(play, tmp_path):
    def run(text, **keys):
        (tmp_path / "app.py").write_text(text)
        return play(alpha="1+2rho", app="app.py", **keys)

    return run


def test_the_history_has_every_life_in_time_order(run):
    history = launcher.read_result(run(RECORDER, fault=[RESTART]).folder).history()
    raw = {"base64": "/w=="}
    assert [record for record in history if record["node"] == "0"] == [
        {"at": 0, "node": "0", "life": 0, "kind": "began", "log": [0], "raw": raw},
        {"at": 0.05, "node": "0", "life": 0, "kind": "returned", "value": 0.05},
        {"at": 1.5, "node": "0", "life": 1, "kind": "began", "log": [1], "raw": raw},
        {"at": 1.55, "node": "0", "life": 1, "kind": "returned", "value": 1.55},
    ]
    assert [record["at"] for record in history] == [0] * 7 + [0.05] * 7 + [1.5, 1.55]


async def test_live_nodes_share_one_clock_that_starts_with_the_programs(anywhere, tmp_path):
    (tmp_path / "app.py").write_text(RECORDER)
    async with open_cluster("1+2rho", app=tmp_path / "app.py", start=False, **anywhere) as net:
        await trio.sleep(0.3)
        began = trio.current_time()
        await net.start()
        await net.results()
        first = trio.current_time() - began
        await net.kill(net.nodes[1:])
        await net.revive()
        await net.results()
        history, last = await net.history(), trio.current_time() - began
    assert [record["at"] for record in history] == sorted(record["at"] for record in history) and len(history) == 26
    assert all(0 <= r["at"] <= first if r["life"] == 0 else first - 0.01 <= r["at"] <= last for r in history)
    assert history[0]["raw"] == b"\xff"


def test_a_background_cluster_gives_its_history(shell, monkeypatch):
    monkeypatch.setenv("EJNET_HOME", str(shell.home))
    (shell.folder / "app.py").write_text("async def main(node):\n    node.record('seen', pairs={(1, 2): b'x'})")
    with launcher.up("1+2rho", app=shell.folder / "app.py") as net:
        net.results()
        assert [record["pairs"] for record in net.history() if record["kind"] == "seen"] == [{(1, 2): b"x"}] * 7


@pytest.mark.parametrize(
    ("kind", "fields", "words"),
    [(3, {}, "kind"), ("returned", {}, "kind"), ("a", {"node": 1}, "its own node"), ("a", {"b": {1}}, "cannot pack")],
)
def test_a_bad_record_is_the_programs_error(kind, fields, words):
    async def program(node):
        node.record(kind, **fields)

    async def main():
        async with open_cluster("1+2rho", app=program) as net:
            await net.results()

    with pytest.raises(ProgramError, match=words):
        simulate(main)


SERVER = """
async def main(node):
    node.record("up")
    await anext(node)
def check(results, history):
    return {"results": len(results), "ups": len(history)}
"""


def test_a_check_of_the_history_judges_servers_that_never_return(run):
    played = run(SERVER, fault=[RESTART], expect={"check": "app.py"})
    assert (played["status"], played["warnings"]) == ("passed", [])
    assert played["programs"]["metrics"] == {"results": 0, "ups": 8}
    silent = run(SERVER.replace('node.record("up")', "pass"), expect={"check": "app.py"})
    assert "the check saw nothing" in silent["warnings"][0]


def test_a_history_that_is_cut_short_passes_no_check(run, monkeypatch):
    monkeypatch.setattr(HistoryBound, "RECORDS", 5)
    played = run(SERVER, expect={"check": "app.py"})
    assert (played["status"], played["programs"]["records"]) == ("failed", 5)
    assert "incomplete" in played["expectations"][0]["detail"] and "incomplete" in played["warnings"][0]


@pytest.mark.parametrize(
    ("first", "expect", "arguments", "warned"),
    [
        ("A", {"agree": True}, "results", True),
        ("B", {"agree": True}, "results", False),
        ("A", {"check": "app.py"}, "results", True),
        ("A", {"check": "app.py"}, "results, limit=3", True),
        ("A", {"check": "app.py"}, "results, history", False),
    ],
)
def test_a_verdict_names_the_results_that_a_crash_erased(run, first, expect, arguments, warned):
    text = f"async def main(node):\n    return '{first}' if (node.address, node.life) == ('0', 0) else 'B'\n"
    played = run(f"{text}def check({arguments}):\n    pass", fault=[RESTART], expect=expect)
    assert played["status"] == "passed"
    assert ["node 0 returned 'A' in life 0" in warning for warning in played["warnings"]] == [True] * warned


def test_a_check_says_whom_it_did_not_see_and_where_it_failed(run, shell):
    text = "async def main(node):\n    return node.address == '0' or await anext(node)\ndef check(results):\n"
    (warning,) = run(f"{text}    pass", expect={"check": "app.py"})["warnings"]
    assert "1 of the 7 live nodes" in warning and "app.py:2" in warning
    failed = run(f"{text}    import pytest\n    pytest.fail('two\\nlines')", expect={"check": "app.py"})
    assert "Failed: two (at app.py:5)" in shell.run("report", failed.folder).stdout


def test_sends_that_the_end_cuts_off_are_not_failures(run):
    text = "async def main(node):\n    node.post(node.neighbours[0], '')\n    await node.send(node.neighbours[0], '')"
    counts = run(text, duration=0.1, fault=[everywhere(delay=1)])["programs"]["messages"]
    assert (counts["sent"], counts["confirmed"], counts["failed"], counts["cut_off"]) == (14, 7, 0, 7)


@pytest.mark.parametrize(
    ("value", "kept"),
    [
        ("functools.reduce(lambda inner, _: {'a': inner}, range(500), 0)", True),
        ("functools.reduce(lambda inner, _: [inner], range(1000), 0)", False),
        ("{functools.reduce(lambda inner, _: (inner,), range(500), 0): 0}", None),
        ("type('Odd', (dict,), {'items': lambda self: 1 / 0})(a=1)", False),
        ("{type('Key', (dict,), {'__hash__': lambda self: 0})(): 1}", False),
        ("{1: float('nan'), None: b'', 2.5: 2**63}", True),
    ],
)
def test_no_result_costs_a_run_its_summary(run, value, kept):
    text = f"import functools\nasync def main(node):\n    return {value}\ndef check(results, history):\n    pass"
    played = run(text, expect={"agree": True, "check": "app.py"})
    passed = played["status"] == "passed"
    assert (passed or "has no result" in played["errors"][0]) and kept in (passed, None)


def test_a_checks_huge_number_fails_only_the_check(run):
    played = run(
        "async def main(node):\n    pass\ndef check(results):\n    return {'a': 10**400}", expect={"check": "app.py"}
    )
    assert "finite numbers" in played["expectations"][0]["detail"]


def test_a_stored_run_with_a_history_opens_whole_and_fails_again(shell):
    stored = shutil.copytree(ROOT / "tests/data/history-1", shell.folder / "stored")
    assert json.loads((stored / "summary.json").read_text()).items() <= shell.json("report", stored).items()
    elected = {record["leader"] for record in launcher.read_result(stored).history() if record["kind"] == "elected"}
    assert elected == {"-1", "1"}
    assert "were both elected" in shell.run("run", stored / "scenario.toml", "--out", "again", code=1).stdout
