"""Each key of a scenario comes out as the plan that the manual gives for it. Nothing is played."""

import dataclasses
from pathlib import Path
from unittest import mock

import msgspec
import networkx as nx
import pytest

from launcher import InputError, network_graph
from launcher.experiments.scenarios import fault_timeline
from launcher.experiments.scenarios.fault_timeline import FaultTimeline
from launcher.experiments.scenarios.overrides import override, with_options
from launcher.experiments.scenarios.scenario import resolve
from launcher.experiments.studies.axes import make_axis
from launcher.experiments.studies.tables import read_typed
from launcher.workers.traffic_patterns import messages
from playing import strike
from shell import ROOT


def plan(*faults, traffic=({"count": 1},), overrides=None, **top):
    document = {"alpha": "2+3rho", "seed": 5, "traffic": list(traffic), "fault": list(faults)} | top
    return resolve(document, ROOT / "configs", overrides or {})


def block(**keys):
    return next(iter(plan(traffic=[keys]).blocks.values()))


def targets(scenario):
    return [s.nodes or s.links for instant in scenario.timeline for s in instant.steps if s.action != "undo"]


def test_a_seed_gives_the_pairs_and_victims_that_it_gave_in_version_0_1():
    scenario = plan(
        {"action": "tap", "random": 2},
        {"action": "kill", "random": 2, "at": 0.5, "every": 0.25, "duration": 0.1},
        {"action": "cut", "random": 1, "at": 0.9},
        traffic=[{"count": 3}, {"count": 3, "seed": 1}, {"count": 3, "pattern": "pair"}],
        duration=1,
    )
    network = scenario.trees.network
    sent = [one for block in scenario.blocks.values() for one in messages(network, block, range(19), lambda: 0)]
    assert [f"{network.address(a)} {network.address(b)}" for _, a, b in sent] == [
        "2-rho -1+2rho", "-2+2rho 1+rho", "-rho -2+2rho",
        "1+rho 0", "2-2rho -1-rho", "2-rho 1-rho",
        "-1+2rho 2", "-1+2rho 2", "-1+2rho 2",
    ]  # fmt: skip
    assert targets(scenario) == [["1", "1-rho"], ["-2rho", "1-2rho"], ["-1-rho", "-rho"], [["1+rho", "-2rho"]]]
    assert scenario.document["traffic"][2]["source"] == network.address(sent[-1][1])
    assert scenario.as_given["fault"][0] == {"action": "tap", "random": 2}


def test_a_faults_seed_stands_for_its_place_and_no_two_draw_alike_unasked():
    def draws(*seeds):
        keys = ({} if seed is None else {"seed": seed} for seed in seeds)
        return targets(
            plan(*({"action": "tap", "random": 5, "at": at, "duration": 0.5} | k for at, k in enumerate(keys)))
        )

    assert draws(None, None) == draws(1, 2) == draws(2, 1)[::-1]
    assert draws(0) != draws(1)
    assert draws(2, None) == draws(2, 3) and draws(2, None, 4) == draws(2, 5, 4)


@pytest.mark.parametrize(("action", "count"), [("kill", 5), ("cut", 14)])
def test_a_share_is_of_all_the_nodes_or_links_and_a_cluster_is_connected(action, count):
    for seed in range(5):
        (picked,) = targets(plan({"action": action, "random": "25%", "clustered": True}, seed=seed))
        patch = network_graph("2+3rho").subgraph(picked) if action == "kill" else nx.Graph(picked)
        assert len(picked) == count and nx.is_connected(patch)


def test_a_random_fault_picks_among_the_nodes_that_it_would_change():
    fixed = [{"count": 1, "pattern": "pair", "source": 0, "destination": 1}]
    assert targets(plan(strike("kill", 0), {"action": "revive", "random": 1, "at": 1}, traffic=fixed))[1] == ["0"]
    first, second = targets(plan({"action": "tap", "random": 9}, {"action": "tap", "random": 10, "at": 1}))
    assert not set(first) & set(second)


def test_revive_and_heal_undo_what_they_name():
    a, b, c = ["0", "1"], ["0", "rho"], ["0", "-1"]
    steps = [
        strike("kill", 2, -2),
        {"action": "cut", "links": [a, b]},
        {"action": "shape", "links": [a, b, c], "delay": "5ms", "duration": 99},
        strike("revive", 2),
        {"action": "heal", "links": [a]},
        {"action": "heal", "links": [c]},
        {"action": "revive"},
        {"action": "heal"},
    ]
    timeline = plan(*(step | {"at": at} for at, step in enumerate(steps))).timeline
    states = [instant.state.describe() for instant in timeline[:-1]]
    assert [[len(state[kind]) for kind in ("killed", "cut", "shaped")] for state in states] == [
        [2, 0, 0], [2, 2, 0], [2, 2, 6], [1, 2, 6], [1, 1, 4], [1, 1, 2], [0, 1, 2], [0, 0, 0],
    ]  # fmt: skip
    assert "5" in timeline[2].steps[0].detail


