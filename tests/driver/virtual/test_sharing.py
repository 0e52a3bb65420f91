"""No peer holds up another, and no direction carries more than its share."""

import pytest
import trio

from ejnode.protocol.limits import CHUNK, MAX_CHUNK_WINDOW
from launcher import open_cluster
from playing import everywhere, pair, shape, strike, virtually


@pytest.mark.parametrize("probe", [8, 3 * CHUNK], ids=["short", "long"])
@pytest.mark.parametrize(("size", "count"), [(8, 3000), (CHUNK, 100), (2 * CHUNK, 50)], ids=["short", "full", "long"])
@pytest.mark.parametrize("peers", [["2-3rho"], ["2-3rho", "3", "3rho", "-3", "-3rho", "2+2rho"]], ids=["one", "six"])
@virtually
async def test_frozen_peers_do_not_delay_a_healthy_neighbour(peers, size, count, probe):
    async with open_cluster("4+5rho") as net, trio.open_nursery() as nursery:
        await net.freeze(*peers)
        for number in range(count):
            nursery.start_soon(net.send, "0", peers[number % len(peers)], bytes(size))
        await trio.sleep(1)
        assert (await net.send("0", "1-rho", bytes(probe))).latency_ms == pytest.approx(2)
        nursery.cancel_scope.cancel()


@pytest.mark.parametrize("probe", [8, 3 * CHUNK], ids=["short", "long"])
@pytest.mark.parametrize(("size", "count"), [("2kB", 3000), ("1MB", 10)])
def test_a_bulk_transfer_does_not_delay_another_neighbour(play, size, count, probe):
    bulk = pair(size=size, count=count, window=count)
    run = play(bulk, pair(-1, size=probe, count=5, rate=10, start=0.1), fault=[shape(rate="50mbit")])
    assert run["confirmed"] == count + 5 and run["traffic"][0]["seconds"] > 0.6
    assert run.latencies[count:] == [2] * 5


@pytest.mark.parametrize(("rate", "ms"), [("1gbit", 268), ("10gbit", 27), ("100gbit", 10), (None, 10)])
def test_a_long_message_keeps_up_with_any_rate(play, rate, ms):
    """32 MiB take `ms` at that rate, or two windows. Learning the rate may cost three round trips of 10 ms more."""
    assert 2 * MAX_CHUNK_WINDOW * CHUNK == 32 << 20
    fault = everywhere(delay="5ms", **({"rate": rate} if rate else {}))
    run = play(pair(size="32MiB"), fault=[fault], alpha="1+2rho", hop_time="1us")
    assert ms < run["one_way_ms"]["max"] <= ms + 5 + 31
    assert run["traffic"][0]["frames"] == 512


@pytest.mark.parametrize("mode", ["single", "failover"])
@pytest.mark.parametrize("alpha", ["3+3rho", "4+0rho", "2+3rho"])
def test_uniform_traffic_loads_every_direction_alike(play, alpha, mode):
    frames = play({"mode": mode, "count": 6000}, alpha=alpha).links()["frames"][-1]
    by_direction = [sum(frames[link::6]) for link in range(6)]
    assert max(by_direction) < 1.05 * sum(by_direction) / 6


@virtually
async def test_a_source_takes_the_shortest_ways_in_turn_and_a_dense_network_has_one():
    async def trees(alpha, destination):
        async with open_cluster(alpha) as net:
            paths = [(await net.send("0", destination, "", "single", trace=True)).paths[0] for _ in range(6)]
        assert len({len(path.nodes) for path in paths}) == 1
        return [path.tree for path in paths]

    assert await trees("4+0rho", "2") == [1, 4] * 3
    assert len(set(await trees("3+4rho", "1+rho"))) == 1


@pytest.mark.parametrize(
    ("closing", "outcomes"),
    [(strike("kill", 1, at=2), "d" * 10), ({"action": "cut", "links": [[1, 2]], "at": 2}, "f" * 10)],
    ids=["the sender crashes", "the link is cut"],
)
def test_a_thawed_node_reads_what_came_before_a_crash(play, closing, outcomes):
    run = play(pair(2, rate=50, count=10, timeout=4), fault=[strike("freeze", 2, duration=3), closing], duration=4)
    assert run.outcomes == outcomes


def test_a_duplicate_is_a_frame_at_the_next_hop_but_never_a_second_delivery(play):
    run = play(pair(3, count=50), fault=[shape(duplicate=1)])
    assert (run["delivered"], run["duplicates"], run["traffic"][0]["frames"]) == (50, 0, 50 * (1 + 2 + 2))


@pytest.mark.parametrize("reorder", [False, True])
def test_only_reorder_lets_messages_overtake(play, reorder):
    run = play(pair(rate=1000, count=1000), fault=[shape(delay="30ms", jitter="10ms", reorder=reorder)])
    arrivals = [round(number + ms, 2) for number, ms in enumerate(run.column("one_way_ms", float))]
    assert (arrivals != sorted(arrivals)) == reorder
    assert run["one_way_ms"]["mean"] == pytest.approx(31 if reorder else 36, abs=1)


@pytest.mark.parametrize(
    ("fault", "alpha", "words"),
    [(shape(reorder=True), "1+2rho", "add a jitter"), (everywhere(duplicate=0.5), "9+10rho", "duplicated again")],
)
def test_a_shape_that_will_surprise_is_warned_of(play, fault, alpha, words):
    assert [words in warning for warning in play(pair(), fault=[fault], alpha=alpha)["warnings"]] == [True]
