"""The two ends of a stream, over a model of a network that does everything wrong."""

import heapq
import itertools
import math
from random import Random

import pytest

from ejnode.protocol.limits import CHUNK
from launcher.tunnel.segments import MAX_DATA, Kind, Segment, decode, encode
from launcher.tunnel.stream import RESET_GRACE, WINDOW, StreamEnd
from seeds import seeds


class Exchange:
    """Each side writes its bytes and ends. `fate(side, payload, now)` lists when and as what a message arrives."""

    def __init__(self, written, fate, reads=lambda side, now: True, piece=lambda room: room):
        self.ends, self.now, self.fate, self.reads, self.piece = [StreamEnd(1), StreamEnd(0)], 0.0, fate, reads, piece
        self.written, self.put, self.got, self.ended = written, [0, 0], [bytearray(), bytearray()], [False, False]
        self.carried = self.most_held = 0
        self.flying, self.order = [], itertools.count()

    def run(self, until):
        while self.now < until and not all(self.ended):
            for side in 0, 1:
                self.step(side, self.ends[side])
            soonest = self.flying[0][0] if self.flying else math.inf
            self.now = max(self.now, min(soonest, self.now + 0.25, *(end.alarm for end in self.ends)))
            while self.flying and self.flying[0][0] <= self.now:
                if segment := decode(heapq.heappop(self.flying)[2]):
                    self.ends[segment.to].hear(segment, self.now)
        return self

    def step(self, side, end):
        data, now = self.written[side], self.now
        while self.put[side] <= len(data) and (room := end.room(now)):
            piece = data[self.put[side] : self.put[side] + self.piece(room)]
            end.put(Kind.DATA if piece else Kind.END, piece, now)
            self.put[side] += len(piece) or 1
        while self.reads(side, now) and (segment := end.peek()):
            assert not self.ended[side]
            self.got[side] += segment.data
            self.ended[side] = segment.kind is Kind.END
            end.take(now)
        self.most_held = max(self.most_held, self.put[side] - len(self.got[1 - side]))
        for payload in map(encode, end.due(now)):
            assert len(payload) <= CHUNK
            self.carried += len(payload)
            for at, arriving in self.fate(side, payload, now):
                heapq.heappush(self.flying, (at, next(self.order), arriving))

    @property
    def is_whole(self):
        return all(self.ended) and self.got == self.written[::-1]


def sound(side, payload, now):
    return [(now + 0.005, payload)]


@pytest.mark.parametrize("seed", seeds(40))
def test_whatever_the_faults_both_ways_arrive_whole_and_in_order(seed):
    rng = Random(seed)
    loss, repeats, lies = (rng.choice([0, 0.05, 0.3]) for _ in range(3))
    delay, jitter = rng.choice([0.0001, 0.02, 0.6]), rng.choice([0, 0.5, 3])
    outages, naps = (
        [(rng.randrange(2), at := rng.expovariate(1), at + rng.expovariate(0.2)) for _ in "ab"] for _ in "ab"
    )

    def during(spans, side, now):
        return any(side == which and start <= now < end for which, start, end in spans)

    def fate(side, payload, now):
        for _ in range(0 if during(outages, side, now) or rng.random() < loss else 1 + (rng.random() < repeats)):
            changed = bytearray(payload)
            changed[rng.randrange(len(payload))] ^= rng.randint(1, 255) * (rng.random() < lies)
            late = 20 * (rng.random() < 0.01)  # as from a node that has thawed
            yield now + delay * (1 + jitter * rng.random()) + late, bytes(changed)

    written = [rng.randbytes(rng.choice([0, 1, 50_000, 1_000_000])) for _ in "ab"]
    exchange = Exchange(written, fate, lambda *at: not during(naps, *at), lambda room: rng.randint(1, room))
    assert exchange.run(3600).is_whole


@pytest.mark.parametrize("rate", [2e3, 1e5, 1e8])
def test_a_slow_link_is_filled_and_never_flooded(rate):
    free_at, waits = [0.0, 0.0], []

    def fate(side, payload, now):
        free_at[side] = max(free_at[side], now) + len(payload) / rate
        waits.append(free_at[side] - now)
        return [(free_at[side] + 0.001, payload)]

    size = int(min(100 * rate, 2e7))
    exchange = Exchange([bytes(size), b""], fate).run(3600)
    assert exchange.is_whole and exchange.carried < 1.1 * size and exchange.now < 1.1 * size / rate + 0.05
    assert max(waits) < 1.5 + 80_000 / rate


def test_a_reader_that_rests_holds_the_writer_back_and_is_no_stall():
    exchange = Exchange([bytes(20_000_000), b""], sound, lambda side, now: not 0.1 < now < 60).run(59)
    assert WINDOW * MAX_DATA / 2 < exchange.most_held <= WINDOW * MAX_DATA
    assert exchange.ends[0].stalled_since(exchange.now) is None
    assert exchange.run(62).is_whole


def test_with_no_path_it_stalls_sends_only_probes_and_goes_on_within_a_second():
    exchange = Exchange([bytes(20_000_000), b""], lambda *sent: [] if 0.05 < sent[2] < 600 else sound(*sent)).run(1)
    assert exchange.ends[0].stalled_since(exchange.now) is None
    before = exchange.carried
    assert exchange.run(599).ends[0].stalled_since(exchange.now) == pytest.approx(0.05, abs=0.01)
    assert exchange.carried - before < 600 * 60
    assert exchange.run(601.5).is_whole


def test_a_reset_waits_its_turn_but_only_for_a_while():
    writer, reader = StreamEnd(1), StreamEnd(0)
    writer.put(Kind.DATA, b"sorry", 0)
    writer.put(Kind.RESET, b"", 0)
    data, reset = writer.due(0)
    reader.hear(reset, 5)
    reader.hear(reset, 5.5)
    assert (reader.peek(), reader.reset_at) == (None, 5 + RESET_GRACE)
    reader.hear(data, 5.6)
    assert reader.peek().data == b"sorry"
    reader.take(5.6)
    assert reader.peek().kind is Kind.RESET


def test_a_segment_starts_with_its_data_and_no_changed_or_shortened_one_is_read():
    segment = Segment(3, Kind.DATA, 7, 1.5, 2, 0b110, -math.inf, b"GET / HTTP/1.1")
    payload = encode(segment)
    assert payload.startswith(b"GET /") and decode(payload) == segment
    for at in range(len(payload)):
        assert decode(payload[:at]) is decode(payload[:at] + bytes([payload[at] ^ 1]) + payload[at + 1 :]) is None
