"""Shaped links through whole runs, to the microsecond. A hop takes 1 ms, so a bare round trip over one takes 2."""

import math
from collections import Counter

import pytest
import trio
from scipy import stats

from ejnode.driver.event_queue import EventQueue
from ejnode.protocol.core import Core
from ejnode.protocol.delivery_modes import OutgoingMessage
from ejnode.protocol.limits import CHUNK, MAX_CHUNK_WINDOW
from ejnode.protocol.link_shaping import LinkShaper, Shape
from ejnode.protocol.send_options import MODES, SendOptions
from ejnode.protocol.tree_cache import shared_tree_cache
from launcher import open_cluster, simulate
from playing import everywhere, frame_bytes, pair, shape, strike, virtually
from shuffled import read_frames

FRAME = frame_bytes(1000)
TEN_A_SECOND = 10 * FRAME
"""The rate at which a frame with 1,000 bytes of payload takes 100 ms."""


@pytest.mark.parametrize(("hop_time", "hop_ms"), [("1ms", 1), ("250us", 0.25), (0.3, 300)])
@pytest.mark.parametrize("hops", [1, 3])
def test_a_hop_takes_hop_time_and_its_delay(play, hop_time, hop_ms, hops):
    assert play(pair(hops), hop_time=hop_time).latencies == [2 * hops * hop_ms]
    assert play(pair(hops), fault=[everywhere(delay="20ms")], hop_time=hop_time).latencies == [2 * hops * (hop_ms + 20)]


def test_a_hop_that_is_too_short_to_move_a_late_clock_loses_nothing():
    async def main():
        async with open_cluster("2+3rho") as net:
            await trio.sleep(1e9)
            return (await net.send("0", "2", b"late")).delivered

    assert simulate(main, hop_time=1e-9)


def test_a_one_way_shape_leaves_the_way_back_alone(play):
    assert play(pair(), fault=[shape(delay="7ms")]).latencies == [9]
    assert play(pair(), fault=[shape(delay="7ms", one_way=False)]).latencies == [16]


@pytest.mark.parametrize("rate", [TEN_A_SECOND, f"{8 * TEN_A_SECOND}bit/s"])
def test_frames_queue_for_the_rate_headers_included(play, rate):
    run = play(pair(size=1000, window=5, count=5), fault=[shape(rate=rate, delay="30ms")])
    assert run.latencies == [132, 232, 332, 432, 532]


@pytest.mark.parametrize("rate", [1e-30, 1e-300, 1e-320])
def test_a_rate_that_is_as_good_as_zero_lets_nothing_through(play, rate):
    run = play(pair(window=2, count=2), fault=[shape(rate=rate)])
    assert run["reasons"] == {"timeout": 2}


def test_an_idle_link_saves_up_no_rate(play):
    assert play(pair(size=1000, rate=1, count=3), fault=[shape(rate=TEN_A_SECOND)]).latencies == [102] * 3


def test_a_rate_is_paid_again_at_each_hop(play):
    links = [shape(a, a + 1, rate=TEN_A_SECOND) for a in range(3)]
    assert play(pair(3, size=1000, window=2, count=2), fault=links).latencies == [306, 406]


@pytest.mark.parametrize(("queue", "taken"), [(1, 1), (3 * FRAME, 3), (3 * FRAME + 1, 4)])
def test_a_full_queue_refuses(play, queue, taken):
    run = play(pair(size=1000, window=6, count=6, timeout="50ms"), fault=[shape(rate=TEN_A_SECOND, queue=queue)])
    assert (run.outcomes, run["reasons"]) == ("d" * taken + "f" * (6 - taken), {"congested": 6 - taken})


def test_what_a_full_queue_refused_is_sent_again(play):
    run = play(pair(size=1000, window=50, count=50), fault=[shape(rate=TEN_A_SECOND, queue=2 * FRAME)])
    assert (run["confirmed"], run["traffic"][0]["frames"], run["latency_ms"]["max"]) == (50, 50, 5002)