def test_an_undoing_names_what_it_undoes_and_a_repeat_keeps_to_its_times():
    timeline = plan(strike("kill", 1, at=0.5, every=1, duration=0.25, until=2.5)).timeline
    assert [(i.at, i.steps[0].action, i.steps[0].nodes, i.steps[0].detail) for i in timeline] == [
        (at + later, *step)
        for at in (0.5, 1.5)
        for later, *step in [(0, "kill", ["1"], ""), (0.25, "undo", ["1"], "kill")]
    ]
    assert [i.at for i in plan(strike("tap", 1, every=0.25)).timeline] == [0]


@pytest.mark.parametrize(
    "fault",
    [
        strike("kill", 1, all=True),
        strike("kill", 1, random=2),
        strike("kill", 1, clustered=True),
        strike("revive"),
        {"action": "heal", "all": False},
        {"action": "cut", "random": 0, "links": [[0, 1]]},
        strike("kill", 1, random=0),
        strike("kill", 1, at=1, every=1, until=1),
        strike("kill", 1, every=1e-4, until=11),
        strike("kill", 1, duration=0),
    ],
)
def test_a_fault_that_says_two_things_or_nothing_is_refused(fault):
    with pytest.raises(InputError, match=r"fault\]\] 1"):
        plan(fault)


def test_a_blocks_keys_reach_its_messages():
    assert block(count=1, tree=4).options.tree == 4
    options = block(count=1, pattern="broadcast", tree=2, timeout=3).options
    assert (options.mode, options.tree, options.timeout) == ("broadcast", 2, 3)
    assert [block(rate=r, duration=d).count for r, d in [(1, 0.5), (10, 0.24), (10, 0.3), (100, 1.1)]] == [1, 3, 3, 110]
    poisson = block(rate=10, duration=2, arrivals="poisson")
    assert (poisson.poisson, poisson.count) == (True, None)
    for keys in {"mode": "secure"}, {"mode": "single"}, {"mode": "redundant", "tree": 1}, {"threshold": 2}:
        with pytest.raises(InputError):
            block(count=1, pattern="broadcast", **keys)


def test_files_are_read_from_the_scenarios_folder():
    named = {"routers": {"mine": "depth_first.py"}, "inputs": ["gossip.toml"], "params": {"a": 1}}
    scenario = plan(traffic=[{"count": 1, "mode": "mine"}], **named)
    assert (scenario.routers["mine"].function, list(scenario.inputs)) == ("route", ["gossip.toml"])
    scenario = plan(app="gossip.py", expect={"check": "election.py:main", "agree": True})
    assert (Path(scenario.check.path).name, scenario.check.function) == ("election.py", "main")
    assert [(one.key, one.bound) for one in scenario.expectations] == [("agree", 1), ("check", 1)]


def test_settings_reach_their_keys():
    settings = with_options({"expect.delivered": 0.5, "chart.x": "nodes", "params.A.b": 3}, seed=2, clock=None)
    assert override({}, settings) == {
        "expect": {"delivered": 0.5},
        "chart": {"x": "nodes"},
        "params": {"A.b": 3},
        "seed": 2,
    }


@pytest.mark.parametrize(("top", "clock"), [({}, "virtual"), ({"clock": "real"}, "real")])
def test_one_run_of_a_study_needs_every_varied_key_and_has_its_clock(top, clock):
    study = top | {"vary": {"traffic.size": [8, 9]}}
    assert plan(**study, overrides={"traffic.1.size": 9}).clock == clock
    for more, overrides in (study, {}), ({"repeat": 2}, {}), (study | {"case": [{"name": "a"}]}, {"case": "a"}):
        with pytest.raises(InputError, match="it is a study"):
            plan(**more, overrides=overrides)


def test_a_studys_tables_come_back_typed(tmp_path):
    (tmp_path / "runs.csv").write_text("fault.delay,block,seed,mean,gap,note\n20ms,7,-3,0.5,,'=a\n1s,b,4,2e-3,1,x\n")
    axes = [make_axis("fault.delay", ["20ms", "1s"], {"fault": [{"action": "shape"}]})]
    first = read_typed(tmp_path, "runs.csv", axes, False)[0]
    assert first == {"fault.delay": "20ms", "block": "7", "seed": -3, "mean": 0.5, "gap": None, "note": "=a"}
    assert type(first["seed"]) is int
    assert [row["fault.delay"] for row in read_typed(tmp_path, "runs.csv", axes, True)] == [0.02, 1]


