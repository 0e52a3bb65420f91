"""`secure` at 3 of 6 against two nodes that pool what they see and send whatever they like."""

import itertools

import pytest
from msgspec.structs import replace

from ejnode.protocol import slicing
from ejnode.protocol.events import TracedCopySeen, TracedDelivery
from ejnode.protocol.frames import DELIVERED, STALE, Reply, Route
from ejnode.protocol.limits import CHUNK, MAX_MESSAGE
from seeds import seeds
from shuffled import IDS_A_LIFE, ShuffledNetwork

SOURCE = 0
FORGED = b"forged"


def aim(net, liar, frame, destination):
    """Sends the frame on from a liar as if it were on its way down the frame's tree, if the liar is on that path."""
    path = net.trees.path(frame.tree, frame.source, destination)
    if liar in path[1:-1]:
        hops = path.index(liar)
        links = [net.network.link(a, b) for a, b in itertools.pairwise(path[hops:])]
        runs = [(link, 1) for link in links[:0:-1]]
        route = replace(frame, destination=destination, hops=hops, dir=links[0], steps=0, path=runs, trace=None)
        net.inject(liar, links[0], [route])


def invent(net, liars, destination, threshold, id_, payload=FORGED, size=None):
    """A whole message in the source's name, offered on every tree and every link."""
    size = len(payload) if size is None else size
    context = slicing.context(SOURCE, destination, id_, 0, size)
    slices = [payload] * 6
    if threshold:
        digests, pieces = slicing.Code(len(payload), threshold, 6).cut(payload, context, bytes(range(200)))
        slices = [digests + piece for piece in pieces]
    frames = [
        Route(SOURCE, tree, id_, 0, 0, 0, 0, 0, size, slice_, destination, 0, 0, [], threshold, b"", None)
        for tree, slice_ in enumerate(slices, 1)
    ]
    for liar, frame in itertools.product(liars, frames):
        aim(net, liar, frame, destination)
        for link in range(6):
            net.inject(liar, link, [replace(frame, dir=link, steps=1)])


class Conspiracy:
    def __init__(self, net, liars, destination):
        self.net, self.liars, self.destination = net, liars, destination
        self.routes, self.replies = [], []
        for liar in liars:
            net.meddlers[liar] = self.meddle

    def meddle(self, link, frames):
        rng = self.net.random
        for frame in frames:
            (self.routes if isinstance(frame, Route) else self.replies).append(frame)
        return [frame for frame in frames if rng.random() < 0.5]

    def lie(self):
        if self.routes:
            rng = self.net.random
            rng.choice([self.replay, self.alter, self.answer, self.answer, self.forge])(
                rng.choice(self.liars), rng.choice(self.routes[-8:] + self.routes[:1])
            )

    def replay(self, liar, route):
        for tree in self.net.trees.numbers:
            aim(self.net, liar, replace(route, tree=tree), self.destination)
        self.net.inject(liar, self.net.random.randrange(6), [route])

    def alter(self, liar, route):
        rng = self.net.random
        other = rng.choice(self.routes)
        changes = {
            "id": rng.choice([other.id, route.id + 1, 2**62]),
            "chunk": 1 - route.chunk % 2,
            "lag": rng.randrange(3),
            "flow": 1,
            "mark": 1,
            "size": rng.choice([route.size + 1, other.size]),
            "threshold": rng.choice([1, 2, 4, 6, 7]),
            "token": other.token,
            "payload": rng.choice([other.payload, route.payload[:-1] + b"?", b"?" + route.payload[1:], b""]),
        }
        self.replay(liar, replace(route, **dict(rng.sample(sorted(changes.items()), rng.randint(1, 2)))))

    def answer(self, liar, route):
        rng = self.net.random
        share = route.payload[6 * slicing.DIGEST :][: slicing.KEY]
        status = rng.choice([DELIVERED, rng.randint(DELIVERED, STALE)])
        proof = rng.choice([b"", slicing.proof(share, status), *(reply.proof for reply in self.replies[-3:])])
        token = rng.choice([b"", route.token, route.token, rng.choice(self.routes).token])
        replies = [Reply(SOURCE, t, route.id, route.chunk, status, 0, token, proof, None) for t in range(1, 8)]
        for link in range(6):
            self.net.inject(liar, link, replies)

    def forge(self, liar, route):
        invent(self.net, self.liars, self.destination, self.net.random.randint(3, 6), route.id)


