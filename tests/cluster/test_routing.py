import itertools

import pytest

from ejnode.maths.trees import FAMILIES, make_trees
from inboxes import payloads
from launcher import InputError, open_cluster


async def test_the_papers_example_crosses_real_sockets(anywhere):
    # The paper writes its destination as -2-rho^2, but the path that it walks ends at -2+rho^2.
    network = make_trees("4+5rho").network
    published = ["0", "1", "2", "3", "3-ρ²", "3-2ρ²", "3-3ρ²"]
    assert network.node("3-3ρ²") == network.node("-2+ρ²") != network.node("-2-ρ²")
    async with open_cluster("4+5rho", **anywhere) as net:
        receipt = await net.send("0", "-2+ρ²", b"hello", mode="single", tree=1, trace=True)
        assert receipt.delivered
        assert [network.node(node) for node in receipt.paths[0].nodes] == [network.node(a) for a in published]
        message = await net.receive("-2+ρ²")
        assert (message.source, message.payload, message.hops) == ("0", b"hello", 6)
        assert (await net.status())["frames"] == {"data": 6, "replies": 6}


@pytest.mark.parametrize(
    ("alpha", "family"),
    [
        *itertools.product(["2+3rho", "1+2rho,1+2rho"], FAMILIES),
        ("4+4rho", "ist"),
        ("8+0rho", "ist"),
        ("4+2rho", "ednist"),
    ],
)
async def test_every_traced_path_is_the_computed_one(alpha, family):
    trees = make_trees(alpha, family)
    network = trees.network
    sources = range(network.size) if alpha == "2+3rho" else [0, 17]
    async with open_cluster(alpha, trees=family) as net:
        for source, destination in itertools.product(sources, range(network.size)):
            receipt = await net.send(network.address(source), network.address(destination), b"", trace=True)
            assert receipt.delivered
            assert [(path.tree, path.status, path.nodes) for path in receipt.paths] == [
                (tree, "arrived", [network.address(node) for node in trees.path(tree, source, destination)])
                for tree in trees.numbers
            ]


@pytest.mark.parametrize("mode", ["single", "failover", "redundant", "secure"])
async def test_every_size_arrives_once_in_every_mode(anywhere, mode):
    sizes = [0, 1, 65_535, 65_536, 65_537, 131_072, 1_000_003]
    sent = [bytes(range(251)) * (size // 251) + b"x" * (size % 251) for size in sizes]
    async with open_cluster("2+3rho", **anywhere) as net:
        for payload in sent:
            assert (await net.send("1", "-2rho", payload, mode)).delivered
        assert await payloads(net, "-2rho") == sent


@pytest.mark.parametrize(
    ("alpha", "family"),
    [
        *itertools.product(["1+2rho", "1+2rho,2+3rho"], FAMILIES),
        *itertools.product(["1+2rho,1+2rho,1+2rho"], ["ist", "ednist-max"]),
        *itertools.product(["4+4rho", "8+0rho", "3+0rho,2+2rho"], ["ist", "ednist"]),
    ],
)
async def test_every_mode_works_in_every_family_and_dimension(alpha, family):
    modes = ["single", "failover", "redundant", "secure"]
    async with open_cluster(alpha, trees=family) as net:
        source, destination = net.nodes[3], net.nodes[-1]
        for mode in modes:
            assert (await net.send(source, destination, mode, mode)).delivered
        report = await net.broadcast(source, "all")
        assert (report.reached, report.missed) == (len(net.nodes) - 1, [])
        assert report.frames == make_trees(alpha, family).count * report.reached
        assert await payloads(net, destination) == [word.encode() for word in [*modes, "all"]]


async def test_single_takes_a_shortest_path():
    async with open_cluster("4+5rho") as net:
        receipt = await net.send("0", "2-3rho", b"", mode="single", trace=True)
        assert [len(path.nodes) - 1 for path in receipt.paths] == [3]


async def test_pingall_counts_pairs_and_fills_no_inbox(anywhere):
    async with open_cluster("2+3rho", **anywhere) as net:
        await net.kill("1")
        report = await net.pingall()
        assert (report.sent, report.delivered) == (18 * 17, 18 * 17)
        trees = make_trees("2+3rho")
        offsets = [(a, b, trees.network.offset(b, a)) for a, b in itertools.permutations({*range(19)} - {1}, 2)]
        through_the_dead = sum(1 in trees.path(next(iter(trees.by_length(offset))), a, b) for a, b, offset in offsets)
        assert (await net.pingall("single")).reasons == {"blocked": through_the_dead}
        assert (await net.pingall(samples=10)).sent == 10
        assert await payloads(net, "0") == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mode": "secur"}, "did you mean 'secure'"),
        ({"tree": 7}, "trees 1 to 6"),
        ({"mode": "redundant", "tree": 1}, "only in mode single"),
        ({"threshold": 1}, "from 2 to 6"),
        ({"mode": "single", "threshold": 3}, "only to mode secure"),
        ({"timeout": 0}, "above 0"),
        ({"timeout": float("nan")}, "above 0"),
    ],
)
async def test_impossible_options_are_refused_before_anything_is_sent(options, words):
    async with open_cluster("1+2rho") as net:
        with pytest.raises(InputError, match=words):
            await net.send("0", "1", b"x", **options)
        assert (await net.status())["frames"]["data"] == 0
