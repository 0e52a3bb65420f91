"""What can be seen of a running cluster without changing it."""

import pytest

from ejnode.maths.network import Network
from ejnode.protocol.send_options import MODES
from inboxes import payloads
from launcher import InputError, open_cluster, simulate


async def test_inboxes_and_load_are_seen_across_workers():
    async with open_cluster("4+5rho", workers=2) as net:
        sent = [b"%d" % number for number in range(101)] + [b"x" * 5000]
        for payload in sent:
            await net.send("0", "2", payload, tree=1)
        await net.freeze("2")
        report = await net.inbox("2")
        assert report.count == 102 and [message.start for message in report.messages] == [*sent[2:-1], b"x" * 4096]
        assert (report.messages[-1].size, report.messages[-1].source, report.messages[-1].hops) == (5000, "0", 2)
        busy = {node: frames for node, frames in (await net.load()).items() if any(frames)}
        assert busy == {"0": [102, 0, 0, 0, 0, 0], "1": [102, 0, 0, 102, 0, 0], "2": [0, 0, 0, 102, 0, 0]}
        await net.revive()
        assert await payloads(net, "2") == sent
        await net.kill("2")
        with pytest.raises(InputError, match="is dead"):
            await net.inbox("2")


def test_a_lost_copy_is_followed_to_where_it_stopped_and_a_receipt_finds_its_frames():
    async def main():
        async with open_cluster("4+5rho") as net:
            await net.tap("1")
            await net.freeze("3")
            first = await net.send("0", "4", "first", tree=1, trace=True)
            assert [(path.status, path.nodes, path.seen_at) for path in first.paths] == [("lost", ["0"], ["1", "2"])]
            await net.shape("0", "1", loss=1, one_way=True)
            assert (await net.send("0", "2", "", tree=1, trace=True)).paths[0].seen_at == []
            await net.heal("0", "1")
            await net.shape("1", "0", loss=1, one_way=True)
            last = await net.send("0", "2", "last", tree=1, trace=True)
            assert last.paths[0].seen_at == ["1", "2"]  # it was the answer that was lost
            data = {frame.id: frame.payload for frame in await net.captured("1") if frame.kind == "route"}
            assert data == {first.id: b"first", last.id: b"last"}
            assert await net.captured("1", last=2) == (await net.captured("1"))[-2:]
            with pytest.raises(InputError, match="0 or more"):
                await net.captured("1", last=-1)

    simulate(main)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("payload", [b"hello", bytes(200_000)], ids=len)
def test_a_traced_message_says_what_arrived_if_that_was_changed(mode, payload):
    async def main():
        async with open_cluster("4+5rho") as net:
            for liars in [], ["1"]:
                await net.corrupt(liars)
                receipt = await net.send("0", "2", payload, mode, trace=True)
                arrived = (await net.receive("2")).payload
                assert receipt.delivered and (arrived != payload) == (bool(liars) and mode != "secure")
                assert receipt.changed_to == (None if arrived == payload else arrived[:4096])

    simulate(main)


async def test_a_broadcast_says_where_it_arrived_changed_also_across_workers():
    async with open_cluster("2+3rho", workers=2) as net:
        await net.corrupt("1", "rho", "-1")
        report = await net.broadcast("0", "hello")
        changed = [node for node in net.nodes[1:] if await payloads(net, node) != [b"hello"]]
        assert report.changed == changed and 0 < len(changed) < report.reached == 18
        assert (await net.send("0", "2", "hello", "single", trace=True)).changed_to == b"ifmmp"


def test_links_are_counted_down_once_whichever_ends_miss_them():
    async def main():
        async with open_cluster("2+2rho") as net:
            await net.cut("0", "1")
            dead = await net.kill("0", "rho")
            network = Network("2+2rho")
            touched = {frozenset((node, other)) for node in dead for other in net.neighbours(node)}
            assert (await net.status())["links"] == {"up": network.link_count - len(touched), "down": len(touched)}

    simulate(main)
