"""Routed frames, against NetworkX and against routers and neighbours that misbehave."""

import random

import networkx as nx
import pytest
from msgspec.structs import replace

from ejnode.protocol.events import RouterMistake
from ejnode.protocol.frames import DELIVERED, Routed, RoutedReply, to_packets
from ejnode.protocol.limits import CHUNK
from ejnode.protocol.program_values import pack_value
from ejnode.protocol.receipt_conversion import to_receipt
from ejnode.protocol.routed_forwarding import _without_loops
from ejnode.protocol.send_options import TREE_MODES
from launcher import network_graph
from seeds import seeds
from shuffled import ShuffledNetwork

ALPHAS = ["1+2rho", "3+4rho", "4+5rho", "4+4rho", "6+0rho", "1+6rho", "1+2rho,1+2rho", "3+0rho,1+2rho"]


def damaged(alpha, seed):
    """A network with up to half of its nodes dead and of its links cut, and the same as a graph."""
    net, graph = ShuffledNetwork(alpha, seed=seed), network_graph(alpha)
    rng, network = net.random, net.network
    dead = rng.sample(net.nodes, round(rng.choice([0, 0.2, 0.5, rng.random() / 2]) * network.size - 0.5))
    cut = rng.sample(list(graph.edges), int(rng.choice([0, 0.5, rng.random() / 2]) * network.link_count))
    ends = [(network.node(a), network.node(b)) for link in cut for a, b in (link, link[::-1])]
    for node in net.nodes:
        net.driver.nodes[node].cut(network.link(a, b) for a, b in ends if a == node)
    net.kill(*dead)
    graph.remove_edges_from(cut)
    graph.remove_nodes_from(map(network.address, dead))
    return net, graph


def traced(net, mode, count):
    """Receipts by pair, for live sources and any destinations."""
    pairs = [(net.random.choice(sorted(net.cores)), net.random.choice(net.nodes)) for _ in range(count)]
    sent = [net.send(source, destination, b"x", mode, trace=True) for source, destination in pairs]
    net.run()
    return [(*map(net.network.address, pair), to_receipt(net.network, s)) for pair, s in zip(pairs, sent, strict=True)]


@pytest.mark.parametrize("alpha", ALPHAS)
def test_adaptive_delivers_exactly_the_connected_pairs(alpha):
    reasons = set()
    for seed in range(26):
        net, graph = damaged(alpha, seed)
        for source, destination, receipt in traced(net, "adaptive", 15):
            connected = destination in graph and nx.has_path(graph, source, destination)
            assert receipt.reason == (None if connected else "blocked"), (seed, source, destination)
            (path,) = receipt.paths
            assert path.tree == 0 and path.nodes[0] == source and nx.is_path(graph, path.nodes)
            assert (path.nodes[-1] == destination) == connected
            reasons.add(receipt.reason)
    assert reasons == {None, "blocked"}


@pytest.mark.parametrize("mode", ["greedy", "adaptive"])
@pytest.mark.parametrize("alpha", ALPHAS)
def test_with_no_faults_every_path_is_a_shortest_one(alpha, mode):
    graph = network_graph(alpha)
    for source, destination, receipt in traced(ShuffledNetwork(alpha), mode, 100):
        assert len(receipt.paths[0].nodes) - 1 == nx.shortest_path_length(graph, source, destination)


@pytest.mark.parametrize("seed", seeds(10))
def test_greedy_only_goes_closer_and_gives_up_only_when_it_cannot(seed):
    (net, graph), whole = damaged("4+4rho", seed), network_graph("4+4rho")
    for _, destination, receipt in traced(net, "greedy", 40):
        far = nx.single_source_shortest_path_length(whole, destination)
        nodes = receipt.paths[0].nodes
        assert [far[node] for node in nodes] == list(range(far[nodes[0]], far[nodes[-1]] - 1, -1))
        assert receipt.delivered == (nodes[-1] == destination)
        assert all(far[other] >= far[nodes[-1]] for other in graph[nodes[-1]])


