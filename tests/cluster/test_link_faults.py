import math

import pytest
import trio

from inboxes import drain, payloads
from launcher import InputError, open_cluster


async def links_up(net):
    return (await net.status())["links"]["up"]


async def test_a_cut_outlasts_a_revival_and_ends_with_heal(anywhere):
    async with open_cluster("2+3rho", **anywhere) as net:
        for _ in range(2):
            assert await net.cut("1", "0") == [["1", "0"]]
        await net.kill("0", "1")
        await net.revive()
        assert await links_up(net) == 56
        assert (await net.send("0", "1", b"", "single")).reason == "blocked"
        assert (await net.send("0", "1", b"")).delivered
        await net.heal("0", "1")
        assert await links_up(net) == 57


async def test_a_partition_parts_the_two_sides_and_nothing_else(anywhere):
    async with open_cluster("4+5rho", **anywhere) as net:
        assert len(await net.partition("0", "1")) == 10
        assert (await net.send("0", "1", b"")).delivered
        assert (await net.send("0", "2", b"")).reason == "blocked"
        await net.heal()
        cut = await net.partition()
        assert await links_up(net) == 183 - len(cut)
        assert (await net.send(*cut[0], b"")).reason == "blocked"


async def test_a_frozen_node_is_silent_and_takes_up_where_it_stopped(anywhere):
    async with open_cluster("4+5rho", **anywhere) as net:
        await net.freeze("1")
        status = await net.status()
        assert (status["nodes"], status["links"]["up"]) == ({"up": 60, "killed": 0, "frozen": 1}, 183)
        receipt = await net.send("0", "2", b"late", "single", timeout=0.05, trace=True)
        assert (receipt.reason, receipt.paths[0].status) == ("timeout", "lost")
        await net.revive("1")
        assert (await net.receive("2")).payload == b"late"


async def test_failover_gets_round_frozen_nodes(anywhere):
    async with open_cluster("4+5rho", **anywhere) as net:
        await net.freeze("1")
        assert (await net.send("0", "2", b"round", "failover")).delivered
        await net.revive("1")
        assert (await net.send("0", "2", b"behind it", "single")).delivered
        assert await payloads(net, "2") == [b"round", b"behind it"]


async def test_faults_beside_a_frozen_node_do_not_wait_for_it(anywhere):
    async with open_cluster("2+3rho", **anywhere) as net:
        await net.freeze("0")
        await net.kill("1", "-1")
        await net.revive("1", "-1")
        await net.cut("0", "rho")
        await net.heal("0", "rho")
        assert await links_up(net) == 54
        await net.revive("0")
        assert await links_up(net) == 57
        assert (await net.pingall("single")).failed == 0


async def test_a_broadcast_gets_past_a_frozen_node():
    async with open_cluster("2+3rho") as net:
        await net.freeze("1")
        report = await net.broadcast("0", b"x", timeout=1)
        assert (report.reached, report.missed) == (17, [])


async def test_delay_holds_frames_back_one_way_or_both():
    async with open_cluster("2+3rho") as net:
        await net.shape("0", "1", delay="20ms")
        assert (await net.send("0", "1", b"", "single")).latency_ms >= 40
        await net.shape("1", "0", delay="1h", one_way=True)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(lambda: net.send("0", "1", b"forth", "single", timeout=86_400))
            assert [(await net.receive("1")).payload for _ in range(2)] == [b"", b"forth"]
            await net.heal("0", "1")
            assert (await net.send("0", "1", b"its reply overtakes", "single")).delivered
            assert len(nursery.child_tasks) == 1
            nursery.cancel_scope.cancel()


async def test_the_links_of_a_frozen_node_deliver_what_they_hold():
    payload = bytes(500_000)
    async with open_cluster("1+2rho") as net, trio.open_nursery() as nursery:
        await net.shape("0", "1", delay="200ms")
        nursery.start_soon(net.send, "0", "1", payload, "single")
        while not (await net.status())["frames"]["data"]:
            await trio.lowlevel.checkpoint()
        await net.freeze("0")
        assert (await net.receive("1")).payload == payload


