"""The calendar queue, against a plain list that is searched for its least event."""

import math
import random
import sys
import weakref

import pytest

from ejnode.driver.event_queue import EventQueue


class PlainQueue:
    def __init__(self, hop_time):
        self.now, self.hop_time, self.events = 0.0, hop_time, []

    def next_time(self, limit):
        return min([limit, *(event[0] for event in self.events)])

    def at(self, when, action, argument):
        self.events.append([max(when, self.now), action, argument])

    def after_a_hop(self, start, action, argument):
        self.at(round((start + self.hop_time) * 1e9) / 1e9, action, argument)
        return self.events[-1]

    def cancel(self, event):
        event[1] = lambda *_: None

    def jump(self, when):
        self.now = when
        self.events.sort(key=lambda event: event[0])
        for event in self.events:
            event[0] = max(event[0], when)

    def advance(self, limit, most):
        while self.next_time(limit) < limit:
            event = min(self.events, key=lambda event: event[0])
            self.events = [other for other in self.events if other is not event]
            self.now, action, argument = event
            action(argument, self.now)


def play(queue, seed):
    """All that happens under a seeded script. Its times lie on a grid, so that many tie or meet a slot's edge."""
    draw, log, cancellable = random.Random(seed), [], []

    def later():
        return queue.now + draw.choice([1, 1, 4, 1000]) * draw.randint(-1, 6) / 4000

    def plan():
        if draw.random() < 0.5:
            queue.at(later(), happen, draw.random())
        else:
            cancellable.append(queue.after_a_hop(draw.choice([queue.now, later()]), happen, draw.random()))

    def happen(name, now):
        log.append((name, now, queue.now))
        for _ in range(draw.choice([0, 0, 0, 1, 2])):
            plan()

    for _ in range(400):
        step = draw.random()
        if step < 0.6:
            plan()
        elif step < 0.7 and cancellable:
            queue.cancel(cancellable.pop())
        elif step < 0.8:
            log.append(queue.next_time(draw.choice([math.inf, later()])))
        elif step < 0.85:
            queue.jump(max(queue.now, later()))
        else:
            queue.advance(max(queue.now + 1e-4, later()), 10**6)
    queue.advance(math.inf, 10**6)
    return log


@pytest.mark.parametrize("hop_time", [0.0, 1e-9, 0.00025, 0.001, 0.3])
def test_events_happen_by_time_and_then_in_the_order_of_their_planning(hop_time):
    for seed in range(20):
        expected = play(PlainQueue(hop_time), seed)
        assert len(expected) > 300
        assert play(EventQueue(hop_time), seed) == expected, seed


def test_equal_sums_of_hops_meet_at_one_instant():
    queue, times = EventQueue(0.1), []
    assert 0.2 + 0.1 != 0.3
    queue.after_a_hop(0.2, lambda _, now: times.append(now), None)
    queue.advance(math.inf, 1)
    assert times == [0.3]


def test_any_time_can_be_planned_and_reached():
    queue, times = EventQueue(0.001), []
    for when in math.inf, 1e308, 1e307:
        queue.at(when, lambda _, now: times.append(now))
    queue.advance(math.inf, 10)
    queue.jump(sys.float_info.max)
    assert (times, queue.next_time()) == ([1e307, 1e308], math.inf)


def test_a_node_is_served_once_after_all_that_is_due_at_an_instant():
    queue, log = EventQueue(0.001), []

    class Node:
        woken = frozen = stopped = False

        def serve(self, now):
            log.append(("served", now))

    def arrive(name, now):
        log.append((name, now))
        if not node.woken:
            node.woken = True
            queue.woken.append(node)

    node = Node()
    for name, when in ("c", 1.0001), ("a", 1.0), ("b", 1.0):
        queue.at(when, arrive, name)
    queue.advance(math.inf, 10)
    assert log == [("a", 1.0), ("b", 1.0), ("served", 1.0), ("c", 1.0001), ("served", 1.0001)]


def test_cancelled_events_do_not_pile_up_and_take_no_others_with_them():
    """A slow link whose shape keeps changing cancels its whole queue each time."""
    queue, happened, cancelled = EventQueue(0.001), [], weakref.WeakSet()

    class Packet:
        pass

    for number in range(20_000):
        if number % 100 == 0:
            queue.after_a_hop(20_000 - number, lambda number, _: happened.append(number), number)
        cancelled.add(packet := Packet())
        queue.cancel(queue.after_a_hop(20_000 - number, happened.append, packet))
    del packet
    assert not cancelled
    instants = 0
    while queue.next_time() < math.inf:
        queue.advance(math.inf, 1)
        instants += 1
    assert happened == list(range(19_900, -1, -100))
    assert instants < 2000
