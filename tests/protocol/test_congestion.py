"""Congestion, full inboxes and late slices: nothing is lost, and no table grows for ever."""

import pytest

from ejnode.protocol.limits import (
    CHUNK,
    INBOX_MESSAGES,
    LINK_QUEUE,
    MAX_CONGESTED,
    STALL,
    WINDOW,
)
from ejnode.protocol.send_options import BROADCAST, MODES
from shuffled import ShuffledNetwork


def start(net, mode, payload):
    return net.broadcast(0, payload) if mode == BROADCAST else net.send(0, 1, payload, mode)


def congest_source(net, backlog):
    for link in range(net.network.degree):
        net.congest(0, link, backlog)


@pytest.mark.parametrize("mode", [*MODES, BROADCAST])
def test_a_message_outlasts_long_congestion(mode):
    net = ShuffledNetwork("1+2rho")
    congest_source(net, LINK_QUEUE)
    s = start(net, mode, b"patient")
    net.run(MAX_CONGESTED / 2)
    assert net.payloads(1) == []
    congest_source(net, 0)
    net.settle()
    assert (s.reason, net.payloads(1)) == (None, [b"patient"])


@pytest.mark.parametrize("mode", [*MODES, BROADCAST])
def test_endless_congestion_is_a_failure_that_says_so(mode):
    net = ShuffledNetwork("1+2rho")
    congest_source(net, LINK_QUEUE)
    s = start(net, mode, b"stuck")
    net.settle()
    assert (net.outcomes, s.reason) == ([s], "congested")


def test_a_link_that_takes_no_bytes_counts_as_blocked():
    net = ShuffledNetwork("1+2rho")
    net.cores[0].shapers[0].set_backlog(1, net.now)
    net.run(STALL + 1)
    s = net.send(0, 1, b"stalled", tree=1)
    assert (s.reason, net.payloads(1)) == ("blocked", [])


def fill_inbox(net):
    net.deaf.add(1)
    sent = [net.send(2, 1, b"%d" % number, "single") for number in range(INBOX_MESSAGES)]
    net.settle()
    assert {s.reason for s in sent} == {None}
    return [s.payload for s in sent]


def test_a_full_inbox_refuses_and_keeps_what_it_confirmed():
    net = ShuffledNetwork("1+2rho")
    confirmed = fill_inbox(net)
    refused = [start(net, mode, bytes(size)) for mode in MODES for size in (8, CHUNK + 1)]
    net.settle()
    assert {s.reason for s in refused} == {"inbox full"}
    while net.read(1):
        pass
    assert net.payloads(1) == confirmed


def test_a_slow_reader_loses_nothing():
    net = ShuffledNetwork("1+2rho")
    fill_inbox(net)
    net.read(1)
    sent = [start(net, mode, net.random.randbytes(size)) for mode in MODES for size in (8, CHUNK + 1)]
    for _ in range(20):
        net.run(1.5)
        net.read(1)
        net.send(2, 1, b"takes the place", "single")
    net.deaf.clear()
    net.settle()
    assert [(s.options.mode, s.reason) for s in sent if s.reason] == []
    assert [net.payloads(1).count(s.payload) for s in sent] == [1] * len(sent)


def test_a_sender_keeps_to_its_window():
    net = ShuffledNetwork("1+2rho")
    sent = [net.send(0, 1, b"%d" % number, "single") for number in range(WINDOW + 50)]
    assert net.cores[0].sender.under_way == WINDOW
    net.settle()
    assert net.payloads(1) == [s.payload for s in sent]


@pytest.mark.parametrize("mode", [*MODES, BROADCAST])
def test_tables_drain_on_a_healthy_network(mode):
    net = ShuffledNetwork("1+2rho")

    def footprints_after(count):
        for size in [8] * count + [CHUNK + 1]:
            start(net, mode, bytes(size))
        net.settle()
        start(net, mode, b"")  # which tells the others that its source has finished with the rest
        net.settle()
        return [net.footprint(node) for node in net.nodes]

    before, after = footprints_after(1), footprints_after(200)
    assert max(late - early for early, late in zip(before, after, strict=True)) < 100


def test_the_remains_of_failed_messages_are_cleared_away():
    net = ShuffledNetwork("1+2rho")
    net.send(0, 1, bytes(20 * CHUNK), "single")
    while net.footprint(1) < 3 * CHUNK:
        assert net.step()
    net.kill(0, 3, 4, 5)
    for _ in range(20):
        net.send(2, 1, bytes(CHUNK), "secure")
    net.settle()
    assert net.footprint(1) > 10 * CHUNK
    net.run(10 * MAX_CONGESTED)
    net.revive(*net.nodes)
    net.send(6, 1, bytes(CHUNK + 1), "secure")
    net.settle()
    assert net.footprint(1) < 5000


@pytest.mark.parametrize("senders", [1, 6])
def test_three_slow_paths_confirm_what_three_that_then_died_had_delivered(senders):
    net = ShuffledNetwork()
    around = net.network.neighbours(0)
    doomed, slow = around[:3], around[3:]
    sources = [node for node in net.nodes if node not in [0, *around]][:senders]
    net.hold(0, *slow)
    sent = [net.send(source, 0, b"%d" % number, "secure") for source in sources for number in range(80)]
    net.run()
    assert len(net.payloads(0)) == len(sent)
    net.kill(*doomed)
    net.release(0, *slow)
    net.settle()
    assert {s.reason for s in sent} == {None}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("late", [0, 0.001])
def test_silence_ends_in_a_timeout_however_the_clock_rounds(mode, late):
    for began in 0, 3 / 7, 10_000.1, 100_000.1:
        for timeout in None, 0.1, 0.2, 0.3, 0.4, 0.6, 0.7:
            net = ShuffledNetwork("1+2rho")
            net.run(began)
            net.hold(0)
            s = net.send(0, 1, b"unanswered", mode, timeout=timeout)
            core = net.cores[0]
            for _ in range(100):
                if core.sender.under_way:
                    core.tick(core.outbox.alarm + late)
            assert s.reason == "timeout", (began, timeout)


@pytest.mark.parametrize("mode", MODES)
def test_a_long_message_keeps_its_stored_chunks_while_congestion_holds_up_the_rest(mode):
    net = ShuffledNetwork("1+2rho")
    s = start(net, mode, bytes(12 * CHUNK))
    congest_source(net, LINK_QUEUE)
    net.run(MAX_CONGESTED / 2)
    assert 0 < s.confirmed_chunks < s.chunks
    net.send(2, 1, bytes(CHUNK + 1), mode)
    net.run()
    congest_source(net, 0)
    net.settle()
    assert s.reason is None


def test_four_dead_paths_are_called_blocked_though_a_fifth_is_congested():
    net = ShuffledNetwork()
    paths = [net.trees.path(tree, 0, net.network.node("2")) for tree in net.trees.numbers]
    net.congest(0, net.network.link(0, paths[0][1]), LINK_QUEUE)
    net.kill(*(path[-2] for path in paths[2:]))
    s = net.send(0, paths[0][-1], b"hopeless", "secure")
    net.settle()
    assert s.reason == "blocked"