def test_the_saved_document_has_the_victims_and_a_timed_shape_may_cover_every_link():
    scenario = plan({"action": "kill", "random": 2}, {"action": "shape", "delay": "1ms", "at": 1, "duration": 1})
    assert scenario.document["fault"][0] == {"action": "kill", "nodes": targets(scenario)[0]}
    assert [bool(list(instant.state.all_shapes)) for instant in scenario.timeline] == [False, True, False]


def test_repeats_beyond_the_plan_come_up_to_the_time_asked_for_and_keep_their_undoings():
    faults = plan(strike("tap", 1, every=1, duration=1)).faults
    actions = [[step.action for step in instant.steps] for instant in faults.instants(2)]
    assert actions == [["tap"], ["undo", "tap"], ["undo", "tap"], ["undo"]]


def test_overlapping_timed_faults_are_each_undone_and_a_lasting_one_stays():
    faults = strike("kill", 1, duration=3), strike("kill", 2, at=1, duration=1), strike("kill", "rho", at=1)
    killed = [instant.state.describe()["killed"] for instant in plan(*faults).timeline]
    assert list(map(set, killed)) == [{"1"}, {"1", "2", "rho"}, {"1", "rho"}, {"rho"}]


def test_a_repeat_with_an_end_stops_there_however_long_the_traffic_lasts():
    faults = plan(strike("tap", 1, every=1, until=2.0000003)).faults
    assert [instant.at for instant in faults.instants(9)] == [0, 1]


def test_faults_begin_and_end_on_whole_nanoseconds():
    timeline = plan(strike("tap", 1, at="1.4ns", duration="1.4ns")).timeline
    assert [instant.at for instant in timeline] == [1e-9, 2e-9]


@pytest.mark.parametrize(
    ("keys", "last"), [({"until": 3.5}, 3), ({}, 1), ({"at": 0}, 0), ({"at": 2, "every": None}, 2)]
)
def test_the_last_fault_that_a_run_must_reach(keys, last):
    fault = {key: value for key, value in strike("tap", 1, **{"at": 1, "every": 1} | keys).items() if value is not None}
    assert FaultTimeline(plan(fault, duration=9).faults).last_wanted == last


@pytest.mark.parametrize(("action", "other"), [("kill", strike("kill", 1)), ("cut", {"action": "cut", "random": 1})])
def test_the_victims_of_a_repeat_are_saved_and_outlast_the_fault_before_it(action, other):
    scenario = plan(other, {"action": action, "random": 2, "at": 1, "every": 1, "duration": 0.5}, duration=3.5)
    saved = scenario.document["fault"][1]
    list(scenario.faults.instants(9))
    assert len(scenario.faults.tables[1].chosen) == len(saved["chosen"]) == 3
    assert targets(plan(saved, duration=3.5, seed=6)) == targets(scenario)[1:]


def test_a_repeat_can_be_written_out_as_faults_that_each_come_once():
    churn = {"action": "kill", "random": 2, "every": 1, "duration": 0.5}
    scenario = plan(churn | {"until": 2}, churn | {"at": 0.25}, duration=1)
    once = msgspec.to_builtins(scenario.faults.one_by_one(2.5))
    assert [fault["at"] for fault in once] == [0, 1, 0.25, 1.25, 2.25]
    assert {key for fault in once for key in fault} == {"at", "action", "nodes", "duration"}
    assert plan(*once).timeline == [
        dataclasses.replace(instant, state=dataclasses.replace(instant.state, network=mock.ANY))
        for instant in scenario.faults.instants(2.5)
    ]


def test_the_limit_on_faults_is_for_all_of_them_together(monkeypatch):
    monkeypatch.setattr(fault_timeline, "_MOST_OCCURRENCES", 6)
    three = strike("tap", 1, at=1, every=1, until=4)
    assert len(plan(three, three).timeline) == 3
    with pytest.raises(InputError, match="the limit is 6 faults"):
        plan(three, three, three)
    faults = plan(three, strike("tap", 2, at=10, every=1)).faults
    timeline = FaultTimeline(faults)
    assert [instant.at for instant in faults.instants(99, timeline)] == [1, 2, 3, 10, 11, 12]
    assert "at 13 s it reached the limit of 6" in timeline.cut_short
