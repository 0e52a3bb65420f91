"""The link model by itself, against a slow model that moves one byte at a time."""

import math
import random
from collections import deque

import pytest

from ejnode.protocol.frames import BLOCKED, CONGESTED
from ejnode.protocol.lanes import Lane, Lanes, Shape, Spell
from ejnode.protocol.limits import IN_FLIGHT, LINK_QUEUE, MIB, REPLY_QUEUE, STALL
from seeds import seeds


def shaped(now=0.0, name="lane", **keys):
    lane = Lane(name)
    lane.reshape(Shape(**keys), now)
    return lane


def empty(lane):
    """(time, bytes) for all that the lane still holds."""
    taken = []
    while (due := lane.due) < math.inf:
        if data := lane.take(due):
            taken.append((due, data))
    assert not lane.frames
    return taken


@pytest.mark.parametrize("seed", seeds(20))
def test_any_sequence_of_frames_shapes_and_closings_matches_a_model_in_ticks(seed):
    """A tick is a second. Frames are multiples of 4 bytes, and shapes change on whole bytes."""
    rng, lane = random.Random(seed), shaped(rate=1, queue=20)
    rate, delay, bound, queue, flight = 1, 0, 20, deque(), []
    for now in range(600):
        if rng.random() < 0.04:
            rate, delay, bound = rng.choice([None, 1, 1, 0.5]), rng.randrange(30), rng.choice([1, 20, 60])
            if rate == 1 and queue and queue[0][0] % 1:
                rate = 0.5
            lane.reshape(Shape(delay=delay, rate=rate, queue=bound), now)
        while queue and rate is None:
            flight.append((now + delay, queue.popleft()[1]))
        if rng.random() < 0.01:
            lane.close(now)
            queue, flight = deque(), []
        full = sum(len(frame) for _, frame in queue) >= bound
        assert lane.refusal(now) == (CONGESTED if full else None)
        if not full and rng.random() < 0.3:
            frame = now.to_bytes(4) * rng.randint(1, 3)
            lane.put(frame, now)
            queue.append([len(frame), frame]) if rate else flight.append((now + delay, frame))
        assert lane.take(now) == b"".join(frame for due, frame in flight if due == now)
        flight = [entry for entry in flight if entry[0] > now]
        assert lane.frames == len(queue) + len(flight)
        if queue:
            queue[0][0] -= rate
            if not queue[0][0]:
                flight.append((now + 1 + delay, queue.popleft()[1]))


def test_a_frame_half_sent_finishes_at_the_new_rate():
    lane = shaped(rate=100)
    lane.put(b"a" * 100, 0.0)
    lane.put(b"b" * 100, 0.0)
    lane.reshape(Shape(rate=1000, delay=1), 0.5)
    assert empty(lane) == [(pytest.approx(1.55), b"a" * 100), (pytest.approx(1.65), b"b" * 100)]


def test_healing_frees_the_queue_at_once_and_leaves_what_is_in_flight():
    lane = shaped(rate=1, delay=10)
    for frame in b"a", b"b", b"c":
        lane.put(frame, 0.0)
    lane.reshape(None, 1.5)
    assert empty(lane) == [(1.5, b"bc"), (11.0, b"a")]


def test_the_same_shape_again_changes_nothing():
    def play(reimpose):
        lane = shaped(delay=1, jitter=1, loss=0.3)
        for number in range(100):
            lane.put(bytes([number]), number / 100)
            if reimpose:
                lane.reshape(Shape(delay=1, jitter=1, loss=0.3), number / 100)
        return empty(lane)

    assert play(reimpose=True) == play(reimpose=False)


def test_a_lost_frame_takes_its_time_on_the_link_but_holds_no_other_back():
    lane = shaped(rate=1, loss=1, delay=50)
    lane.put(b"lost", 0.0)
    lane.put(b"kept", 0.0)
    lane.reshape(Shape(rate=1), 5.0)
    assert empty(lane) == [(8.0, b"kept")]