async def test_jitter_keeps_the_order_of_a_link():
    async with open_cluster("1+2rho") as net:
        await net.shape(all=True, delay="5ms", jitter="5ms")
        for number in range(30):
            await net.send("0", "1", bytes([number]), "single", timeout=0.0001)
        assert [(await net.receive("1")).payload[0] for _ in range(30)] == list(range(30))


async def test_loss_compounds_hop_by_hop():
    count, loss, hops = 2000, 0.15, 4
    async with open_cluster("4+5rho", seed=4) as net:
        await net.shape(all=True, loss=loss)
        async with trio.open_nursery() as nursery:
            for _ in range(count):
                nursery.start_soon(lambda: net.send("0", hops, b"", "single", timeout=0.3))
        await net.heal()
        await net.send("0", hops, b"last", "single")
        arrived = len(await drain(net, hops)) - 1
    expected = (1 - loss) ** hops
    assert abs(arrived / count - expected) < 4 * math.sqrt(expected * (1 - expected) / count)


async def test_heal_frees_a_link_whose_queue_is_full_and_loses_nothing(anywhere):
    receipts = []

    async def send(number):
        receipts.append(await net.send("0", "2", bytes([number]) * 60_000, "single", timeout=86_400))

    async with open_cluster("4+5rho", **anywhere) as net, trio.open_nursery() as nursery:
        await net.shape("1", "2", rate=1)
        for number in range(40):
            nursery.start_soon(send, number)
        while not (await net.status())["frames"]["replies"]:  # the first is a refusal from the full queue
            await trio.lowlevel.checkpoint()
        assert not receipts
        await net.heal()
        assert sorted([(await net.receive("2")).payload[0] for _ in range(40)]) == list(range(40))
    assert [receipt.delivered for receipt in receipts] == [True] * 40


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda net: net.cut("0", "2"), "the neighbours of 0 are 1 rho"),
        (lambda net: net.cut("0"), "two nodes of a link"),
        (lambda net: net.kill(), "either nodes or"),
        (lambda net: net.kill("1", random=2), "not both"),
        (lambda net: net.kill(random=20), "there are 19"),
        (lambda net: net.kill("1", "nowhere"), "cannot read address"),
        (lambda net: net.shape("0", "1"), "at least one of"),
        (lambda net: net.shape("0", "1", loss=5), "from 0 to 1"),
        (lambda net: net.shape("0", "1", delay=-1), "give seconds"),
        (lambda net: net.shape("0", "1", rate="10Mb"), "bits or bytes"),
        (lambda net: net.partition(net.nodes), "both sides"),
        (lambda net: net.captured("1"), "tap it first"),
    ],
)
async def test_a_bad_fault_changes_nothing(call, words):
    async with open_cluster("2+3rho") as net:
        before = await net.status()
        with pytest.raises(InputError, match=words):
            await call(net)
        assert await net.status() == before


async def test_duplicates_and_reordering_deliver_each_message_once(anywhere):
    async with open_cluster("1+2rho", seed=1, **anywhere) as net, trio.open_nursery() as nursery:
        await net.shape(all=True, delay="20ms", jitter="20ms", duplicate="30%", reorder=True)
        sent = [bytes([number]) * (100_000 if number % 10 == 0 else 1) for number in range(40)]
        for payload, mode in zip(sent, ["single", "failover", "redundant", "secure"] * 10, strict=True):
            nursery.start_soon(net.send, "0", "1", payload, mode)
        assert sorted([(await net.receive("1")).payload for _ in sent]) == sent
        assert (await net.broadcast("0", "all")).reached == 6
        assert (await net.receive("1")).text == "all" and not (await net.inbox("1")).count
