"""The timeouts of docs/delivery.md, as they are stated there."""

import math

import pytest
import trio

from ejnode.protocol.limits import MIB, RECENT, TIMEOUT
from launcher import open_cluster
from playing import pair, shape, virtually
from shuffled import ShuffledNetwork

MODES = ["single", "failover", "redundant", "secure"]


async def timed(call):
    began = trio.current_time()
    return await call, round(trio.current_time() - began, 6)


async def patience(net, mode, **options):
    await net.freeze("1")
    receipt, seconds = await timed(net.send("0", "1", b"", mode, **options))
    await net.revive("1")
    assert receipt.reason == "timeout"
    return seconds


@pytest.mark.parametrize("mode", MODES)
@virtually
async def test_the_default_is_five_seconds_and_a_given_timeout_is_exact(mode):
    async with open_cluster("1+2rho") as net:
        assert [await patience(net, mode), await patience(net, mode, timeout=0.123)] == [5, 0.123]


@pytest.mark.parametrize("mode", ["single", "redundant"])
@virtually
async def test_the_default_stretches_to_four_recent_round_trips(mode):
    async with open_cluster("1+2rho") as net:
        await net.shape(all=True, delay=1.999)
        assert (await net.send("0", "1", b"", mode)).latency_ms == 4000
        await net.heal()
        await trio.sleep(RECENT - 1)
        assert (await net.send("0", "1", b"", mode)).delivered
        assert [await patience(net, mode), await patience(net, mode, timeout=1)] == [16, 1]
        await trio.sleep(2 * RECENT)
        assert (await net.send("0", "1", b"", mode)).delivered
        assert await patience(net, mode) == 5


@virtually
async def test_failover_learns_a_long_round_trip():
    async with open_cluster("2+3rho") as net:
        await net.shape(all=True, delay=0.999)
        receipts = [await net.send("0", "1", b"", "failover") for _ in range(3)]
        assert [(receipt.latency_ms, len(receipt.paths)) for receipt in receipts] == [(2000, 3), (2000, 1), (2000, 1)]


def test_failover_gives_each_tree_its_share_exactly_however_many_wait(play):
    run = play(pair(mode="failover", rate=997, count=300, timeout=0.6), fault=[shape(loss=1)], alpha="1+2rho")
    assert set(run.latencies) == {104}


@pytest.mark.parametrize("timeout", [0.5, 0.07])
@pytest.mark.parametrize("obstacle", ["congestion", "silence"])
@virtually
async def test_a_broadcast_keeps_a_given_timeout(obstacle, timeout):
    async with open_cluster("1+2rho") as net:
        await net.shape("0", "1", rate=1, queue=1)
        if obstacle == "congestion":
            await net.send("0", "1", b"fills the queue", "single", timeout=0.1)
        report, seconds = await timed(net.broadcast("0", b"x", timeout=timeout))
        assert (report.reached, seconds) == (6, timeout)


@pytest.mark.parametrize("timeout", [None, 0.5, 60])
@pytest.mark.parametrize("size", [2 * MIB, 24 * MIB])
@virtually
async def test_a_frozen_node_does_not_hold_a_long_broadcast_back(size, timeout):
    async def broadcast():
        report = await net.broadcast("0", bytes(size), timeout=timeout)
        assert (report.reached, report.missed) == (5, [])

    async with open_cluster("1+2rho") as net, trio.open_nursery() as nursery:
        await net.freeze("1")
        nursery.start_soon(broadcast)
        for node in {*net.nodes} - {"0", "1"}:
            assert len((await net.receive(node)).payload) == size
        assert trio.current_time() < size / 6e6


@virtually
async def test_a_long_broadcast_over_slow_links_loses_nothing():
    async with open_cluster("2+3rho") as net:
        await net.shape(all=True, rate="1MB/s")
        report, seconds = await timed(net.broadcast("0", bytes(6_000_000)))
        assert report.reached == 18 and 6 < seconds < 7


def on_a_slow_machine(net, turn, sending):
    """Each hop, and each timer, has to wait for a turn of the scheduler. Gives the turns that a message lasts."""
    turns = 0
    while sending.reason == "unfinished":
        turns += 1
        net.event_queue.jump(net.now + turn)
        while net.event_queue.next_time() <= net.now:
            net.event_queue.advance(math.inf, 1)
    return turns


@pytest.mark.parametrize("turn", [0.1, 0.3, 2])
@pytest.mark.parametrize("mode", [*MODES, "broadcast"])
def test_time_that_the_machine_takes_does_not_count_against_a_message(mode, turn):
    net = ShuffledNetwork("18+19rho" if mode == "single" else "5+6rho")
    far = net.network.node("-1")
    s = (
        net.broadcast(0, b"")
        if mode == "broadcast"
        else net.send(0, far, b"", mode, tree=1 if mode == "single" else None)
    )
    on_a_slow_machine(net, turn, s)
    assert s.reason is None


def test_but_true_silence_still_ends_on_a_slow_machine():
    net = ShuffledNetwork("1+2rho")
    net.hold(0)
    s = net.send(0, 1, b"", "single")
    assert on_a_slow_machine(net, 0.1, s) < 2 * TIMEOUT / 0.02
    assert s.reason == "timeout"
