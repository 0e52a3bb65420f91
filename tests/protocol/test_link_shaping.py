"""The link model by itself, against a slow model that moves one byte at a time."""

import math
import random
from bisect import insort
from collections import Counter, deque
from operator import itemgetter

import pytest
from scipy import stats

from ejnode.protocol.frames import BLOCKED, CONGESTED
from ejnode.protocol.limits import IN_FLIGHT, LINK_QUEUE, MIB, REPLY_QUEUE, STALL
from ejnode.protocol.link_shaping import LinkShaper, LinkShapers, Shape, ShapePeriod
from seeds import seeds


class DrivenShaper(LinkShaper):
    """With the plainest driver: a list of events, and a hop that takes no time."""

    def __init__(self, name):
        super().__init__(name)
        self.events = []
        self.connect(self, self.release)

    def after_a_hop(self, start, action, packet):
        insort(self.events, event := [start, action, packet], key=itemgetter(0))
        return event

    def cancel(self, event):
        del self.events[[id(one) for one in self.events].index(id(event))]

    def close(self, now):
        super().close(now)
        self.events.clear()
        self.connect(self, self.release)

    @property
    def due(self):
        return self.events[0][0] if self.events else math.inf

    def take(self, now):
        packets = []
        while self.due <= now:
            _, action, packet = self.events.pop(0)
            action(packet, now)
            packets.append(packet)
        return packets


def shaped(now=0.0, name="link", **keys):
    shaper = DrivenShaper(name)
    shaper.reshape(Shape(**keys), now)
    return shaper


def empty(shaper):
    """(time, bytes) for all that the shaper still holds."""
    taken = []
    while (due := shaper.due) < math.inf:
        if data := b"".join(shaper.take(due)):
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
        assert b"".join(shaper.take(now)) == b"".join(frame for due, frame in flight if due == now)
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
            taken += b"".join(shaper.take(number))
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
        driver = DrivenShaper("")
        shaper.connect(driver, shaper.release)
        shaper.reshape(Shape(loss=0.5), 0.0)
        for number in range(64):
            shaper.put(bytes([number]), 0.0)
        return b"".join(driver.take(0.0))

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
    assert b"".join(shaper.take(1.0)) == frame
    assert shaper.refusal(1.0) == CONGESTED


def test_replies_get_more_room_than_data_but_not_endless_room():
    shaper = shaped(rate=1, queue=MIB)
    for _ in range(REPLY_QUEUE // MIB + 1):
        assert shaper.takes_replies(0.0)
        shaper.put(bytes(MIB), 0.0)
    assert not shaper.takes_replies(0.0)
    bare = LinkShaper("bare")
    bare.set_backlog(REPLY_QUEUE - 1, 0.0)
    assert bare.takes_replies(0.0)
    bare.set_backlog(REPLY_QUEUE, 0.0)
    assert not bare.takes_replies(0.0)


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


def numbered(count, name="link", **keys):
    """(time, number) for each frame that arrives, of so many that are put a millisecond apart."""
    shaper = shaped(name=name, **keys)
    for number in range(count):
        shaper.put(number.to_bytes(2), number / 1000)
    return [(due, int.from_bytes(data[at : at + 2])) for due, data in empty(shaper) for at in range(0, len(data), 2)]


def test_the_draws_are_those_of_the_first_releases():
    arrived = numbered(8, "7 0 3", delay=1, jitter=1, loss=0.3)
    assert [(round(due, 6), number) for due, number in arrived] == [
        (1.1875, 2),
        (1.1875, 4),
        (1.75882, 5),
        (1.75882, 7),
    ]


def test_duplicates_are_binomial_and_change_no_other_draw():
    plain, doubled = (numbered(4000, delay=1, loss=0.2, duplicate=share) for share in (0, 0.3))
    assert sorted(set(doubled)) == plain and doubled == sorted(doubled)
    assert max(Counter(doubled).values()) == 2
    assert stats.binomtest(len(doubled) - len(plain), len(plain), 0.3).pvalue > 0.001


def test_under_reorder_each_frame_and_each_copy_keeps_its_own_delay():
    arrived = numbered(2000, delay=1, jitter=0.5, duplicate=0.5, reorder=True)
    assert [number for _, number in arrived] != sorted(number for _, number in arrived)
    assert len(set(arrived)) == len(arrived) > 2900
    assert stats.kstest([due - number / 1000 for due, number in arrived], "uniform", (0.5, 1)).pvalue > 0.001


def test_without_reorder_copies_keep_their_place():
    arrived = [number for _, number in numbered(500, delay=1, jitter=0.5, duplicate=0.5)]
    assert arrived == sorted(arrived) and len(arrived) > 700


@pytest.mark.parametrize("seed", seeds(5))
def test_timing_the_queue_again_draws_the_same_fates(seed):
    def survivors(reshape):
        shaper = shaped(name=str(seed), rate=1, loss=0.4, duplicate=0.4)
        for number in range(100):
            shaper.put(bytes([number]), 0.0)
        if reshape:
            shaper.reshape(Shape(rate=7, loss=0.4, duplicate=0.4), 30.5)
        return b"".join(data for _, data in empty(shaper))

    assert survivors(reshape=True) == survivors(reshape=False)


def test_a_frame_that_found_the_link_idle_is_still_timed_again_and_counted_once():
    shaper = shaped(rate=1, queue=5)
    shaper.put(b"aaaa", 0.0)
    assert empty(shaper) == [(4.0, b"aaaa")]
    shaper.put(b"bbbb", 10.0)
    assert shaper.queued_bytes(11.0) == 4
    shaper.reshape(Shape(rate=2), 12.0)
    assert empty(shaper) == [(13.0, b"bbbb")]
    assert shaper.periods[0] == ShapePeriod(0.0, 12.0, 3.0, 4.0, 7.0)


@pytest.mark.parametrize("new", [None, Shape(rate=1, queue=1)])
def test_a_link_is_no_longer_clear_under_a_shape_that_it_fills_or_under_none(new):
    shaper = shaped(rate=1)
    shaper.put(b"abc", 0.0)
    assert shaper.refusal(0.0) is None and shaper.is_clear
    shaper.reshape(new, 0.0)
    assert not shaper.is_clear
    shaper.refusal(0.0)
    assert not shaper.is_clear
