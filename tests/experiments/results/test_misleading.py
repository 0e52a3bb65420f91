"""A run warns where a figure would mislead, and only there."""

import pytest

from launcher import open_cluster
from launcher.experiments.results import ceiling
from playing import everywhere, pair, shape, strike, virtually


def warned(run, words):
    return sum(words in warning for warning in run["warnings"])


def test_round_trips_that_leave_out_the_slowest(play):
    traffic, slow = pair(2, rate=10, count=300), strike("freeze", 1, at=5, duration=5.7)
    run = play(traffic, fault=[slow], expect={"one_way_p99": "5s", "latency_p99": "5s"})
    assert [(one["observed"], one["met"]) for one in run["expectations"]] == [(4703, True), (5401, False)]
    assert warned(run, "the 292 messages that were confirmed, of 300 delivered") == warned(run, "is 5,401 ms") == 1
    assert warned(play(traffic, fault=[slow]), "confirmed")
    assert not warned(play(traffic, fault=[slow | {"duration": 4}]), "confirmed")


@pytest.mark.parametrize(("lost", "expected", "warnings"), [(11, 0, 1), (10, 0, 0), (2, 1, 1), (1, 1, 0)])
def test_round_trips_that_leave_out_many(play, lost, expected, warnings):
    traffic = pair(rate=1, count=100, expect={"latency_p99": 1} if expected else {})
    run = play(traffic, pair(-1, expect={"latency_p99": 1}), fault=[shape(1, 0, loss=1, duration=lost)])
    assert (run["confirmed"], warned(run, "confirmed")) == (101 - lost, warnings)


def test_excuses_that_flatter(play):
    traffic, slow = pair(rate=10, count=50, expect={"delivery_ratio": 0.9}), shape(delay=0.55)
    run = play(traffic, fault=[slow, strike("kill", 1, at=2)])
    assert (run["share_delivered"], run["eligible"], run["delivery_ratio"], run["status"]) == (1, 20, 0.75, "failed")
    assert warned(run, "100.0%, excuses") == warned(run, "delivery_ratio, 75.0%") == 1
    assert play(traffic, fault=[strike("kill", 1, at=2)])["warnings"] == []


NARROW = shape(rate="100kB/s")
UNIFORM = dict(pattern="uniform", source=None, destination=None, arrivals="poisson")
LOADS = {
    "twice what the link carries": (dict(rate=200, duration=2, warmup=1), [NARROW], True),
    "a little more": (dict(rate=103, duration=10, arrivals="even"), [NARROW], True),
    "a little less": (dict(rate=95, duration=10), [NARROW], False),
    "Poisson, well within": (dict(rate=70, duration=10, arrivals="poisson"), [NARROW], False),
    "from half way": (dict(rate=200, duration=2), [NARROW | {"at": 1}], True),
    "refused for want of room": (dict(rate=200, duration=2, timeout=0.1), [NARROW | {"queue": "2kB"}], True),
    "a burst": (dict(pattern="hotspot", source=None, rate=1e5, count=200), [everywhere(rate="100kB/s")], True),
    "on paths of several links": (UNIFORM | dict(rate=400, duration=2, warmup=0.5), [everywhere(rate="5kB/s")], True),
    "a window, which slows down": (dict(window=50, duration=1), [NARROW], False),
    "only a long link": (dict(rate=200, duration=0.2), [shape(delay=1, jitter=0.01, rate="1gbit")], False),
    "a link that gets longer": (dict(rate=50, duration=2), [shape(at=n / 2, delay=n / 4) for n in range(4)], False),
    "only loss": (dict(rate=50, duration=2), [NARROW | {"loss": 0.5}], False),
}


@pytest.mark.parametrize("case", LOADS)
def test_load_past_saturation(play, case):
    keys, faults, saturated = LOADS[case]
    traffic = {key: value for key, value in pair(**{"size": "1kB", "timeout": 60} | keys).items() if value is not None}
    run = play(traffic, fault=faults, alpha="2+3rho")
    assert run["traffic"][0]["saturated"] is saturated
    assert warned(run, "past saturation") == saturated


@pytest.mark.parametrize(
    ("fault", "warnings"),
    [
        (strike("tap", 3), 1),
        (strike("kill", 3), 0),
        (strike("freeze", 3), 0),
        ({"action": "cut", "links": [[2, 3]]}, 0),
        (shape(2, 3, loss=0.1), 0),
    ],
)
def test_a_timeout_that_loses_messages_on_a_sound_network(play, fault, warnings):
    traffic = pair(size="1kB", rate=1000, count=20, timeout="50ms")
    run = play(traffic, fault=[NARROW | {"queue": "2kB"}, fault])
    assert run["failed"] > 0
    assert warned(run, f"the timeout, and no fault, lost {run['failed']} ") == warnings


def test_a_partition_into_more_than_two(play):
    assert warned(play(pair(), fault=[strike("partition", 2, -2)]), "in 3 pieces")
    assert play(pair(), fault=[strike("partition", 2, 3), strike("kill", -2)])["warnings"] == []


@virtually
async def test_the_verb_warns_of_it_too(capsys):
    async with open_cluster("3+4rho") as net:
        await net.partition("2")
        assert capsys.readouterr().err == ""
        await net.partition("-2")
        assert "in 3 pieces" in capsys.readouterr().err


def test_a_ceiling_that_would_cost_too_much_is_left_out_everywhere(play, monkeypatch):
    traffic, faults = [{"count": 5}, {"mode": "single", "count": 300}], [strike("kill", 1, 2)]
    whole = play(*traffic, fault=faults)
    monkeypatch.setattr(ceiling, "_FREE_STEPS", 20)
    for allowance in "_STEPS_A_NODE", "_STEPS_A_MESSAGE", "_STEPS_A_FRAME":
        monkeypatch.setattr(ceiling, allowance, 0)
    run = play(*traffic, fault=faults)
    assert [(one["connected_ratio"], one["stretch"]) for one in (run, *run["traffic"])] == [(None, None)] * 3
    assert (warned(run, "left out"), warned(whole, "left out")) == (1, 0)
    assert run.rows == [row | {"shortest": ""} for row in whole.rows] != whole.rows
    assert run["delivery_ratio"] == whole["delivery_ratio"]