def test_frames_in_flight_take_no_room_in_the_queue(play):
    run = play(pair(size="60kB", rate=50, duration=3), fault=[shape(delay=0.5)])
    assert run.latencies == [502] * 150


def test_a_frame_in_flight_keeps_its_due_time_when_the_shape_changes(play):
    traffic = pair(rate=10, count=6)
    for first in shape(delay=0.4, duration=0.3), shape(delay=0.4):
        assert play(traffic, fault=[first, shape(at=0.3, delay=0.5)]).latencies == [402] * 3 + [502] * 3
    assert play(traffic, fault=[shape(delay=0.4), {"at": 0.3, "action": "heal"}]).latencies == [402] * 3 + [2] * 3
    assert play(traffic, fault=[shape(delay=0.4), shape(at=0.3, loss=1)]).outcomes == "dddfff"


def test_a_new_shape_applies_to_the_queue(play):
    faults = [shape(rate=TEN_A_SECOND), shape(at=0.15, rate=10 * TEN_A_SECOND, delay=1)]
    assert play(pair(size=1000, window=3, count=3), fault=faults).latencies == [102, 1157, 1167]


@pytest.mark.parametrize("closing", [{"action": "cut", "links": [[1, 2]]}, strike("kill", 1), strike("kill", 2)])
def test_a_link_that_closes_loses_its_queue_and_its_flight_and_starts_empty(play, closing):
    faults = [shape(1, 2, rate=TEN_A_SECOND, delay=0.1), closing | {"at": 0.35, "duration": 0.05}]
    run = play(pair(3, size=1000, window=8, count=8), pair(3, size=1000, start=0.4), fault=faults)
    assert (run.outcomes, run.latencies[-1]) == ("ddffffffd", 206)


def test_a_frame_in_the_middle_of_a_hop_goes_with_its_link(play):
    cut = {"action": "cut", "links": [[0, 1]], "duration": "1us"}
    assert play(pair(), fault=[cut | {"at": "500us"}]).outcomes == "f"
    assert play(pair(), fault=[cut | {"at": "1001us"}]).outcomes == "d"


def test_the_links_of_a_frozen_node_deliver_what_they_hold(play):
    run = play(
        pair(2, size=1000, window=3, count=3), fault=[shape(1, 2, rate=TEN_A_SECOND), strike("freeze", 1, at=0.05)]
    )
    assert (run.outcomes, run["confirmed"]) == ("ddd", 0)


def test_a_timed_shape_adds_to_what_it_overlaps(play):
    faults = [
        shape(delay="10ms"),
        everywhere(at=1, duration=4, jitter=0, rate=TEN_A_SECOND * 1000),
        shape(at=2, duration=2, delay="30ms"),
        shape(at=3, delay="20ms"),
        everywhere(at=6, duration=1, loss=1),
        everywhere(at=6, duration=2, delay="5ms"),
    ]
    latencies = play(pair(size=1000, rate=1, count=9), fault=faults).latencies
    assert latencies == pytest.approx([12, 12.1, 32.1, 32.1, 22.1, 22, None, 12, 22], abs=0.003)


def test_heal_ends_a_timed_shape_on_the_links_that_it_names(play):
    timed = everywhere(delay="10ms", duration=9)
    heal = {"at": 1, "action": "heal"}
    assert play(pair(2, rate=1, count=2), fault=[timed, heal | {"links": [[0, 1]]}]).latencies == [44, 24]
    assert play(pair(2, rate=1, count=2), fault=[timed, heal]).latencies == [44, 4]


def test_faults_that_adjoin_leave_no_gap(play):
    rates = [shape(at=n / 10, duration=0.1, rate=TEN_A_SECOND) for n in range(6)]
    assert play(pair(size=1000, window=5, count=5), fault=rates).latencies == [102, 202, 302, 402, 502]
    kills = [strike("kill", 1, at=n / 10, duration=0.1) for n in range(1, 8)]
    run = play(pair(2, rate=10, count=9), fault=kills)
    assert run.outcomes == "d" + "f" * 7 + "d"
    assert {tuple(event["state"]["killed"]) for event in run.events("fault")[:-1]} == {("1",)}


