"""Who sends to whom and when, and faults that repeat."""

import bisect
from collections import Counter

import networkx as nx
import pytest
from scipy import stats

from launcher import network_graph
from launcher.experiments.runs import player
from launcher.experiments.runs.traffic_sharing import _apportion, _keep_window
from launcher.experiments.scenarios.scenario import load_scenario
from playing import Played, pair, shape, strike

CHURN = {"action": "kill", "random": 3, "at": 0.05, "every": 0.1, "duration": 0.15}


def test_a_permutation_gives_each_node_one_partner_of_its_own(play):
    first, other = (set(play({"pattern": "permutation", "count": 600}, seed=seed).pairs) for seed in (1, 2))
    sources, destinations = zip(*first, strict=True)
    assert len(first) == len(set(sources)) == len(set(destinations)) == 37
    assert all(a != b for a, b in first) and first != other


@pytest.mark.parametrize("alpha", ["3+4rho", "2+3rho,1+2rho"])
def test_farthest_sends_across_the_diameter(play, alpha):
    run, graph = play({"pattern": "farthest", "mode": "redundant", "count": 100}, alpha=alpha), network_graph(alpha)
    assert {nx.shortest_path_length(graph, *ends) for ends in run.pairs} == {nx.diameter(graph)}
    assert len(set(run.pairs)) == len(dict(run.pairs)) > 20


@pytest.mark.parametrize("pattern", ["uniform", "hotspot", "permutation", "pair"])
def test_blocks_with_one_seed_share_their_pairs_and_the_runs_seed_still_varies_them(play, pattern):
    def pairs(run_seed):
        blocks = [{"pattern": pattern, "count": 20, "seed": seed, "mode": "single"} for seed in (1, 2, 1)]
        found = play(*blocks, seed=run_seed).pairs
        return found[:20], found[20:40], found[40:]

    (first, second, third), (other, _, _) = pairs(1), pairs(2)
    assert first == third != second and first != other


def down_at(run):
    faults = run.events("fault")
    states = [set(), *(set(event["state"]["killed"] + event["state"]["frozen"]) for event in faults)]
    return lambda now: states[bisect.bisect_right([event["due"] for event in faults], now)]


@pytest.mark.parametrize("pace", [{"rate": 500}, {"rate": 500, "arrivals": "poisson"}, {"window": 2, "timeout": 0.01}])
@pytest.mark.parametrize("pattern", ["uniform", "neighbour", "all-pairs", "permutation", "farthest"])
def test_among_live_draws_no_end_that_is_down_when_the_message_is_due(play, pattern, pace):
    traffic = {"pattern": pattern, "mode": "single", "among": "live", "duration": 1, **pace}
    run = play(traffic, fault=[CHURN, strike("freeze", 1, at=0.5)])
    down = down_at(run)
    assert not any(down(due) & set(ends) for due, ends in zip(run.column("sent_s", float), run.pairs, strict=True))
    assert run.column("number", int) == list(range(run["sent"])) and run["sent"] > 300


def test_among_live_is_uniform_over_the_live_pairs(play):
    run = play({"among": "live", "mode": "single", "count": 2400}, fault=[strike("kill", 1, -1, "rho")], alpha="1+2rho")
    counts = Counter(run.pairs)
    assert len(counts) == 4 * 3 and stats.chisquare(list(counts.values())).pvalue > 0.001


def test_among_live_keeps_a_fixed_end_and_does_not_hang_when_nobody_is_left(play):
    assert play(pair(among="live", count=3), fault=[strike("kill", 1)]).outcomes == "eee"
    for survivors in 0, 1:
        run = play({"among": "live", "count": 50}, fault=[{"action": "kill", "random": 37 - survivors}])
        assert run["excused"] == 50


def test_a_warm_up_is_sent_and_marked_and_left_out_of_every_figure(play):
    faults = [strike("tap", 1), shape(1, 2, loss=1, duration=0.25), shape(at=0.25, duration=0.25, delay="0.3s")]
    run = play(pair(2, rate=10, count=10, warmup=0.5), fault=faults)
    assert (run.outcomes, run.column("warmup", int)) == ("fffddddddd", [1] * 5 + [0] * 5)
    figures = {key: run["traffic"][0][key] for key in ("sent", "failed", "frames", "plaintexts", "seconds")}
    assert figures == {"sent": 5, "failed": 0, "frames": 10, "plaintexts": 5, "seconds": 0.404}
    assert (run["latency_ms"]["max"], run["one_way_ms"]["max"], run["plaintexts"]) == (4, 2, 5)
    assert (run["offered_per_second"], run["accepted_per_second"]) == (10, 14)  # two of the warm-up arrive late


def test_a_window_that_ends_within_its_warm_up_is_warned_of(play):
    run = play(pair(count=5, warmup=1))
    assert (run["sent"], run["offered_per_second"]) == (0, None) and "warm-up" in run["warnings"][0]


def test_a_window_with_a_count_sends_until_its_last_message_leaves(play):
    run = play(pair(window=2, count=102))
    assert (run["offered_per_second"], run["accepted_per_second"]) == (1000, 1000)


def test_a_repeated_fault_chooses_afresh_and_its_saved_scenario_chooses_the_same(play, tmp_path):
    run = play(pair(rate=10, duration=0.5), fault=[CHURN])
    kills = [event for event in run.events("fault") if event["action"] == "kill"]
    assert [event["at"] for event in kills] == [0.05, 0.15, 0.25, 0.35, 0.45]
    assert [len(event["state"]["killed"]) for event in kills] == [3, 6, 6, 6, 6]
    assert len({tuple(event["nodes"]) for event in kills}) == 5
    assert not {"0", "1"} & {node for event in kills for node in event["nodes"]}
    saved = load_scenario(run.folder / "scenario.toml").timeline
    assert [s.nodes for instant in saved for s in instant.steps if s.action == "kill"] == [e["nodes"] for e in kills]
    assert len(play(pair(), fault=[CHURN | {"until": 0.25}]).events("fault")) == 2