def test_a_link_that_closed_starts_empty_and_goes_on_with_its_draws():
    def survivors(close_at):
        lane, taken = shaped(loss=0.5), b""
        for number in range(100):
            if number == close_at:
                lane.close(number)
            lane.put(bytes([number]), number)
            taken += lane.take(number)
        return taken

    assert survivors(50) == survivors(None)
    lane = shaped(delay=1, jitter=1)
    for _ in range(200):
        lane.put(b"x", 0.0)
    lane.back_up(LINK_QUEUE, 0.0)
    lane.close(0.0)
    lane.put(b"y", 0.0)
    assert lane.due < 1.95 and lane.refusal(100.0) is None


def test_each_lane_has_draws_of_its_own():
    def survivors(lane):
        lane.reshape(Shape(loss=0.5), 0.0)
        for number in range(64):
            lane.put(bytes([number]), 0.0)
        return lane.take(0.0)

    first, again, other = Lanes("7 0"), Lanes("7 0"), Lanes("8 0")
    draws = [survivors(lane) for lane in (first[0], again[0], first[1], other[0])]
    assert draws[0] == draws[1] and len(set(draws)) == 3


def test_only_the_queue_counts_against_its_bound_and_flight_has_a_far_one_of_its_own():
    lane, frame = shaped(delay=1, queue=1), bytes(MIB)
    for _ in range(IN_FLIGHT // MIB):
        assert lane.refusal(0.0) is None
        lane.put(frame, 0.0)
    assert lane.refusal(0.0) == CONGESTED
    lane.close(0.0)
    for now in range(IN_FLIGHT // MIB + 1):
        lane.put(frame, now)
        assert lane.refusal(now) is None
        lane.take(now + 1)


def test_what_has_crossed_leaves_room_in_flight():
    lane, frame = shaped(delay=1), bytes(MIB)
    lane.put(frame, 0.0)
    for _ in range(IN_FLIGHT // MIB):
        lane.put(frame, 0.5)
    assert lane.take(1.0) == frame
    assert lane.refusal(1.0) == CONGESTED


def test_replies_get_more_room_than_data_but_not_endless_room():
    lane = shaped(rate=1, queue=MIB)
    for _ in range(REPLY_QUEUE // MIB + 1):
        assert lane.takes_replies()
        lane.put(bytes(MIB), 0.0)
    assert not lane.takes_replies()
    bare = Lane("bare")
    bare.back_up(REPLY_QUEUE - 1, 0.0)
    assert bare.takes_replies()
    bare.back_up(REPLY_QUEUE, 0.0)
    assert not bare.takes_replies()


def test_a_far_end_that_takes_nothing_is_first_congested_and_then_blocked():
    lane = Lane("bare")
    lane.back_up(LINK_QUEUE - 1, 1.0)
    assert lane.refusal(1.0) is None
    lane.back_up(LINK_QUEUE, 2.0)
    assert [lane.refusal(1.0 + STALL), lane.refusal(1.1 + STALL)] == [CONGESTED, BLOCKED]
    lane.back_up(1, 9.0, moved=True)
    assert [lane.refusal(9.0 + STALL), lane.refusal(9.1 + STALL)] == [None, BLOCKED]
    lane.back_up(0, 20.0)
    assert lane.refusal(100.0) is None


def test_each_spell_knows_how_long_its_own_frames_were_held():
    lane = shaped(1.0, rate=1, delay=2)
    lane.put(b"a", 1.0)
    lane.put(b"bbb", 1.0)
    lane.reshape(Shape(rate=1, delay=10), 3.0)
    lane.put(b"cc", 3.0)
    lane.put(b"d" * 99, 4.0)
    lane.close(8.0)
    assert lane.spells == [Spell(1.0, 3.0, 3.0, 14.0, 17.0), Spell(3.0, math.inf, 4.0, 14.0, 18.0)]


def test_a_lane_forgets_only_the_spells_that_it_is_done_with():
    lane = shaped(rate=5)
    lane.reshape(Shape(rate=1), 1.0)
    lane.put(b"abcd", 1.5)
    lane.reshape(Shape(rate=2), 2.5)
    lane.forget_the_past()
    assert [spell.since for spell in lane.spells] == [1.0, 2.5]
    assert empty(lane) == [(4.0, b"abcd")]
    lane.forget_the_past()
    assert lane.spells == [Spell(2.5)]
