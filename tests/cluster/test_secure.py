import itertools
from collections import Counter

import pytest

from inboxes import drain, payloads
from launcher import open_cluster

SECRET = b"the eagle lands at dawn, by the old mill"


async def forwarders(net):
    """A node in the middle of each of the six paths from 0 to 2-3rho."""
    receipt = await net.send("0", "2-3rho", b"", trace=True)
    await drain(net, "2-3rho")
    return [path.nodes[len(path.nodes) // 2] for path in receipt.paths]


@pytest.mark.parametrize("mode", ["secure", "redundant"])
async def test_taps_find_plaintext_in_redundant_only(anywhere, mode):
    async with open_cluster("4+5rho", **anywhere) as net:
        await net.tap(net.nodes)
        receipt = await net.send("0", "2-3rho", SECRET, mode, trace=True)
        assert await payloads(net, "2-3rho") == [SECRET]
        frames = [frame for frame in await net.captured() if frame.kind != "reply"]
    assert Counter(frame.node for frame in frames) == {node: 1 for path in receipt.paths for node in path.nodes[1:-1]}
    fragments = [SECRET[at : at + 6] for at in range(len(SECRET) - 5)]
    readable = [any(fragment in frame.payload for fragment in fragments) for frame in frames]
    assert readable == [mode == "redundant"] * len(frames)


async def test_any_three_paths_may_be_dead_but_not_four(anywhere):
    async with open_cluster("4+5rho", **anywhere) as net:
        middles = await forwarders(net)
        for count in 3, 4:
            for dead in itertools.combinations(middles, count):
                await net.kill(dead)
                receipt = await net.send("0", "2-3rho", SECRET, "secure", timeout=86_400, trace=True)
                assert (receipt.delivered, receipt.reason) == ((True, None) if count == 3 else (False, "blocked"))
                assert Counter(path.status for path in receipt.paths) == {"blocked": count, "arrived": 6 - count}
                assert await payloads(net, "2-3rho") == [SECRET] * (count == 3)
                await net.revive(dead)


async def test_two_corrupt_paths_and_a_dead_one_still_give_the_exact_bytes(anywhere):
    async with open_cluster("4+5rho", **anywhere) as net:
        middles = await forwarders(net)
        for liars in itertools.combinations(middles, 2):
            await net.corrupt(liars)
            for dead in sorted({*middles} - {*liars}):
                await net.kill(dead)
                receipt = await net.send("0", "2-3rho", SECRET, "secure", trace=True)
                assert Counter(path.reason for path in receipt.paths) == {"altered": 2, "blocked": 1, None: 3}
                assert [(m.payload, m.threshold) for m in await drain(net, "2-3rho")] == [(SECRET, 3)]
                await net.revive(dead)
            await net.heal()


async def test_corruption_gets_through_where_nothing_guards_against_it():
    async with open_cluster("4+5rho") as net:
        await net.corrupt("1", "2")
        await net.send("0", "3", b"abc", "single")
        assert await payloads(net, "3") == [b"cde"]
        await net.send("1", "2", b"own", "single")
        assert await payloads(net, "2") == [b"own"]


@pytest.mark.parametrize("threshold", range(2, 7))
async def test_each_threshold_takes_exactly_that_many_paths(threshold):
    async with open_cluster("4+5rho") as net:
        middles = await forwarders(net)
        await net.kill(middles[threshold:])
        assert (await net.send("0", "2-3rho", SECRET, threshold=threshold)).delivered
        await net.kill(middles[0])
        assert not (await net.send("0", "2-3rho", SECRET, threshold=threshold)).delivered
        assert await payloads(net, "2-3rho") == [SECRET]