def conspire(seed, dead_paths):
    """Liars on two paths, and some of the others dead. Returns the network, the destination and what was sent."""
    net = ShuffledNetwork(seed=seed)
    rng = net.random
    destination = rng.choice([node for node in net.nodes if node not in [SOURCE, *net.network.neighbours(SOURCE)]])
    posts = [rng.choice(net.trees.path(tree, SOURCE, destination)[1:-1]) for tree in rng.sample(range(1, 7), 6)]
    net.kill(*posts[2 : 2 + dead_paths])
    conspiracy = Conspiracy(net, posts[:2], destination)
    sent = []
    for size in [8, 8, CHUNK + 1, 8, 300]:
        sent.append(net.send(SOURCE, destination, rng.randbytes(size), "secure", trace=rng.random() < 0.3))
        for _ in range(12):
            for _ in range(rng.randrange(30)):
                net.step(net.now + 0.05)
            conspiracy.lie()
    net.settle()
    for _ in range(20):
        conspiracy.lie()
    net.settle()
    assert sorted(map(id, net.outcomes)) == sorted(map(id, sent))
    assert set(net.received) <= {destination}
    assert all(type(event) in (TracedCopySeen, TracedDelivery) for _, event in net.events)
    return net, destination, sent


@pytest.mark.parametrize("dead_paths", [0, 1])
@pytest.mark.parametrize("seed", seeds(10))
def test_two_liars_can_neither_spoil_nor_stop_a_message(seed, dead_paths):
    net, destination, sent = conspire(seed, dead_paths)
    assert sorted(net.payloads(destination)) == sorted(s.payload for s in sent)
    assert [s.reason for s in sent] == [None] * len(sent)


@pytest.mark.parametrize("dead_paths", [2, 3, 4])
@pytest.mark.parametrize("seed", seeds(5))
def test_two_liars_cannot_fake_a_receipt_when_too_few_paths_are_sound(seed, dead_paths):
    net, destination, sent = conspire(seed, dead_paths)
    delivered = net.payloads(destination)
    assert len(set(delivered)) == len(delivered)
    assert {s.payload for s in sent if s.reason is None} <= set(delivered) <= {s.payload for s in sent}


@pytest.fixture
def net():
    return ShuffledNetwork()


def last_hops(net, destination):
    return [net.trees.path(tree, SOURCE, destination)[-2] for tree in net.trees.numbers]


def test_no_two_nodes_can_invent_a_message_at_threshold_three(net):
    destination = net.network.node("1+rho")
    others = set(net.nodes) - {SOURCE, destination}
    for id_, liars in enumerate(itertools.combinations(sorted(others), 2)):
        invent(net, liars, destination, 3, id_)
        net.settle()
    assert not net.received
    invent(net, last_hops(net, destination)[:3], destination, 3, 1000)
    net.settle()
    assert net.payloads(destination) == [FORGED]


@pytest.mark.parametrize(("liars", "threshold"), [(1, 0), (2, 2)])
@pytest.mark.parametrize("id_", [IDS_A_LIFE, 2**62], ids=["the real one's id", "a far later id"])
def test_an_invented_message_shows_its_lower_threshold_and_displaces_nothing(net, liars, threshold, id_):
    destination = net.network.node("2")
    invent(net, last_hops(net, destination)[:liars], destination, threshold, id_)
    net.settle()
    s = net.send(SOURCE, destination, b"real", "secure")
    net.settle()
    assert (s.id, s.reason) == (IDS_A_LIFE, None)
    assert [(m.payload, m.threshold) for _, m in net.received[destination]] == [(FORGED, threshold), (b"real", 3)]


