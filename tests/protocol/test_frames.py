"""The decoder against the msgpack library, and a node against whatever a neighbour may send."""

import random
import tracemalloc

import msgpack
import pytest
from msgspec.structs import astuple

from ejnode.errors import PeerError
from ejnode.protocol.frames import DECODER, Broadcast, Echo, Reply, Route, Routed, RoutedReply, to_packets
from ejnode.protocol.limits import CHUNK, MAX_HOPS, MAX_PACKET
from ejnode.protocol.packets import PacketSplitter, unpack
from seeds import seeds
from shuffled import IDS_A_LIFE, ShuffledNetwork, read_frames

NATURAL = 2**63 - 1
HEADER = {"source": NATURAL, "tree": 36, "id": NATURAL, "chunk": 1023}
DATA = HEADER | {"hops": 16384, "lag": 65535, "flow": 255, "mark": NATURAL, "size": 2**26, "payload": bytes(65536)}
TRACE = [NATURAL] * 16384
NODES = [NATURAL] * 4096
ROUTE = {"destination": NATURAL, "dir": 35, "steps": 16384, "path": [[35, 16384]] * 24, "threshold": 36}
LARGEST = [
    DATA | ROUTE | {"token": bytes(16), "trace": TRACE},
    HEADER | {"status": 8, "link": 35, "token": bytes(16), "proof": bytes(16), "trace": TRACE},
    DATA | {"wait": 86_400_000, "watched": True},
    HEADER | {"reached": NATURAL, "congested": True, "silent": True},
    DATA | {"tree": 0, "destination": NATURAL, "router": "r" * 32, "path": NODES, "memo": bytes(65536), "traced": True},
    HEADER | {"tree": 0, "status": 10, "back": NODES, "trace": TRACE},
]
"""By kind: the fields in order, each at the bound that docs/protocol.md gives."""
KINDS = [Route, Reply, Broadcast, Echo, Routed, RoutedReply]


PLAIN_MODES = ["single", "failover", "redundant", "greedy", "adaptive"]


def packet(body):
    return msgpack.packb(msgpack.packb(body))


def any_value(rng, name, largest):
    """Well typed, and mostly small enough to mean something."""
    if isinstance(largest, bool):
        return rng.random() < 0.5
    if largest == 0:
        return 0
    if isinstance(largest, str):
        return rng.choice(["greedy", "adaptive", "", largest])
    if largest is NODES:
        return rng.choices([*range(7), NATURAL], k=rng.choice([1, 1, 2, 5]))
    if isinstance(largest, int):
        least = int(name == "tree")
        plausible = IDS_A_LIFE + rng.randrange(3) if name == "id" else least + rng.randrange(7)
        return rng.choices([least, plausible, rng.randint(least, largest), largest], [6, 6, 1, 1])[0]
    if isinstance(largest, bytes):
        return rng.randbytes(rng.choices([0, rng.randrange(7), len(largest)], [20, 20, 1])[0])
    if name == "path":
        return [[rng.choice([rng.randrange(6), 35]), rng.choice([1, 2, 16384])] for _ in range(rng.choice([0, 1, 24]))]
    return rng.choice([None, [rng.choice([0, 5, NATURAL]) for _ in range(rng.randrange(4))]])


def any_row(rng):
    kind = rng.randrange(len(KINDS))
    return [kind, *(any_value(rng, name, largest) for name, largest in LARGEST[kind].items())]


def as_rows(frames):
    return msgpack.unpackb(msgpack.packb([[KINDS.index(type(frame)), *astuple(frame)] for frame in frames]))


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize("piece", [1, 2, 3, 255, 10**9], ids="{} bytes at a time".format)
def test_the_decoder_reads_what_msgpack_wrote_however_it_is_cut(seed, piece):
    rng = random.Random(seed)
    bodies = [[any_row(rng) for _ in range(count)] for count in (1, 0, 12, 1, 2)]
    stream = b"".join(map(packet, bodies))
    splitter = PacketSplitter(MAX_PACKET)
    found = [body for at in range(0, len(stream), piece) for body in splitter.feed(stream[at : at + piece])]
    assert [as_rows(unpack(DECODER, body)) for body in found] == bodies