@pytest.mark.parametrize("hops", [1, 3])
def test_loss_is_binomial_at_each_hop_each_way(play, hops):
    run = play(pair(hops, rate=1000, count=4000), fault=[everywhere(loss=0.1)])
    assert stats.binomtest(run["delivered"], 4000, 0.9**hops).pvalue > 0.001
    assert stats.binomtest(run["confirmed"], 4000, 0.9 ** (2 * hops)).pvalue > 0.001


@pytest.mark.parametrize("between", [[], [strike("kill", 0)], [{"action": "cut", "links": [[0, 1]]}]])
def test_bursts_of_loss_are_independent(play, between):
    faults = [shape(at=n, duration=0.75, loss=0.5) for n in range(240)]
    faults += [fault | {"at": n + 0.9, "duration": 0.05} for n in range(240) for fault in between]
    outcomes = play(pair(rate=4, duration=240, timeout=0.1), fault=faults).outcomes
    patterns = Counter(outcomes[at : at + 4] for at in range(0, len(outcomes), 4))
    assert len(patterns) == 8 and all(pattern.endswith("d") for pattern in patterns)
    assert stats.chisquare(list(patterns.values())).pvalue > 0.001


def test_loss_is_drawn_once_however_often_the_delay_changes(play):
    faults = [shape(at=n / 10, loss=0.1, delay=0.2 + n % 2 / 1000) for n in range(20)]
    run = play(pair(rate=1000, duration=2), fault=faults)
    assert stats.binomtest(run["delivered"], 2000, 0.9).pvalue > 0.001
    assert set(run.latencies) == {202, 203, None}


@pytest.mark.parametrize("loss", [0, 0.5])
def test_jitter_is_uniform_across_bursts_whatever_is_lost(play, loss):
    faults = [shape(at=n, duration=1, delay="30ms", jitter="10ms", loss=loss) for n in range(0, 400, 2)]
    latencies = play(pair(rate=10, duration=400), fault=faults).latencies
    shaped = [ms for number, ms in enumerate(latencies) if number % 20 < 10 and ms]
    assert stats.kstest(shaped, stats.uniform(22, 20).cdf).pvalue > 0.001
    assert len(set(shaped)) > 0.9 * len(shaped)


def test_jitter_never_makes_a_hop_shorter_than_hop_time(play):
    latencies = play(pair(rate=10, count=400), fault=[shape(jitter="10ms")]).latencies
    assert min(latencies) == 2 and stats.binomtest(latencies.count(2), 400, 0.5).pvalue > 0.001


def test_jitter_keeps_the_order_and_so_raises_the_mean_delay_under_load(play):
    run = play(pair(rate=1000, count=2000), fault=[shape(delay="30ms", jitter="10ms")])
    answered = [round(number + ms, 3) for number, ms in enumerate(run.latencies)]
    assert answered == sorted(answered)
    # A frame waits for the latest of those before it: P(delay <= x) is a product over the frames 1 ms apart.
    below = [math.prod(min(1, (x / 100 + gap) / 20) for gap in range(20)) for x in range(2000)]
    assert run["latency_ms"]["mean"] == pytest.approx(22 + sum(1 - p for p in below) / 100, abs=0.3)


@pytest.mark.parametrize("mode", ["single", "failover", "redundant", "secure"])
def test_a_long_message_fills_a_long_link(play, mode):
    run = play(pair(size="32MB", mode=mode), fault=[everywhere(rate="100mbit", delay="250ms")], alpha="1+2rho")
    assert run["confirmed"] == 1
    assert 32 * 8 / run["seconds"] >= 60


def test_filling_a_far_bottleneck_overflows_no_queue(play):
    faults = [everywhere(delay="50ms"), shape(2, 3, delay="50ms", rate="100mbit")]
    run = play(pair(3, size="32MB"), fault=faults)
    assert run["traffic"][0]["frames"] == 3 * math.ceil(32e6 / CHUNK)
    assert 32 * 8 / run["seconds"] >= 75


