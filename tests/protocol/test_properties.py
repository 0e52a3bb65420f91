"""What holds for every message, whatever the order of events."""

import itertools
from collections import Counter

import pytest

from ejnode.maths.trees import FAMILIES
from ejnode.protocol.limits import CHUNK, CHUNK_WINDOW, LINK_QUEUE
from ejnode.protocol.link_shaping import Shape
from ejnode.protocol.receipt_conversion import to_receipt
from ejnode.protocol.send_options import BROADCAST, MODES, TREE_MODES
from seeds import seeds
from shuffled import ShuffledNetwork

ALPHAS = ["2+3rho", "1+2rho,1+2rho"]
SIZES = [8, 9, 64, 300, 5000, CHUNK, CHUNK + 1, 2 * CHUNK + 77]
WEIGHTS = [8, 8, 8, 8, 4, 1, 1, 1]

everywhere = pytest.mark.parametrize(
    ("alpha", "family"), [*itertools.product(ALPHAS, FAMILIES), ("2+2rho", "ist"), ("3+0rho,2+rho", "ednist")]
)


def start(net, source, destination, mode, size=None, **options):
    """A message whose bytes are like no other's."""
    if size is None:
        size = net.random.choices(SIZES, WEIGHTS)[0]
    payload = net.random.randbytes(size)
    if mode == BROADCAST:
        return net.broadcast(source, payload)
    return net.send(source, destination, payload, mode, **options)


def advance(net, most):
    for _ in range(net.random.randrange(most)):
        net.step(net.now + 0.05)


def check_safety(net, sent):
    """Returns the nodes that got each payload."""
    assert Counter(map(id, net.outcomes)) == Counter(map(id, sent))
    by_payload = {s.payload: s for s in sent}
    holders = {payload: [] for payload in by_payload}
    for node, received in net.received.items():
        assert len({(life, message.payload) for life, message in received}) == len(received)
        for _, message in received:
            s = by_payload[message.payload]
            assert (message.source, message.threshold) == (s.source, s.options.threshold)
            assert message.broadcast == (s.options.mode == BROADCAST)
            assert (node != s.source) if message.broadcast else (node == s.destination)
            holders[message.payload].append(node)
    for s in sent:
        assert s.reason != "unfinished"
        if s.options.mode == BROADCAST:
            assert s.reached <= len(holders[s.payload])
        elif s.reason is None:
            assert holders[s.payload]
    assert not any(core.sender.under_way for core in net.cores.values())
    return holders


def faults_survived(net, mode):
    count, family = net.trees.count, net.trees.name
    if mode == "single" or (family.startswith("paper") and (mode == "secure" or len(net.network.rings) > 1)):
        return 0
    if mode == "secure":
        return count // 2
    return {"paper-ist": 4, "paper-ednist": 1}.get(family, count - 1)


def disturb(net, ends):
    rng = net.random
    node = rng.choice(rng.choice([ends, net.nodes]))
    match rng.randrange(8):
        case 0:
            net.kill(node)
        case 1:
            net.kill(node)
            net.revive(node)
        case 2:
            net.revive(*net.nodes)
        case 3:
            net.hold(node)
        case 4:
            net.release(*net.nodes)
        case 5:
            net.congest(node, rng.randrange(net.network.degree), rng.choice([1, LINK_QUEUE]))
        case 6:
            net.lose(rng.choice([0, 0, 0.02, 0.2]))
        case 7:
            net.run(rng.choice([0.01, 0.3, 2]))


def relieve(net):
    for node in net.nodes:
        for link in range(net.network.degree):
            net.congest(node, link, 0)


@everywhere
@pytest.mark.parametrize("seed", seeds(2))
def test_no_storm_of_faults_makes_an_outcome_untrue(alpha, family, seed):
    net = ShuffledNetwork(alpha, family, f"{alpha} {family} {seed}")
    rng, sent = net.random, []
    ends = rng.sample(net.nodes, 4)
    for _ in range(80):
        source, destination = rng.choices(ends, k=2)
        net.revive(source)
        mode = rng.choices([*MODES, BROADCAST], [5, 5, 5, 5, 3, 3, 1])[0]
        sent.append(start(net, source, destination, mode, trace=rng.random() < 0.3, timeout=rng.choice([None, 1.0])))
        advance(net, 40)
        if rng.random() < 0.6:
            disturb(net, ends)
    relieve(net)
    net.release(*net.nodes)
    net.settle()
    check_safety(net, sent)
    assert any(s.reason is None for s in sent)