@pytest.mark.parametrize("seed", seeds(5))
def test_each_step_of_adaptive_is_on_a_shortest_path_by_what_it_has_seen(seed):
    (net, graph), whole = damaged("3+4rho", seed), network_graph("3+4rho")
    for _, destination, receipt in traced(net, "adaptive", 20):
        known, nodes = whole.copy(), receipt.paths[0].nodes
        for here, there in zip(nodes, nodes[1:], strict=False):  # noqa: RUF007
            known.remove_edges_from([(here, other) for other in whole[here] if other not in graph[here]])
            far = nx.single_source_shortest_path_length(known, destination)
            assert far[there] == far[here] - 1


@pytest.mark.parametrize(
    ("path", "kept"), [([1], [1]), ([1, 2, 1], [1]), ([1, 2, 3, 2, 4], [1, 2, 4]), ([1, 2, 3, 1, 3, 2], [1, 3, 2])]
)
def test_loops_are_taken_out(path, kept):
    assert _without_loops(path) == kept


def forged(**fields):
    """From node 1 to its neighbour 0, on that one's link 0."""
    frame = Routed(5, 0, 7, 0, 1, 0, 0, 0, 4, b"fake", 0, "greedy", [5, 1], b"", False)
    return replace(frame, **fields)


@pytest.mark.parametrize("size", [8, CHUNK + 1])
@pytest.mark.parametrize("mode", TREE_MODES)
def test_a_liars_routed_frame_displaces_no_message_of_another_mode(mode, size):
    net = ShuffledNetwork()
    s = net.send(5, 0, bytes(size), mode)
    lies = [forged(id=s.id), forged(id=2**62), forged(id=s.id, size=size + CHUNK, payload=bytes(CHUNK))]
    net.cores[0].receive(0, to_packets(lies), net.now)
    net.driver.nodes[0]._wake()
    net.settle()
    got = {(message.payload, message.routed) for _, message in net.received[0]}
    assert s.reason is None and got == {(b"fake", True), (bytes(size), False)}


@pytest.mark.parametrize("mode", TREE_MODES)
def test_a_routed_reply_confirms_no_message_of_another_mode(mode):
    net = ShuffledNetwork()
    net.hold(0)
    s = net.send(0, 9, b"x", mode)
    net.inject(1, 3, [RoutedReply(0, 0, s.id, 0, DELIVERED, [0], None)])
    net.settle()
    assert s.reason == "timeout"


@pytest.mark.parametrize(
    "fields",
    [{"path": [5, 2]}, {"path": [4, 1]}, {"hops": 0}, {"path": [5, 99, 1], "hops": 2}, {"destination": 19}],
    ids=["not from this link", "not from its source", "hops", "no such node", "no such destination"],
)
def test_a_routed_frame_that_makes_no_sense_is_dropped_and_the_link_stays(fields):
    net = ShuffledNetwork()
    net.inject(1, 3, [forged(**fields), forged(id=8, payload=b"next")])
    net.settle()
    assert net.payloads(0) == [b"next"]


@pytest.mark.parametrize("seed", seeds(5))
def test_no_routed_frame_from_a_liar_harms_a_node_or_moves_for_ever(seed):
    net, rng = ShuffledNetwork(seed=seed), random.Random(seed)
    memos = [b"", b"\xc1", *(pack_value(memo, "") for memo in (7, [{}, b"\xff"], [{"x": "y"}, b""], [[], None]))]
    for _ in range(200):
        path = [*rng.choices(range(20), k=rng.choice([0, 1, 5, 400])), 1]
        name, memo = rng.choice(["greedy", "adaptive", "adaptive", "\x1b"]), rng.choice(memos)
        frame = forged(source=path[0], path=path, hops=len(path) - 1, destination=rng.randrange(19), router=name)
        back = [*rng.choices(range(20), k=rng.randrange(4)), 0]
        net.inject(1, 3, [replace(frame, memo=memo), RoutedReply(back[0], 0, 0, 0, rng.randrange(11), back, None)])
    net.settle()
    assert any(isinstance(event, RouterMistake) for _, event in net.events)
    sent = [net.send(0, 9, b"after", mode) for mode in TREE_MODES]
    net.settle()
    assert [s.reason for s in sent] == [None] * 4 and all(len(core.splitters) == 6 for core in net.cores.values())
