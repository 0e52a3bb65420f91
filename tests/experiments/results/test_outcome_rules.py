"""One message's records in, its outcome out.

Unless a row says otherwise, node 0 sends at time 10 to node 3, a hop takes a second, and the source gives up at 20.
So the copy is off its first link at 11, on its last from 12, there at 13, and answered by 16.
"""

import math

import pytest
from msgspec.structs import astuple, replace

from ejnode.maths.trees import make_trees
from ejnode.protocol.limits import CHUNK
from ejnode.protocol.link_shaping import ShapePeriod
from ejnode.protocol.send_options import BROADCAST, SendOptions
from launcher.cluster.fault_state import FaultState
from launcher.experiments.results.outage_log import Outage, Outages
from launcher.experiments.results.outcome_rules import BlockContext, Judgement, judge
from launcher.experiments.results.transit_times import HopTime, TransitEstimator, TransitTimes
from launcher.workers.traffic_records import CODES, ArrivalRecord, SendRecord, TryRecord
from launcher.workers.traffic_service import ShaperFigures

TREES = make_trees("3+4rho")
SINGLE = SendOptions("single")
SHORTEST = next(iter(TREES.by_length(3)))
INF = math.inf
FULL = [ShaperFigures(1, 0, 1, [])]


def killed(began, ended=INF):
    return [Outage("killed", began, ended)]


def frozen(began, ended=INF):
    return [Outage("frozen", began, ended, thawed=ended < INF)]


def arrival(node=3, at=13.0, hops=3, intact=True):
    return ArrivalRecord(0, node, at, hops, intact)


def judged(told="timeout", ended=20, spent=10, all_left=True, arrivals=(), source=(), destination=(), **given):
    options = given.get("options", SINGLE)
    outages = {node: down for node, down in {0: source, 3: destination, **given.get("others", {})}.items() if down}
    transits = TransitEstimator(TREES, HopTime(1, 1), given.get("shapers", ()))
    attempt = SendRecord(0, 0, 0 if options.mode == BROADCAST else 3, 10, ended, spent, all_left, CODES[told])
    attempt = replace(attempt, size=given.get("size", CHUNK))
    circumstances = BlockContext(options, 37, outages, transits, given.get("slack", 0), given.get("clocks", {}))
    return judge(attempt, arrivals, circumstances, [TryRecord(0, SHORTEST, left) for left in given.get("tries", ())])


@pytest.mark.parametrize(
    ("records", "judgement"),
    [
        (dict(told=None, ended=16.0000000026, arrivals=[arrival()]),
         ("delivered", "", 6_000_000_003, 3, 13, 3_000_000_000, 1, 0, False)),
        (dict(arrivals=[arrival(at=25)], destination=frozen(5)),
         ("delivered", "", None, 3, 25, 15_000_000_000, 1, 0, False)),
        (dict(arrivals=[arrival(at=17, hops=7), arrival()]),
         ("delivered", "", None, 3, 13, 3_000_000_000, 2, 1, False)),
        (dict(arrivals=[arrival(intact=False)], source=killed(9)),
         ("failed", "corrupted", None, None, None, None, 1, 0, True)),
        (dict(arrivals=[arrival(), arrival(intact=False)]),
         ("failed", "corrupted", None, None, None, None, 2, 1, True)),
        (dict(arrivals=[arrival(at=9.9)], clocks={0: 1, 3: 1}), ("delivered", "", None, 3, 9.9, 0, 1, 0, False)),
        (dict(arrivals=[arrival()], clocks={3: 0}), ("delivered", "", None, 3, 13, None, 1, 0, False)),
        (dict(arrivals=[arrival(), arrival()], clocks={3: 0}), ("delivered", "", None, 3, 13, None, 2, 1, False)),
        (dict(told=None, ended=16),
         ("failed", "confirmed but never received", 6_000_000_000, None, None, None, 0, 0, False)),
        (dict(arrivals=[arrival(node=2)]), ("failed", "timeout", None, None, None, None, 1, 0, False)),
    ],
)  # fmt: skip
def test_only_the_receivers_records_make_a_delivery(records, judgement):
    assert judged(**records) == Judgement(*judgement)


LONG = CHUNK + 1
FAILED = "failed", "timeout"
GONE, HUNG = ("excused", "destination killed"), ("excused", "destination frozen")
CRASHED, STOPPED = ("excused", "source killed"), ("excused", "source frozen")