def test_lasting_faults_stay_while_timed_ones_come_and_go(play):
    lasting = {"action": "tap", "random": 1, "every": 0.1, "until": 1}
    run = play(pair(), fault=[lasting, {"action": "corrupt", "random": 2, "every": 0.1, "duration": 0.25}], duration=1)
    final = run.events("fault")[-1]["state"]
    assert (len(final["tapped"]), len(final["corrupt"])) == (10, 4)


@pytest.mark.parametrize("action", ["kill", "cut", "partition", "revive"])
def test_a_fault_on_none_at_random_does_nothing(play, tmp_path, action):
    run = play({"count": 20}, fault=[{"action": action, "random": 0, "at": 5}])
    assert (run.events("fault"), run["delivered"], run["warnings"]) == ([], 20, [])
    assert load_scenario(run.folder / "scenario.toml").timeline == []


def test_the_new_keys_work_live_anywhere_and_draw_as_in_virtual_time(play, shell, anywhere):
    shared = {"seed": 3, "among": "live", "rate": 150, "duration": 0.6, "arrivals": "poisson", "warmup": 0.1}
    blocks = [shared | {"pattern": pattern} for pattern in ("uniform", "permutation", "farthest")]
    window = {"among": "live", "window": 30, "count": 200, "mode": "single", "timeout": 0.2}
    faults = [CHURN | {"random": 1}, {"action": "kill", "random": 0}, shape(rate="1MB/s", queue="10kB")]
    virtual = play(*blocks, window, fault=faults, alpha="2+3rho")
    more = [word for key, value in anywhere.items() for word in (f"--{key}", value)]
    shell.run("run", virtual.folder / "scenario.toml", "--clock", "real", "--out", "live", *more)
    live = Played(shell.folder / "live")
    for column in "number", "source", "destination", "sent_s", "warmup":
        assert live.column(column)[:-200] == virtual.column(column)[:-200]
    assert live.column("number", int)[-200:] == list(range(200))
    victims = [
        [event["nodes"] for event in run.events("fault") if event["action"] == "kill"] for run in (live, virtual)
    ]
    assert len(common := list(zip(*victims, strict=False))) >= 6  # the churn goes on for as long as each run does
    assert all(live == exact for live, exact in common)
    assert [b["offered_per_second"] for b in live["traffic"][:3]] == [
        b["offered_per_second"] for b in virtual["traffic"][:3]
    ]
    timed = [row for row in live.rows if row["latency_ms"]]
    # A process can be set aside between reading the time and reading a frame, so not every one need hold.
    assert sum(0 < float(row["one_way_ms"]) < float(row["latency_ms"]) for row in timed) > 0.9 * len(timed)


def test_one_way_latency_is_null_between_workers_on_other_clocks(play, monkeypatch):
    monkeypatch.setattr("launcher.processes.machine.clock_name", lambda: "another host's")
    run = play({"pattern": "all-pairs", "mode": "single"}, alpha="1+2rho", clock="real", workers=3)
    assert Counter(ms is None for ms in run.column("one_way_ms"))[False] == 3 * 2 + 2 * 1 + 2 * 1


@pytest.mark.parametrize(
    ("keys", "sent"),
    [({}, 5 * 4), ({"start": 1}, 4 * 3), ({"count": 9}, 9), ({"rate": 10, "duration": 0.7}, 7), ({"start": 2}, 1)],
)
def test_all_pairs_among_the_live_are_each_sent_once_unless_told_otherwise(play, keys, sent):
    faults = [strike("kill", 1, -1), strike("kill", "rho", at=1), strike("kill", 0, "-rho", "1-rho", at=2)]
    run = play({"pattern": "all-pairs", "among": "live", **keys}, fault=faults, alpha="1+2rho")
    assert run["sent"] == len(set(run.pairs)) == sent


def test_a_partition_that_names_nobody_cuts_the_network_in_half(play):
    run = play({"pattern": "all-pairs", "mode": "single"}, fault=[{"action": "partition"}], alpha="2+3rho")
    assert run["connected_ratio"] == (9 * 8 + 10 * 9) / (19 * 18)
    run = play({"pattern": "all-pairs"}, fault=[{"action": "partition", "random": 1}], alpha="1+2rho")
    assert run["connected_ratio"] == 5 / 7


def test_a_window_is_shared_by_weight_and_adds_up():
    assert _apportion(63, {"a": 10, "b": 20, "c": 30}) == {"a": 11, "b": 21, "c": 31}


def test_a_window_that_the_launcher_keeps_starts_and_ends_on_time(play, monkeypatch):
    async def keep_window(pool, network, block, origin):
        await _keep_window(pool, network, block, set(range(network.size)), origin)

    monkeypatch.setattr(player, "run_block", keep_window)
    run = play(pair(window=2, start=1, duration="5ms"), pair(-1, window=1, count=2))
    assert run.column("sent_s", float) == [1, 1, 1.002, 1.002, 1.004, 1.004, 0, 0.002]
    run = play({"among": "live", "window": 1, "count": 40}, fault=[strike("kill", 0, 1, 2, at=0.01)], alpha="1+2rho")
    assert run["eligible"] == 40
