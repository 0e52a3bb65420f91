"""When repeated faults and sending intervals end, and how exact the times are."""

import copy

import pytest

from launcher import open_cluster
from launcher.experiments.scenarios import fault_timeline
from launcher.experiments.scenarios.scenario import load_scenario
from launcher.workers.traffic_generator import TrafficGenerator
from playing import everywhere, pair, shape, strike, virtually

TAPS = strike("tap", 3, every=1, duration=0.5)


def starts(run, action="tap"):
    return [event["at"] for event in run.events("fault") if event["action"] == action]


def test_a_repeated_fault_goes_on_until_every_message_has_its_outcome(play):
    run = play(pair(rate=10, duration=1.5, timeout=3), fault=[TAPS, shape(loss=1)])
    assert (starts(run), starts(run, "undo"), run["warnings"]) == ([0, 1, 2, 3, 4], [0.5, 1.5, 2.5, 3.5], [])
    assert starts(play(pair(rate=10, duration=1.5, timeout=3), fault=[TAPS | {"until": 2}, shape(loss=1)])) == [0, 1]


def test_it_is_planned_to_the_end_of_the_last_block(play):
    for last in dict(rate=1, count=2), dict(window=1, duration=2):
        run = play(pair(rate=1, count=1), pair(start=2, **last), pair(rate=1, count=2), fault=[TAPS, shape(delay=0.1)])
        planned = load_scenario(run.folder / "scenario.toml").timeline
        assert [instant.at for instant in planned if not instant.only_undoes] == [0, 1, 2, 3]
        assert starts(run)[:4] == [0, 1, 2, 3]


def test_it_keeps_up_with_a_window_and_a_count(play):
    assert starts(play(pair(window=1, count=5), fault=[TAPS, everywhere(delay=0.35)])) == [0, 1, 2, 3]
    assert starts(play(pair(), fault=[TAPS | {"at": 7}])) == [7]


def test_a_window_draws_live_ends_for_as_long_as_the_faults_go_on(play, monkeypatch):
    begin = TrafficGenerator.__init__  # with a block of its own, as in another process
    monkeypatch.setattr(TrafficGenerator, "__init__", lambda self, host, block: begin(self, host, copy.deepcopy(block)))
    churn = {"action": "kill", "random": 3, "every": 0.1, "duration": 0.1}
    run = play({"among": "live", "window": 2, "count": 100}, fault=[churn, everywhere(delay=0.02)], alpha="1+2rho")
    assert len(starts(run, "kill")) > 15 and run["eligible"] == 100


def test_workers_number_each_message_of_such_a_window_once(play):
    churn = {"action": "kill", "random": 3, "at": 0.02, "every": 0.02, "duration": 0.02}
    block = {"among": "live", "window": 64, "count": 1500, "mode": "single", "timeout": 0.2}
    run = play(block, fault=[churn, everywhere(delay=0.005)], clock="real", workers=2)
    assert run.column("number", int) == list(range(1500))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_poisson_arrivals_with_a_count_end_with_their_last_message(play, seed):
    run = play(pair(arrivals="poisson", rate=1, count=9, start=2), fault=[TAPS], seed=seed)
    last = run.column("sent_s", float)[-1]
    assert starts(run) == list(range(int(last) + 1))
    assert run["offered_per_second"] == pytest.approx(8 / (last - 2), rel=1e-3)


def test_a_fault_that_cannot_go_on_says_so(play, monkeypatch):
    lost = [pair(rate=1, count=1, timeout=9), shape(loss=1)]
    run = play(lost[0], fault=[lost[1], {"action": "kill", "random": 2, "every": 1}], alpha="1+2rho")
    assert starts(run, "kill") == [0, 1] and "at 2 s: random: cannot pick 2 nodes" in run["warnings"][0]
    monkeypatch.setattr(fault_timeline, "_MOST_OCCURRENCES", 4)
    run = play(lost[0], fault=[lost[1], TAPS])
    assert starts(run) == [0, 1, 2] and "limit of 4 faults" in run["warnings"][0]


def test_a_block_that_starts_late_has_its_own_interval(play):
    run = play(pair(rate=10, count=20, start=5), pair(-1, window=1, duration=2, start=3))
    assert [block["offered_per_second"] for block in run["traffic"]] == [10, 500]
    assert run["offered_per_second"] == 1020 / 4


def test_the_runs_rates_do_not_depend_on_a_blocks_warm_up(play):
    run = play(pair(rate=100, duration=2, warmup=0.5), pair(rate=100, duration=2, warmup=1))
    assert (run["offered_per_second"], run["accepted_per_second"], run["sent"]) == (200, 200, 250)