def test_trailing_data_waits_for_the_rest_of_its_packet():
    first, second = (packet([[3, 0, 1, id_, 0, 0, False, False]]) for id_ in (1, 2))
    for cut in range(len(second)):
        splitter = PacketSplitter(MAX_PACKET)
        assert [unpack(DECODER, body)[0].id for body in splitter.feed(first + second[:cut])] == [1]
        assert [unpack(DECODER, body)[0].id for body in splitter.feed(second[cut:])] == [2]


@pytest.mark.parametrize("head", [b"\xc4\x01", b"\xc5\x00\x01", b"\xc6\x00\x00\x00\x01"])
def test_each_width_of_length_is_read(head):
    assert list(map(bytes, PacketSplitter(MAX_PACKET).feed(head + b"\x90"))) == [b"\x90"]


def test_msgpack_reads_what_we_wrote_in_packets_within_the_limit():
    rng = random.Random(0)
    rows = [[kind, *fields.values()] for kind, fields in enumerate(LARGEST)] * 2 + [any_row(rng) for _ in range(200)]
    stream = msgpack.Unpacker()
    stream.feed(to_packets([read_frames(packet([row]))[0] for row in rows]))
    bodies = list(stream)
    assert max(map(len, bodies)) <= MAX_PACKET
    assert [row for body in bodies for row in msgpack.unpackb(body)] == rows


def wrong_values(name, largest):
    values = [
        b"" if name == "router" else "text",
        1.0,
        {},
        msgpack.ExtType(1, b""),
        [[[]]],
        *([] if name == "trace" else [None]),
    ]
    if isinstance(largest, bool):
        return [*values, 1]
    if isinstance(largest, int):
        return [*values, True, b"", largest + 1, 0 if name == "tree" and largest else -1]
    beyond = [largest + largest[:1], 0]
    if largest is NODES:
        return [*values, *beyond, [], [-1]]
    return values + beyond + {"path": [[[0, 0]], [[36, 1]], [[0, 16385]], [[0, 1, 1]]], "trace": [[-1]]}.get(name, [])


@pytest.mark.parametrize("kind", range(len(KINDS)))
def test_every_field_is_held_to_its_type_and_bound(kind):
    fields = LARGEST[kind] | ({"trace": None} if "trace" in LARGEST[kind] else {})
    good = [kind, *fields.values()]
    assert as_rows(read_frames(packet([good]))) == [good]
    rows = [good[:-1], [*good, 0], [len(KINDS), *good[1:]], fields]
    for name, largest in LARGEST[kind].items():
        rows += [[kind, *(fields | {name: value}).values()] for value in wrong_values(name, largest)]
    for row in rows:
        with pytest.raises(PeerError):
            read_frames(packet([row]))


HUGE = b"\xff\xff\xff\xff"
ROUTE_START = b"\x91\xdc\x00\x12" + bytes([0, 0, 1, 0, 0, 0, 0, 0, 0, 0])
BOMBS = {
    "a packet of 4 GiB": b"\xc6" + HUGE,
    "a packet one byte over": b"\xc6" + (MAX_PACKET + 1).to_bytes(4),
    "no packet at all": b"GET / HTTP/1.1\r\n",
    "an empty body": msgpack.packb(b""),
    "two values in a body": msgpack.packb(b"\x90\x90"),
    "endless frames": msgpack.packb(b"\xdd" + HUGE),
    "endless fields": msgpack.packb(b"\x91\xdd" + HUGE + b"\x00"),
    "an endless map": msgpack.packb(b"\xdf" + HUGE),
    "an endless payload": msgpack.packb(ROUTE_START + b"\xc6" + HUGE),
    "an endless path": msgpack.packb(ROUTE_START + b"\xc4\x00\x00\x00\x00\xdd" + HUGE),
    "an endless trace": msgpack.packb(ROUTE_START + b"\xc4\x00\x00\x00\x00\x90\x00\xc4\x00\xdd" + HUGE),
    "an endless way back": msgpack.packb(b"\x91\x98\x05\x00\x00\x00\x00\x00\xdd" + HUGE),
    "deep nesting": msgpack.packb(b"\x91" * 200_000),
    "deep nesting after the last field": msgpack.packb(b"\x91\x99\x03\x00\x01\x00\x00\x00\xc2\xc2" + b"\x91" * 200_000),
}