EXCUSES = {
    "no fault": (dict(), FAILED),
    "a relay is no end": (dict(others={1: killed(0)}), FAILED),
    "dead all along": (dict(destination=killed(0)), GONE),
    "dead as it arrives": (dict(destination=killed(13)), GONE),
    "dead after it should have arrived": (dict(destination=killed(13.1)), FAILED),
    "the same within the slack": (dict(destination=killed(13.1), slack=0.2), GONE),
    "back before it came near": (dict(destination=killed(0, 12)), FAILED),
    "back while it was on the last link": (dict(destination=killed(0, 12.1)), GONE),
    "back just before, within the slack": (dict(destination=killed(0, 11.9), slack=0.2), GONE),
    "the second of two outages": (dict(destination=killed(0, 5) + frozen(12)), HUNG),
    "dead after a short timeout, with the copy still out": (dict(ended=10.5, destination=killed(12.5)), GONE),
    "refused, and dead too": (dict(told="blocked", ended=10, destination=killed(0, 11)), GONE),
    "refused, and dead only later": (dict(told="blocked", ended=10, destination=killed(10.5)), ("failed", "blocked")),
    "a freeze that lasts": (dict(destination=frozen(12)), HUNG),
    "a freeze that ends loses nothing": (dict(destination=frozen(0, 50)), FAILED),
    "unless chunks were held up": (dict(destination=frozen(0, 50), all_left=False, size=LONG), HUNG),
    "or a link filled": (dict(told="congested", spent=INF, destination=frozen(0, 50), shapers=FULL), HUNG),
    "more to try when it died": (dict(spent=INF, destination=killed(22)), GONE),
    "a later copy": (dict(spent=15, destination=killed(17.5)), GONE),
    "between two tries": (dict(spent=15, tries=[10, 15], destination=killed(13.1, 17)), FAILED),
    "as the first try arrived": (dict(spent=15, tries=[10, 15], destination=killed(13, 14)), GONE),
    "as the second came near": (dict(spent=15, tries=[10, 15], destination=killed(14, 17.1)), GONE),
    "between two tries, the last refused": (dict(told="blocked", ended=16, tries=[10, 15], destination=killed(14, 15)),
                                            ("failed", "blocked")),
    "as the last was refused": (dict(told="blocked", ended=16, tries=[10, 15], destination=killed(16, 17)), GONE),
    "long, and dead before a chunk's answer was due": (dict(size=LONG, destination=killed(16)), GONE),
    "long, and a chunk was lost before": (dict(size=LONG, destination=killed(16.1)), FAILED),
    "due from a dead source": (dict(told="source killed", ended=10, spent=INF, source=killed(0)), CRASHED),
    "due from a frozen one": (dict(told="source frozen", ended=10, spent=INF, source=frozen(0)), STOPPED),
    "crash with the copy on its own link": (dict(told="source killed", ended=11, source=killed(11)), CRASHED),
    "crash once it was clear": (dict(told="source killed", ended=11.1, source=killed(11.1)), FAILED),
    "crash after a short timeout": (dict(ended=10.2, source=killed(10.5)), CRASHED),
    "an earlier crash": (dict(source=killed(5, 10)), FAILED),
    "a crash after it heard why": (dict(told="blocked", ended=10, source=killed(10.5)), ("failed", "blocked")),
    "refused before its links were back": (dict(told="blocked", ended=10, source=killed(5, 9.9), slack=0.2), CRASHED),
    "refused as it went down": (dict(told="blocked", ended=10, source=killed(10, 11)), CRASHED),
    "refused once they were": (dict(told="blocked", ended=10, source=killed(5, 10)), ("failed", "blocked")),
    "a freeze leaves its links alone": (dict(told="source frozen", ended=10.5, source=frozen(10.5)), FAILED),
    "it might have had to resend": (dict(told="source frozen", ended=16, source=frozen(16), shapers=FULL), STOPPED),
    "but not so late": (dict(told="source frozen", ended=16.1, source=frozen(16.1), shapers=FULL), FAILED),
    "long, and cut off": (dict(told="source killed", ended=16, size=LONG, source=killed(16)), CRASHED),
    "long, within the slack": (dict(told="source killed", ended=17, size=LONG, source=killed(17), slack=1), CRASHED),
    "long, and lost before": (dict(told="source killed", ended=16.1, size=LONG, source=killed(16.1)), FAILED),
    "interrupted on its way": (dict(told="interrupted", ended=13), ("excused", "interrupted")),
    "interrupted within the slack": (dict(told="interrupted", ended=14, slack=1), ("excused", "interrupted")),
    "interrupted when it was lost": (dict(told="interrupted", ended=13.1), FAILED),
}  # fmt: skip


@pytest.mark.parametrize("case", EXCUSES)
def test_a_fault_excuses_only_what_it_could_have_caused(case):
    records, verdict = EXCUSES[case]
    assert astuple(judged(**records))[:2] == verdict