def test_a_blip_between_two_tries_of_failover_excuses_nothing(play):
    traffic, lossy = pair(2, mode="failover", rate=100, count=10, timeout=6), everywhere(loss=1)
    assert play(traffic, fault=[lossy, strike("kill", 2, at=2.5, duration=0.4)]).outcomes == "f" * 10
    assert play(traffic, fault=[lossy, strike("kill", 2, at=2.5, duration=0.549)]).outcomes == "e" * 5 + "f" * 5


def test_every_time_is_kept_to_the_nanosecond(play, tmp_path):
    (tmp_path / "app.py").write_text(
        "async def main(node):\n    if node.address == '0':\n        await node.send('-1', b'', mode='single')\n"
        "        node.log('sent')\n        await node.send('-1', b'', mode='single')\n"
    )
    faults = [strike("tap", 3, at="7ns")]
    run = play(pair(3, rate=1e7, count=2, start="1ns"), fault=faults, hop_time="51ns", app="app.py")
    assert [(row["sent_s"], row["one_way_ms"], row["latency_ms"]) for row in run.rows] == [
        (sent, "0.000153", "0.000306") for sent in ("0.000000001", "0.000000101")
    ]
    assert (run["seconds"], run["one_way_ms"]["mean"], starts(run)) == (406e-9, 153e-6, [7e-9])
    assert run.events("log")[0]["at"] == 102e-9 and "0.000000102,send" in (run.folder / "exchanges.csv").read_text()
    page = (run.folder / "report.html").read_text()
    assert "0.000000007 s" in page and "0.000306" in page and '"width":1e-08' in page


def test_a_hop_is_a_whole_number_of_nanoseconds_and_a_timeout_may_be_as_short(play):
    assert play(pair(3), hop_time="10.4ns").latencies == [60e-6]
    assert play(pair(3, timeout="200ns"), hop_time="50ns")["confirmed"] == 0


def test_a_random_one_way_shape_picks_the_same_links_in_either_direction(play):
    fault = {"action": "shape", "random": 40, "delay": 0.01}
    both, one = (play(pair(), fault=[fault | {"one_way": way}]).events("fault")[0] for way in (False, True))
    assert list(map(sorted, both["links"])) == list(map(sorted, one["links"]))
    assert 10 < sum(a == b for a, b in zip(both["links"], one["links"], strict=True)) < 30
    assert sorted(one["state"]["shaped"]) == sorted(one["links"])


@virtually
async def test_so_does_the_verb_and_it_leaves_later_choices_alone():
    picks = []
    for way in False, True:
        async with open_cluster("3+4rho", seed=1) as net:
            picks.append((await net.shape(random=40, delay=0.01, one_way=way), await net.kill(random=3)))
    (both, victims), (one, same_victims) = picks
    assert list(map(sorted, both)) == list(map(sorted, one)) and victims == same_victims
    assert 10 < sum(a == b for a, b in zip(both, one, strict=True)) < 30


@pytest.mark.parametrize("pace", [{"rate": 40}, {"window": 1}])
def test_live_ends_are_drawn_under_churn_that_begins_later(play, pace):
    churn = {"action": "kill", "random": 3, "at": 0.02, "every": 0.02, "duration": 0.02}
    assert play({"among": "live", "count": 30, **pace}, fault=[churn], alpha="1+2rho")["eligible"] == 30


def test_how_often_a_repeated_fault_is_planned_and_what_each_instant_holds(play):
    quick = strike("tap", 3, every=0.1, duration=0.1)
    assert starts(play(pair(), fault=[quick])) == [0]
    assert starts(play(pair(), fault=[quick | {"until": 0.21}])) == [0, 0.1, 0.2]
    assert starts(play(pair(), fault=[quick | {"at": 0.01, "until": 0.05}], duration=1)) == [0.01]
    assert starts(play(pair(), fault=[quick], duration=0.21)) == [0, 0.1, 0.2]
    late = play(pair(timeout=0.15), fault=[quick, shape(loss=1)]).events("fault")[2:]
    assert [(one["action"], one["nodes"], one["detail"]) for one in late] == [
        ("undo", ["3"], "tap"),
        ("tap", ["3"], ""),
    ]
    timeline = load_scenario(play(pair(), fault=[TAPS]).folder / "scenario.toml").timeline
    assert [instant.at for instant in timeline] == [0, 0.5]
    faults = [{"action": "kill", "random": 5}]
    assert len({str(play(pair(), fault=faults, seed=seed).events("fault")) for seed in (1, 2)}) == 2
