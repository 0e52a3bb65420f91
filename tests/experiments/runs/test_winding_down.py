"""What a run waits for once its traffic is over, and how its programs are counted then."""

import itertools
from types import SimpleNamespace

import pytest
import trio

from ejnode.maths.network import Network
from launcher.experiments.runs.player import ScenarioPlayer
from playing import pair, shape, strike, virtually


def test_copies_on_slow_hops_arrive_after_their_source_has_given_up(play):
    assert play(pair(3, timeout=0.1), hop_time=1)["delivered"] == 1


def test_a_node_that_is_due_to_thaw_gets_to_read_and_one_that_is_not_is_not_waited_for(play):
    traffic, hung = pair(rate=1, timeout=0.1), strike("freeze", 1)
    assert play(traffic, fault=[hung | {"duration": 2}, strike("freeze", 3)])["delivered"] == 1
    for more in [strike("tap", 3, duration=3)], []:
        run = play(traffic, fault=[hung, *more])
        assert (run["delivered"], run["warnings"]) == (0, []) and run["duration"] < 1


def test_faults_after_the_traffic_are_played_and_warned_of(play):
    run = play(pair(rate=1), fault=[strike("tap", 3, at=1), strike("kill", 3, at=2)])
    assert [event["at"] for event in run.events("fault")] == [1, 2]
    assert run["warnings"] == ["the traffic was over at 0.002 s, before some of the faults"]


def test_the_load_is_sampled_ever_less_often(play):
    times = play(pair(), duration=20).links()["times"]
    assert {round(after - before, 6) for before, after in itertools.pairwise(times[:-1])} <= {0.3, 0.4, 0.2, 0.1}
    assert 32 < len(times) <= 66


APP = """import trio
async def main(node):
    if node.address == "1":
        raise ValueError
    if node.address in ("-1", "rho"):
        await trio.sleep_forever() if node.address == "-1" else await trio.sleep(99)
"""


@pytest.mark.parametrize(("duration", "killed"), [({}, 1), ({"duration": 3.1}, 1), ({"duration": 2.9}, 2)])
def test_each_node_is_counted_once_as_it_stood_at_the_end(play, tmp_path, duration, killed):
    """Two nodes return and are killed. One of them is revived at 3 s, if the programs are still watched then."""
    (tmp_path / "app.py").write_text(APP)
    faults = [strike("kill", 0, at=1), strike("kill", "-rho", at=1, duration=2)]
    run = play(fault=faults, alpha="1+2rho", app="app.py", **duration)
    programs = run["programs"]
    assert (programs["killed"], programs["raised"]) == (killed, 1)
    assert (programs["returned"], programs["waiting"], programs["running"]) == (4 - killed, 1, 1)
    assert sorted(node for group in programs["unfinished"] for node in group["nodes"]) == ["-1", "rho"]


WORK = {
    "a timer": ("await trio.sleep(23)", []),
    "a message that is lost": ("await trio.sleep(19); await node.send('1', b'', 'single')", [shape(loss=1)]),
    "a message on a slow link": (
        "await trio.sleep(19); await node.send('1', b'', 'single', timeout=0.1)",
        [shape(delay=4)],
    ),
}


@pytest.mark.parametrize("case", WORK)
def test_programs_get_their_time_after_the_last_fault(play, tmp_path, case):
    work, faults = WORK[case]
    (tmp_path / "app.py").write_text(
        f"import trio\nasync def main(node):\n    if node.address == '0':\n        {work}\n"
        "    if node.address == '1':\n        async for _ in node:\n            return\n"
    )
    run = play(fault=[*faults, strike("tap", "rho", at=20)], alpha="1+2rho", app="app.py")
    assert run["programs"]["returned"] == 6 + ("slow" in case) and run["duration"] < 25


def test_no_program_starts_after_the_duration_though_the_traffic_goes_on(play, tmp_path):
    (tmp_path / "app.py").write_text("async def main(node):\n    node.log(node.life)")
    run = play(pair(rate=1, count=3), app="app.py", duration=1, fault=[strike("kill", 3, at=0.5, duration=1)])
    assert {event["text"] for event in run.events("log")} == {"0"} and run["programs"]["killed"] == 1


def test_a_run_waits_for_no_undoing_after_its_duration_and_ends_one_look_after_its_last_frame(play, tmp_path):
    (tmp_path / "app.py").write_text("async def main(node):\n    pass")
    assert play(app="app.py", duration=1, fault=[strike("tap", 3, duration=5)])["duration"] == pytest.approx(1.02)
    assert play(pair(), hop_time=0.1)["duration"] == pytest.approx(0.2 + 0.15)


def test_workers_on_one_host_share_a_clock_and_each_sends_its_own_rows(play, tmp_path):
    nodes = Network("3+4rho").addresses
    rows = (f"{a},{b},{0.001 * place}" for place, (a, b) in enumerate(zip(nodes, nodes[18:] + nodes[:18], strict=True)))
    (tmp_path / "trace.csv").write_text("\n".join(["source,destination,at", *rows]))
    blocks = {"pattern": "trace", "file": "trace.csv"}, {"window": 2, "count": 40}
    run = play(*blocks, clock="real", workers=2)
    assert run["delivered"] == 37 + 40 and None not in run.column("one_way_ms")


def test_a_run_ends_soon_after_its_programs_and_counts_none_twice(play, tmp_path):
    (tmp_path / "app.py").write_text("async def main(node):\n    pass")
    run = play(app="app.py", alpha="1+2rho")
    looks = 3  # one in which they end, one that finds no change, and one at the links
    assert run["duration"] == pytest.approx(looks * 0.02) and run["programs"]["unfinished"] == []


def test_a_long_wait_is_looked_at_ever_less_often(play, tmp_path):
    (tmp_path / "app.py").write_text("import trio\nasync def main(node):\n    await trio.sleep(8)")
    waited = 0
    while waited < 8:
        waited += max(0.02, waited / 20)
    assert play(app="app.py", alpha="1+2rho")["duration"] == pytest.approx(waited + waited / 20 + 0.02)


def test_a_fault_that_is_being_applied_as_the_traffic_ends_is_played_once_and_so_are_the_later(play, monkeypatch):
    async def slowly(self, instant):
        await trio.sleep(0.01)

    monkeypatch.setattr(ScenarioPlayer, "_tell_traffic", slowly)
    run = play(pair(rate=1), fault=[strike("tap", 3, at=0.001), strike("kill", 3, at=1)])
    assert [event["due"] for event in run.events("fault")] == [0.001, 1]


@virtually
async def test_a_live_run_does_not_wait_for_a_hop_time():
    async def ask_all(call):
        return []

    player = SimpleNamespace(
        _scenario=SimpleNamespace(clock="real", hop_time=9), _pool=SimpleNamespace(ask_all=ask_all)
    )
    await ScenarioPlayer._sample_twice(player, began=0)
    assert trio.current_time() == 0.02


def test_a_traces_row_meets_a_fault_of_the_same_nanosecond(play, tmp_path):
    (tmp_path / "trace.csv").write_text("source,destination,at\n0,1,0.9999999996")
    run = play({"file": "trace.csv"}, fault=[strike("kill", 0, at=1)])
    assert (run.outcomes, run["traffic"][0]["frames"]) == ("e", 0)