def test_long_messages_share_a_link_that_slows_down_and_all_arrive(play):
    faults = [shape(rate="100mbit", delay="100ms"), shape(at=1, rate="10mbit", delay="100ms")]
    run = play(pair(size="8MB", count=4), fault=faults)
    assert run["confirmed"] == 4
    assert run["seconds"] < 1 + 32 * 8 / 10


@virtually
async def test_a_long_messages_window_is_bounded():
    async with open_cluster("1+2rho") as net, trio.open_nursery() as nursery:
        await net.shape("0", "1", delay=1)
        nursery.start_soon(net.send, "0", "1", bytes(1000 * CHUNK), "single")
        await trio.sleep(3.9)
        assert (await net.status())["frames"]["data"] == 8 + MAX_CHUNK_WINDOW


def test_a_frame_that_goes_straight_into_a_shaper_fares_as_through_the_outbox(play, monkeypatch):
    traffic = {"mode": "single", "size": 500, "rate": 6000, "duration": 0.4, "arrivals": "poisson", "timeout": 0.03}
    faults = [
        everywhere(rate="1mbit", queue=1000),
        {"action": "cut", "random": 6, "at": 0.1, "duration": 0.05},
        strike("corrupt", 1, at=0.2, duration=0.05),
        {"action": "heal", "at": 0.3},
    ]
    straight = play(traffic, fault=faults, alpha="2+3rho")
    monkeypatch.setattr(LinkShaper, "is_clear", property(lambda self: False, lambda self, value: None))
    through = play(traffic, fault=faults, alpha="2+3rho")
    assert (straight.rows, straight.links(), straight.summary) == (through.rows, through.links(), through.summary)
    assert straight["reasons"].keys() >= {"blocked", "corrupted", "congested"}


def test_a_forwarded_frame_does_not_overtake_one_that_waits_in_the_outbox():
    source, relay = (Core(shared_tree_cache("3+4rho", "ist"), me) for me in (0, 1))
    for core in source, relay:
        for link in range(6):
            core.link_up(link)
        core.sender.submit(OutgoingMessage(2, b"from %d" % core.me, SendOptions("single"), print), 0.0)
    shaper, event_queue, carried = relay.shapers[0], EventQueue(), []
    shaper.connect(event_queue, lambda packet, now: carried.append(packet))
    shaper.reshape(Shape(delay=1), 0.0)
    assert shaper.refusal(0.0) is None
    ((_, packet),) = source.transmit(0.0)
    relay.receive(3, packet, 0.0)
    relay.transmit(0.0)
    event_queue.advance(math.inf, 2)
    assert [frame.payload for frame in read_frames(b"".join(carried))] == [b"from 1", b"from 0"]


def test_a_refusal_that_comes_over_a_shaped_link_is_tried_again_before_anything_else_wakes_the_source(play):
    links = [shape(delay="1ms", one_way=False), shape(1, 2, rate=TEN_A_SECOND, queue=1)]
    run = play(pair(2, size=1000, window=2, count=2), fault=links)
    with_one_refusal = 2 * 2 + 1
    assert run.outcomes == "dd" and run["traffic"][0]["frames"] > with_one_refusal


@pytest.mark.parametrize("mode", MODES)
@virtually
async def test_a_reader_wakes_as_a_message_comes_off_a_shaped_link(mode):
    async with open_cluster("1+2rho") as net, trio.open_nursery() as nursery:
        await net.shape(all=True, delay="9ms")
        for _ in range(3):  # a shaper learns from its first frame that it is clear
            sent = trio.current_time()
            nursery.start_soon(net.send, "0", "1", b"", mode)
            await net.receive("1")
            assert trio.current_time() - sent == pytest.approx(0.02 if mode == "secure" else 0.01)
            await trio.sleep(0.1)