def all_but(*nodes):
    return [arrival(node, 11 + node / 100, 1 + node % 4) for node in range(1, 37) if node not in nodes]


MISSED = "failed", "missed nodes"
BROADCASTS = {
    "one node is not all": (dict(told=None, arrivals=[arrival()]), MISSED),
    "one missing": (dict(told=None, arrivals=all_but(3)), MISSED),
    "one missing, in silence": (dict(arrivals=all_but(3)), FAILED),
    "it was dead": (dict(told=None, arrivals=all_but(3), destination=killed(0)), ("delivered", "")),
    "but another was not": (dict(told=None, arrivals=all_but(3, 4), destination=killed(0)), MISSED),
    "it died while the source waited out its timeout": (dict(arrivals=all_but(3), destination=killed(19)), FAILED),
    "it froze, and went on": (dict(arrivals=all_but(3), destination=frozen(0, 30)), FAILED),
    "nobody was left to get it": (dict(told="blocked", others={n: killed(0) for n in range(1, 37)}),
                                  ("failed", "blocked")),
    "the source crashed at once": (dict(told="source killed", ended=10.5, source=killed(10.5)), CRASHED),
    "or too late to matter": (dict(told="source killed", ended=19, source=killed(19), arrivals=all_but(3)), FAILED),
}  # fmt: skip


@pytest.mark.parametrize("case", BROADCASTS)
def test_a_broadcast_must_reach_every_node_that_could_have_had_it(case):
    records, verdict = BROADCASTS[case]
    assert astuple(judged(options=SendOptions(BROADCAST), **records))[:2] == verdict


def test_a_broadcast_is_measured_at_its_farthest_and_its_latest_node():
    judgement = judged(options=SendOptions(BROADCAST), arrivals=[*all_but(), arrival(5, 19, 9)])
    assert judgement == Judgement("delivered", "", None, 4, 11.36, 1_360_000_000, 37, 1, False)


def test_a_transit_adds_what_the_links_on_the_path_held_frames_for_at_that_time():
    shapers = [
        ShaperFigures(0, 0, 0, [ShapePeriod(0, 5, 50, 50), ShapePeriod(5, INF, 2, 3)]),
        ShaperFigures(1, 0, 0, [ShapePeriod(14, 14.5, 7, 8)]),
        ShaperFigures(2, 0, 0, [ShapePeriod(100, INF, 9, 9)]),
        ShaperFigures(2, 3, 5, [ShapePeriod(0, INF, 1, 20)]),
        ShaperFigures(0, 1, 5, [ShapePeriod(0, INF, 30, 30)]),
    ]
    transits = TransitEstimator(TREES, HopTime(0.5, 1), shapers)
    assert transits(SINGLE, 0, 3, 10, 11) == TransitTimes(13, 15, 24.5, 47.5, False)
    on_all_trees = transits(SendOptions("redundant"), 0, 3, 10, 11)
    assert (on_all_trees.clear, on_all_trees.crowded, on_all_trees.earliest) == (42, True, 11.5)
    assert (
        TransitEstimator(TREES, HopTime(1, 1), [])(SendOptions("single", 4), 0, 3, 0, 0).latest
        == len(TREES.path(4, 0, 3)) - 1
    )


@pytest.mark.parametrize(("entered", "earliest", "latest"), [(4, 4, 4), (5, 7, 8), (9, 9, 12), (10, 10, 10)])
def test_a_frame_that_enters_as_a_shape_changes_may_have_met_either(entered, earliest, latest):
    transits = TransitEstimator(TREES, HopTime(0, 0), [ShaperFigures(0, 0, 0, [ShapePeriod(5, 9, 2, 3)])])
    transit = transits(SINGLE, 0, 3, entered, entered)
    assert (transit.earliest, transit.latest) == (earliest, latest)


def test_a_single_copy_takes_its_shortest_path():
    transits = TransitEstimator(TREES, HopTime(1, 1), [])
    for node in range(1, 37):
        shortest = min(len(TREES.path(tree, 0, node)) - 1 for tree in TREES.numbers)
        assert transits(SINGLE, 0, node, 0, 0).latest == shortest


def test_outages_follow_the_states():
    outages, well = Outages(), FaultState(TREES.network)
    states = [well.add("freeze", [1, 2]), well.add("freeze", [1]).add("kill", [2]), well]
    for now, state in enumerate(states):
        outages.begin(state, now)
        outages.end(state, now + 0.5)
    assert outages.by_node == {
        1: [Outage("frozen", 0, 2.5, thawed=True)],
        2: [Outage("frozen", 0, 1.5, thawed=False), Outage("killed", 1, 2.5, thawed=False)],
    }
