import gc
import itertools
import os
import random

import pytest
import trio

from ejnode.protocol.core import Core
from inboxes import payloads
from launcher import InputError, open_cluster


@pytest.mark.parametrize(("alpha", "dead"), [("4+5rho", 5), ("1+2rho,2+3rho", 11)])
async def test_random_crashes_never_stop_a_message_and_it_arrives_once(anywhere, alpha, dead):
    rng = random.Random(1)
    async with open_cluster(alpha, seed=1, **anywhere) as net:
        for round_ in range(12):
            source, destination = rng.sample(net.nodes, 2)
            # Every other round the dead crowd round the two ends, where they do the most harm.
            near = net.neighbours(source) + net.neighbours(destination)
            killed = rng.sample(sorted({*(near if round_ % 2 else net.nodes)} - {source, destination}), dead)
            await net.kill(killed)
            for mode in "redundant", "failover":
                assert (await net.send(source, destination, mode, mode, trace=True)).delivered, killed
            assert await payloads(net, destination) == [b"redundant", b"failover"]
            await net.revive(killed)


@pytest.mark.parametrize(
    ("alpha", "family", "workers"), [("4+4rho", "ist", 2), ("8+0rho", "ist", 1), ("1+2rho,2+3rho", "ednist-max", 1)]
)
async def test_five_crashes_stop_neither_a_message_nor_a_broadcast_on_other_networks(alpha, family, workers):
    rng = random.Random(2)
    async with open_cluster(alpha, trees=family, workers=workers) as net:
        for _ in range(8):
            source, destination = rng.sample(net.nodes, 2)
            paths = [path.nodes for path in (await net.send(source, destination, "", trace=True)).paths]
            links = [frozenset(hop) for path in paths for hop in itertools.pairwise(path)]
            assert len(paths) == 6 and len(set(links)) == len(links)
            killed = [rng.choice(path[1:-1]) for path in rng.sample([path for path in paths if path[1:-1]], 5)]
            await net.kill(killed)
            receipt = await net.send(source, destination, "still", trace=True)
            assert receipt.delivered and [path.status for path in receipt.paths].count("arrived") == 1
            assert (await net.broadcast(source, "all")).missed == []
            await net.revive(killed)


async def test_a_walled_in_source_hears_so_without_a_timeout(anywhere):
    async with open_cluster("4+5rho", **anywhere) as net:
        await net.kill(*net.neighbours("0"))
        for mode in "single", "failover", "redundant", "secure":
            receipt = await net.send("0", "2", b"x", mode, timeout=86_400, trace=True)
            assert (receipt.delivered, receipt.reason, receipt.latency_ms) == (False, "blocked", None)
        assert [(path.status, path.nodes, path.blocked_by) for path in receipt.paths] == [
            ("blocked", ["0"], neighbour) for neighbour in net.neighbours("0")
        ]


async def test_a_refusal_tells_where_the_path_ended(anywhere):
    async with open_cluster("4+5rho", **anywhere) as net:
        await net.kill("3")
        (path,) = (await net.send("0", "4", b"", tree=1, trace=True)).paths
        assert (path.status, path.nodes, path.blocked_by) == ("blocked", ["0", "1", "2"], "3")


async def test_two_hundred_rounds_leak_nothing_and_restore_every_link():
    def holdings():
        return len(os.listdir("/dev/fd")), trio.lowlevel.current_statistics().tasks_living

    outside = holdings()
    async with open_cluster("2+3rho", seed=2) as net:
        inside = holdings()
        for _ in range(200):
            (node,) = await net.kill(random=1)
            assert (await net.status())["links"] == {"up": 51, "down": 6}
            await net.revive(node)
            assert (await net.status())["links"] == {"up": 57, "down": 0}
        assert holdings() == inside
        assert (await net.pingall("single")).failed == 0
    assert holdings() == outside


