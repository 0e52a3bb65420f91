"""The link model by itself, against a slow model that moves one byte at a time."""

import math
import random
from collections import deque

import pytest

from ejnode.protocol.frames import BLOCKED, CONGESTED
from ejnode.protocol.limits import IN_FLIGHT, LINK_QUEUE, MIB, REPLY_QUEUE, STALL
from ejnode.protocol.link_shaping import LinkShaper, LinkShapers, Shape, ShapePeriod
from seeds import seeds


def shaped(now=0.0, name="link", **keys):
    shaper = LinkShaper(name)
    shaper.reshape(Shape(**keys), now)
    return shaper


def empty(shaper):
    """(time, bytes) for all that the shaper still holds."""
    taken = []
    while (due := shaper.due) < math.inf:
        if data := shaper.take(due):
            taken.append((due, data))
    assert not shaper.frames
    return taken


@pytest.mark.parametrize("seed", seeds(20))
def test_any_sequence_of_frames_shapes_and_closings_matches_a_model_in_ticks(seed):
    """A tick is a second. Frames are multiples of 4 bytes, and shapes change on whole bytes."""
    rng, shaper = random.Random(seed), shaped(rate=1, queue=20)
    rate, delay, bound, queue, flight = 1, 0, 20, deque(), []
    for now in range(600):
        if rng.random() < 0.04:
            rate, delay, bound = rng.choice([None, 1, 1, 0.5]), rng.randrange(30), rng.choice([1, 20, 60])
            if rate == 1 and queue and queue[0][0] % 1:
                rate = 0.5
            shaper.reshape(Shape(delay=delay, rate=rate, queue=bound), now)
        while queue and rate is None:
            flight.append((now + delay, queue.popleft()[1]))
        if rng.random() < 0.01:
            shaper.close(now)
            queue, flight = deque(), []
        full = sum(len(frame) for _, frame in queue) >= bound
        assert shaper.refusal(now) == (CONGESTED if full else None)
        if not full and rng.random() < 0.3:
            frame = now.to_bytes(4) * rng.randint(1, 3)
            shaper.put(frame, now)
            queue.append([len(frame), frame]) if rate else flight.append((now + delay, frame))
        assert shaper.take(now) == b"".join(frame for due, frame in flight if due == now)
        flight = [entry for entry in flight if entry[0] > now]
        assert shaper.frames == len(queue) + len(flight)
        if queue:
            queue[0][0] -= rate
            if not queue[0][0]:
                flight.append((now + 1 + delay, queue.popleft()[1]))


def test_a_frame_half_sent_finishes_at_the_new_rate():
    shaper = shaped(rate=100)
    shaper.put(b"a" * 100, 0.0)
    shaper.put(b"b" * 100, 0.0)
    shaper.reshape(Shape(rate=1000, delay=1), 0.5)
    assert empty(shaper) == [(pytest.approx(1.55), b"a" * 100), (pytest.approx(1.65), b"b" * 100)]


def test_healing_frees_the_queue_at_once_and_leaves_what_is_in_flight():
    shaper = shaped(rate=1, delay=10)
    for frame in b"a", b"b", b"c":
        shaper.put(frame, 0.0)
    shaper.reshape(None, 1.5)
    assert empty(shaper) == [(1.5, b"bc"), (11.0, b"a")]


def test_the_same_shape_again_changes_nothing():
    def play(reimpose):
        shaper = shaped(delay=1, jitter=1, loss=0.3)
        for number in range(100):
            shaper.put(bytes([number]), number / 100)
            if reimpose:
                shaper.reshape(Shape(delay=1, jitter=1, loss=0.3), number / 100)
        return empty(shaper)

    assert play(reimpose=True) == play(reimpose=False)


def test_a_lost_frame_takes_its_time_on_the_link_but_holds_no_other_back():
    shaper = shaped(rate=1, loss=1, delay=50)
    shaper.put(b"lost", 0.0)
    shaper.put(b"kept", 0.0)
    shaper.reshape(Shape(rate=1), 5.0)
    assert empty(shaper) == [(8.0, b"kept")]


