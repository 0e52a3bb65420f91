import itertools
import random
from collections import Counter

import pytest
import trio

from ejnode.protocol.limits import INBOX_MESSAGES, MAX_MESSAGE
from inboxes import payloads
from launcher import InputError, open_cluster


@pytest.mark.parametrize(("mode", "size", "each"), [("single", 8, 200), ("redundant", 30_000, 20), ("secure", 8, 60)])
async def test_every_node_flooding_one_loses_and_doubles_nothing(mode, size, each):
    received = Counter()

    async def flood(source, number):
        assert (await net.send(source, "0", number.to_bytes(size), mode)).delivered

    async with open_cluster("5+6rho") as net, trio.open_nursery() as nursery:
        expected = list(itertools.product(net.nodes[1:], range(each)))
        for source, number in expected:
            nursery.start_soon(flood, source, number)
        for _ in expected:
            message = await net.receive("0")
            received[message.source, int.from_bytes(message.payload)] += 1
    assert received == Counter(expected)


@pytest.mark.parametrize("mode", ["single", "failover", "redundant", "secure"])
async def test_a_receiver_that_never_reads_refuses_and_keeps_what_it_confirmed(mode):
    confirmed, reasons = [], Counter()

    async def send_some(numbers):
        for number in numbers:
            receipt = await net.send(net.nodes[1 + number % 6], "0", number.to_bytes(4), mode)
            reasons[receipt.reason] += 1
            confirmed.extend([number.to_bytes(4)] * receipt.delivered)

    async with open_cluster("1+2rho") as net:
        numbers = iter(range(INBOX_MESSAGES + 100))
        async with trio.open_nursery() as nursery:
            for _ in range(500):
                nursery.start_soon(send_some, numbers)
        assert reasons == {None: INBOX_MESSAGES, "inbox full": 100}
        assert sorted(await payloads(net, "0")) == sorted(confirmed)
        assert (await net.send("1", "0", b"room again", mode)).delivered


@pytest.mark.parametrize("anywhere", ["one process", "three workers"], indirect=True)
async def test_the_largest_message_survives_a_crash_half_way_while_small_ones_flow(anywhere):
    large = random.Random(5).randbytes(MAX_MESSAGE)
    half_way, receipts = trio.Event(), []

    async def send_large():
        progress = lambda done, total: half_way.set() if done >= total // 3 else None  # noqa: E731
        receipts.append(await net.send("0", "2", large, "secure", trace=True, progress=progress))

    async with open_cluster("2+3rho", **anywhere) as net:
        await net.shape(all=True, delay="1ms")  # so that no machine is done before its first word of progress
        async with trio.open_nursery() as nursery:
            nursery.start_soon(send_large)
            await half_way.wait()
            await net.kill("1")
            assert (await net.send("0", "2", b"small", "secure")).delivered
            assert not receipts
        assert receipts[0].delivered
        assert [path.blocked_by for path in receipts[0].paths if path.status == "blocked"] == ["1"]
        arrived = await payloads(net, "2")
        assert (len(arrived), arrived[0], arrived[1] == large) == (2, b"small", True)


async def test_one_byte_more_is_refused_before_anything_is_sent():
    async with open_cluster("1+2rho") as net:
        for call in net.send("0", "1", bytes(MAX_MESSAGE + 1)), net.broadcast("0", bytes(MAX_MESSAGE + 1)):
            with pytest.raises(InputError, match="limit of 64 MiB"):
                await call
        assert (await net.status())["frames"]["data"] == 0


async def test_a_long_broadcast_reaches_everyone_whole(anywhere):
    payload = random.Random(6).randbytes(2_000_001)
    async with open_cluster("2+3rho", **anywhere) as net:
        await net.kill("1", "-rho")
        assert (await net.broadcast("0", payload)).reached == 16
        for node in {*net.nodes} - {"0", "1", "-rho"}:
            assert await payloads(net, node) == [payload]


async def test_a_cancelled_send_or_receive_costs_nothing_later(anywhere):
    async with open_cluster("2+3rho", **anywhere) as net:
        await net.freeze("2")
        with trio.move_on_after(0.01):
            await net.send("0", "2", bytes(5_000_000))
        with trio.move_on_after(0.01):
            await net.receive("1")
        await net.revive("2")
        assert (await net.send("0", "1", b"next")).delivered
        assert await payloads(net, "1") == [b"next"]