async def test_a_crash_loses_the_inbox_and_a_revived_sender_is_heard(anywhere):
    async with open_cluster("2+3rho", **anywhere) as net:
        for life in b"123":
            assert (await net.send("0", "2", bytes([life]))).delivered
            await net.kill("0")
            await net.revive("0")
        assert await payloads(net, "2") == [b"1", b"2", b"3"]
        await net.send("0", "2", b"gone")
        await net.kill("2")
        await net.revive("2")
        assert await payloads(net, "2") == []


async def test_a_dead_or_frozen_node_cannot_be_used(anywhere):
    async with open_cluster("1+2rho", **anywhere) as net:
        await net.kill("1")
        await net.freeze("rho")
        for call in net.send("1", "0", b""), net.broadcast("1", b""), net.receive("1"):
            with pytest.raises(InputError, match="node 1 is dead: revive"):
                await call
        with pytest.raises(InputError, match="node rho is frozen"):
            await net.send("rho", "0", b"")


async def test_broadcast_takes_one_frame_a_node_a_tree_and_survives_five_crashes(anywhere):
    async with open_cluster("4+5rho", seed=3, **anywhere) as net:
        report = await net.broadcast("2-rho", b"healthy")
        assert (report.reached, report.frames) == (60, 6 * 60)
        assert (await net.status())["frames"]["data"] == 6 * 60
        for killed in net.neighbours("2-rho")[:5], net.neighbours("-3")[1:]:
            await net.kill(killed)
            report = await net.broadcast("2-rho", b"hurt")
            assert (report.reached, report.missed) == (55, [])
            await net.revive()
        lived_through_both = {*net.nodes} - {"2-rho", *net.neighbours("2-rho")[:5], *net.neighbours("-3")[1:]}
        for node in lived_through_both:
            assert await payloads(net, node) == [b"healthy", b"hurt", b"hurt"]
        assert await payloads(net, "2-rho") == []


async def test_broadcast_names_the_nodes_that_it_missed():
    async with open_cluster("3+4rho", trees="paper-ist") as net:
        await net.kill("1", "3-3rho", "3", "3-rho", "2+rho")
        report = await net.broadcast("0", b"x")
        assert (report.reached, report.missed) == (30, ["2"])


async def test_failover_uses_one_path_until_that_is_refused(anywhere):
    async with open_cluster("4+5rho", **anywhere) as net:
        (path,) = (await net.send("0", "3", b"", "failover", trace=True)).paths
        assert path.nodes == ["0", "1", "2", "3"]
        assert (await net.status())["frames"]["data"] == 3
        await net.kill("2")
        receipt = await net.send("0", "3", b"", "failover", timeout=86_400, trace=True)
        assert sorted(path.status for path in receipt.paths) == ["arrived", "blocked"]


async def test_a_cancelled_fault_is_finished_by_the_next(anywhere):
    async with open_cluster("2+3rho", **anywhere) as net:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(net.kill, "1")
            for _ in range(4):
                await trio.lowlevel.checkpoint()
            nursery.cancel_scope.cancel()
        await net.heal()
        assert (await net.status())["links"] == {"up": 57, "down": 0}


async def test_errors_leave_the_block_as_themselves_and_down_ends_it_early(anywhere):
    with pytest.raises(KeyError):
        async with open_cluster("1+2rho", **anywhere):
            raise KeyError
    async with open_cluster("1+2rho", **anywhere) as net:
        await net.down()
        with pytest.raises(InputError, match="is down"):
            await net.send("0", "1", b"")


async def test_a_killed_node_is_freed_without_waiting_for_the_collector():
    def living():
        return sum(type(item) is Core for item in gc.get_objects())

    async with open_cluster("1+2rho") as net:
        gc.collect()
        gc.disable()
        try:
            before = living()
            for _ in range(5):
                await net.send("0", "1", b"held in the inbox")
                await net.kill("0", "1")
                await net.revive()
            assert living() == before
        finally:
            gc.enable()