@pytest.fixture
def peak():
    """The most memory that was allocated since the last call."""

    def read():
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.clear_traces()
        return most

    tracemalloc.start()
    yield read
    tracemalloc.stop()


@pytest.mark.parametrize("name", BOMBS)
def test_a_bomb_costs_its_link_and_little_memory(name, peak):
    core = ShuffledNetwork("1+2rho").cores[0]
    peak()
    with pytest.raises(PeerError):
        core.receive(0, BOMBS[name], 0.0)
    assert peak() < 2 * MAX_PACKET


def test_a_trickle_costs_little_more_than_its_bytes(peak):
    splitter = PacketSplitter(MAX_PACKET)
    splitter.feed(b"\xc6" + MAX_PACKET.to_bytes(4))
    peak()
    for number in range(50_000):
        assert not splitter.feed(number.to_bytes(2))
    assert peak() < 2 * MAX_PACKET


def assert_still_works(net):
    """A plain message may find its id spoilt by an invented one; a secure one may not."""
    net.settle()
    s = net.send(0, 1, b"still here", "secure")
    net.settle()
    assert (s.reason, net.payloads(1)[-1]) == (None, b"still here")


@pytest.mark.parametrize("seed", seeds(4))
def test_mangled_bytes_cost_at_most_their_link(seed):
    net = ShuffledNetwork("1+2rho", seed=seed)
    rng, core, refused = net.random, net.cores[3], 0
    for _ in range(500):
        body = bytearray(msgpack.packb([any_row(rng) for _ in range(2)]))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(min(len(body), 80) + 1)
            body[at : at + rng.choice([0, 1, 1, 5, 1000])] = rng.randbytes(rng.choice([0, 1, 1, 5]))
        try:
            core.receive(0, msgpack.packb(bytes(body)) + rng.choice([b"", b"", rng.randbytes(3)]), net.now)
        except PeerError:
            refused += 1
        core.link_down(0, net.now)
        core.link_up(0)
    assert 0 < refused < 500
    net.send(3, 3, b"flushes what the node has taken")
    assert_still_works(net)


@pytest.mark.parametrize(("alpha", "family"), [("1+2rho", "ist"), ("2+3rho", "paper-ist"), ("1+2rho,1+2rho", "ednist")])
@pytest.mark.parametrize("seed", seeds(2))
def test_well_typed_nonsense_costs_no_link(alpha, family, seed):
    """A PeerError at any node, near or far, would come out of the driver."""
    net = ShuffledNetwork(alpha, family, seed)
    rng, sent = net.random, []
    for _ in range(40):
        source, size = rng.randrange(7), rng.choice([1, 1, 1, CHUNK + 1])
        sent.append(net.send(source, rng.randrange(7), bytes(size), rng.choice(PLAIN_MODES)))
        if rng.random() < 0.1:
            sent.append(net.broadcast(source, b"all"))
        frames = read_frames(b"".join(packet([any_row(rng)]) for _ in range(40)))
        for frame in frames:
            if isinstance(frame, Broadcast):
                frame.wait %= 2000
        for link in range(net.network.degree):
            net.inject(6, link, frames)
        for _ in range(rng.randrange(100)):
            net.step(net.now + 0.05)
    net.settle()
    assert sorted(map(id, net.outcomes)) == sorted(map(id, sent))
    assert_still_works(net)


@pytest.mark.parametrize("trace", [None, [], [0], [0] * MAX_HOPS], ids=["none", "empty", "true", "longest"])
@pytest.mark.parametrize("hops", [0, MAX_HOPS])
def test_a_route_that_never_ends_is_dropped_within_the_trees_depth(hops, trace):
    net = ShuffledNetwork()
    for tree in net.trees.numbers:
        for link in range(6):
            for steps, path in (MAX_HOPS, []), (0, [(turn % 6, 1) for turn in range(24)]):
                before = sum(sum(core.frame_counts.by_link) for core in net.cores.values())
                net.inject(0, link, [Route(0, tree, 1, 0, hops, 0, 0, 0, 0, b"", 99, link, steps, path, 0, b"", trace)])
                net.settle()
                assert sum(sum(core.frame_counts.by_link) for core in net.cores.values()) - before <= net.trees.depth
    assert not net.received