def test_a_link_that_closed_starts_empty_and_goes_on_with_its_draws():
    def survivors(close_at):
        shaper, taken = shaped(loss=0.5), b""
        for number in range(100):
            if number == close_at:
                shaper.close(number)
            shaper.put(bytes([number]), number)
            taken += shaper.take(number)
        return taken

    assert survivors(50) == survivors(None)
    shaper = shaped(delay=1, jitter=1)
    for _ in range(200):
        shaper.put(b"x", 0.0)
    shaper.set_backlog(LINK_QUEUE, 0.0)
    shaper.close(0.0)
    shaper.put(b"y", 0.0)
    assert shaper.due < 1.95 and shaper.refusal(100.0) is None


def test_each_shaper_has_draws_of_its_own():
    def survivors(shaper):
        shaper.reshape(Shape(loss=0.5), 0.0)
        for number in range(64):
            shaper.put(bytes([number]), 0.0)
        return shaper.take(0.0)

    first, again, other = LinkShapers("7 0"), LinkShapers("7 0"), LinkShapers("8 0")
    draws = [survivors(shaper) for shaper in (first[0], again[0], first[1], other[0])]
    assert draws[0] == draws[1] and len(set(draws)) == 3


def test_only_the_queue_counts_against_its_bound_and_flight_has_a_far_one_of_its_own():
    shaper, frame = shaped(delay=1, queue=1), bytes(MIB)
    for _ in range(IN_FLIGHT // MIB):
        assert shaper.refusal(0.0) is None
        shaper.put(frame, 0.0)
    assert shaper.refusal(0.0) == CONGESTED
    shaper.close(0.0)
    for now in range(IN_FLIGHT // MIB + 1):
        shaper.put(frame, now)
        assert shaper.refusal(now) is None
        shaper.take(now + 1)


def test_what_has_crossed_leaves_room_in_flight():
    shaper, frame = shaped(delay=1), bytes(MIB)
    shaper.put(frame, 0.0)
    for _ in range(IN_FLIGHT // MIB):
        shaper.put(frame, 0.5)
    assert shaper.take(1.0) == frame
    assert shaper.refusal(1.0) == CONGESTED


def test_replies_get_more_room_than_data_but_not_endless_room():
    shaper = shaped(rate=1, queue=MIB)
    for _ in range(REPLY_QUEUE // MIB + 1):
        assert shaper.takes_replies()
        shaper.put(bytes(MIB), 0.0)
    assert not shaper.takes_replies()
    bare = LinkShaper("bare")
    bare.set_backlog(REPLY_QUEUE - 1, 0.0)
    assert bare.takes_replies()
    bare.set_backlog(REPLY_QUEUE, 0.0)
    assert not bare.takes_replies()


def test_a_far_end_that_takes_nothing_is_first_congested_and_then_blocked():
    shaper = LinkShaper("bare")
    shaper.set_backlog(LINK_QUEUE - 1, 1.0)
    assert shaper.refusal(1.0) is None
    shaper.set_backlog(LINK_QUEUE, 2.0)
    assert [shaper.refusal(1.0 + STALL), shaper.refusal(1.1 + STALL)] == [CONGESTED, BLOCKED]
    shaper.set_backlog(1, 9.0, moved=True)
    assert [shaper.refusal(9.0 + STALL), shaper.refusal(9.1 + STALL)] == [None, BLOCKED]
    shaper.set_backlog(0, 20.0)
    assert shaper.refusal(100.0) is None


def test_each_period_knows_how_long_its_own_frames_were_held():
    shaper = shaped(1.0, rate=1, delay=2)
    shaper.put(b"a", 1.0)
    shaper.put(b"bbb", 1.0)
    shaper.reshape(Shape(rate=1, delay=10), 3.0)
    shaper.put(b"cc", 3.0)
    shaper.put(b"d" * 99, 4.0)
    shaper.close(8.0)
    assert shaper.periods == [ShapePeriod(1.0, 3.0, 3.0, 14.0, 17.0), ShapePeriod(3.0, math.inf, 4.0, 14.0, 18.0)]


def test_a_shaper_forgets_only_the_periods_that_it_is_done_with():
    shaper = shaped(rate=5)
    shaper.reshape(Shape(rate=1), 1.0)
    shaper.put(b"abcd", 1.5)
    shaper.reshape(Shape(rate=2), 2.5)
    shaper.drop_old_periods()
    assert [period.since for period in shaper.periods] == [1.0, 2.5]
    assert empty(shaper) == [(4.0, b"abcd")]
    shaper.drop_old_periods()
    assert shaper.periods == [ShapePeriod(2.5)]