def test_invented_long_messages_do_not_keep_a_real_one_out(net):
    destination = net.network.node("2")
    s = None
    while not net.outcomes:
        for id_ in 1, 2:
            frame = Route(SOURCE, 1, id_, 0, 0, id_, 0, 0, MAX_MESSAGE, bytes(CHUNK), 0, 0, 0, [], 0, b"", None)
            aim(net, last_hops(net, destination)[0], frame, destination)
        net.run()
        s = s or net.send(SOURCE, destination, bytes(CHUNK + 1), "secure")
        net.run(20)
    assert s.reason is None


def test_replayed_slices_do_not_use_up_the_confirmations_of_sound_paths(net):
    """Two liars and a path that then dies deliver first. The three sound paths must still be answered."""
    destination = net.network.node("2")
    *liars, doomed, a, b, c = last_hops(net, destination)
    for liar in liars:
        net.meddlers[liar] = lambda _, frames: [frame for frame in frames if isinstance(frame, Route)] * 4
    net.hold(destination, a, b, c, *liars)
    s = net.send(SOURCE, destination, b"real", "secure")
    net.run()
    net.release(*liars)
    net.run()
    assert net.payloads(destination) == [b"real"]
    net.kill(doomed)
    net.release(destination, a, b, c)
    net.settle()
    assert s.reason is None


@pytest.mark.parametrize(("mode", "readable"), [("secure", False), ("redundant", True)])
def test_a_forwarder_sees_one_slice_and_no_plaintext(net, mode, readable):
    for core in net.cores.values():
        core.tapped = True
    net.send(SOURCE, net.network.node("2"), b"attack at dawn" * 9, mode)
    net.settle()
    seen = [(node, event.frame.payload) for node, event in net.events if isinstance(event.frame, Route)]
    assert len(seen) == len(dict(seen)) >= 6
    assert {b"attack at" in payload for _, payload in seen} == {readable}


@pytest.mark.parametrize("field", ["lag", "flow", "mark"])
def test_a_liar_whose_slice_would_complete_a_message_cannot_relabel_it(net, field):
    destination = net.network.node("2")
    liar, _, _, *slow = last_hops(net, destination)
    net.meddlers[liar] = lambda _, frames: [replace(f, **{field: 1}) if isinstance(f, Route) else f for f in frames]
    net.hold(liar, *slow)
    s = net.send(SOURCE, destination, b"real", "secure")
    net.run()
    net.release(liar)
    net.run()
    assert not net.received and not net.events
    net.release(*slow)
    net.settle()
    assert (s.reason, net.payloads(destination)) == (None, [b"real"])


@pytest.mark.parametrize("raised_by", [1, 2**40])
def test_a_liar_that_raises_a_plain_id_spoils_plain_messages_to_that_node_until_it_restarts(net, raised_by):
    destination, other = net.network.node("2"), net.network.node("-2")
    liar = net.trees.path(1, SOURCE, destination)[1]
    net.meddlers[liar] = lambda _, frames: [replace(f, id=f.id + raised_by) if type(f) is Route else f for f in frames]

    def outcome(to, payload, mode):
        s = net.send(SOURCE, to, payload, mode)
        net.settle()
        return s.reason, payload in net.payloads(to)

    outcome(destination, b"altered on the way", "single")
    net.meddlers.clear()
    assert outcome(destination, b"next", "redundant") == ((None if raised_by == 1 else "stale id"), False)
    assert outcome(destination, b"sliced", "secure") == outcome(other, b"elsewhere", "redundant") == (None, True)
    assert outcome(destination, bytes(CHUNK + 1), "redundant") == (None, True)
    net.kill(destination)
    net.revive(destination)
    assert outcome(destination, b"afresh", "redundant") == (None, True)


def test_as_many_liars_as_the_threshold_can_stop_a_secure_message_though_enough_paths_are_sound(net):
    destination = net.network.node("2")
    invent(net, last_hops(net, destination)[:3], destination, 3, 2**62)
    net.settle()
    s = net.send(SOURCE, destination, b"real", "secure")
    net.settle()
    assert (s.reason, net.payloads(destination)) == ("stale id", [FORGED])