@everywhere
@pytest.mark.parametrize("mode", [*TREE_MODES, BROADCAST])
@pytest.mark.parametrize("seed", seeds(1))
def test_nothing_fails_within_the_promise(alpha, family, mode, seed):
    """Each victim lies on another path, and crashes, restarts or hangs at a random moment."""
    net = ShuffledNetwork(alpha, family, f"{alpha} {family} {mode} {seed}")
    rng = net.random
    source = rng.choice(net.nodes)
    destination = rng.choice([node for node in net.nodes if node not in [source, *net.network.neighbours(source)]])
    trees = rng.sample(net.trees.numbers, faults_survived(net, mode))
    victims = [rng.choice(net.trees.path(tree, source, destination)[1:-1]) for tree in trees]
    for _ in range(10):
        net.congest(rng.choice([source, rng.choice(net.nodes)]), rng.randrange(net.network.degree), LINK_QUEUE)
    sent = [start(net, source, destination, mode, 2 * CHUNK + 1)]
    for victim in [*victims, None]:
        sent.append(start(net, source, destination, mode, rng.choice(SIZES[:5]), trace=rng.random() < 0.5))
        advance(net, 30)
        if victim is not None:
            rng.choice([net.kill, net.hold])(victim)
            if rng.random() < 0.3:
                net.revive(victim)
    net.run(0.1)
    relieve(net)
    net.settle()
    holders = check_safety(net, sent)
    for s in sent:
        if mode == BROADCAST:
            assert set(holders[s.payload]) >= set(net.nodes) - {source, *victims}
        else:
            assert (s.reason, holders[s.payload]) == (None, [destination])


@everywhere
@pytest.mark.parametrize("mode", TREE_MODES)
def test_the_traced_path_is_the_computed_one(alpha, family, mode):
    net = ShuffledNetwork(alpha, family)
    source = net.random.choice(net.nodes)
    sent = [start(net, source, destination, mode, 8, trace=True) for destination in net.nodes]
    net.settle()
    check_safety(net, sent)
    for s in sent:
        receipt = to_receipt(net.network, s)
        computed = {tree: net.trees.path(tree, source, s.destination) for tree in net.trees.numbers}
        assert receipt.delivered
        assert len(receipt.paths) == (1 if mode in ("single", "failover") else net.trees.count)
        assert min(len(path.nodes) for path in receipt.paths) == min(map(len, computed.values()))
        assert net.received[s.destination][0][1].hops + 1 in [len(path.nodes) for path in receipt.paths]
        for path in receipt.paths:
            assert (path.status, path.nodes) == ("arrived", list(map(net.network.address, computed[path.tree])))


@everywhere
@pytest.mark.parametrize(("size", "chunks"), [(0, 1), (CHUNK + 1, 2)])
def test_a_healthy_broadcast_crosses_each_link_of_each_tree_once(alpha, family, size, chunks):
    net = ShuffledNetwork(alpha, family)
    s = start(net, 5, 5, BROADCAST, size)
    net.settle()
    others = len(net.nodes) - 1
    assert (s.reason, s.reached, len(check_safety(net, [s])[s.payload])) == (None, others, others)
    assert sum(core.frame_counts.by_flow[0] for core in net.cores.values()) == net.trees.count * others * chunks


@pytest.mark.parametrize("mode", ["redundant", "secure", BROADCAST])
@pytest.mark.parametrize("size", [8, CHUNK + 1])
def test_late_copies_from_a_senders_former_life_deliver_nothing(mode, size):
    net = ShuffledNetwork("1+2rho")
    slow = [2, 3, 4]
    net.hold(*slow)
    sent = []
    for _ in range(3):
        sent.append(start(net, 0, 1, mode, size))
        net.run()
        net.kill(0)
        net.revive(0)
    net.release(*slow)
    net.settle()
    check_safety(net, sent)
    assert net.payloads(1) == [s.payload for s in sent]


@pytest.mark.parametrize("mode", MODES)
def test_a_long_message_is_not_confirmed_by_two_lives_that_each_had_a_part(mode):
    net = ShuffledNetwork("1+2rho")
    s = start(net, 0, 1, mode, 10 * CHUNK)
    for link in range(6):
        net.congest(0, link, LINK_QUEUE)
    net.run()
    assert s.confirmed_chunks == CHUNK_WINDOW
    net.kill(1)
    net.revive(1)
    relieve(net)
    net.settle()
    assert s.reason == "destination restarted"
    assert net.payloads(1) == []


@pytest.mark.parametrize("chunks", [1, CHUNK_WINDOW + 1])
def test_a_broadcast_is_not_confirmed_when_its_early_chunks_met_silence(chunks):
    net = ShuffledNetwork("1+2rho")

    def deafen(node):
        towards = net.network.link(node, 1)
        return lambda link, frames: [f for f in frames if link != towards or f.chunk >= CHUNK_WINDOW]

    net.meddlers = {node: deafen(node) for node in net.network.neighbours(1)}
    s = start(net, 0, 0, BROADCAST, chunks * CHUNK)
    net.settle()
    assert (net.payloads(1), s.reached, s.reason) == ([], 5, "timeout")


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize("mode", [*MODES, BROADCAST])
def test_each_message_comes_once_though_links_duplicate_and_reorder(mode, seed):
    net = ShuffledNetwork("2+3rho", seed=seed)
    net.shape(Shape(delay=0.005, jitter=0.005, duplicate=0.3, reorder=True))
    sent = [start(net, *net.random.sample(net.nodes, 2), mode, size) for size in [*SIZES, 10 * CHUNK]]
    net.settle()
    holders = check_safety(net, sent)
    for s in sent:
        assert s.reason is None
        assert len(holders[s.payload]) == (s.reached if mode == BROADCAST else 1)
        assert s.reached == (18 if mode == BROADCAST else 0)
