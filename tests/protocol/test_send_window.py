"""One source's window, shared among destinations that answer and destinations that never do."""

import random

import pytest

from ejnode.protocol.delivery_modes import OutgoingMessage
from ejnode.protocol.limits import RESERVE, SPAN
from ejnode.protocol.send_window import SendWindow
from seeds import seeds

ME = 0


def message(destination, cost=1):
    return OutgoingMessage(destination, b"", None, None, cost=cost)


def fill(window, destination, count=100):
    return sum(window.offer(message(destination)) for _ in range(count))


def test_each_silent_destination_takes_half_of_what_is_left():
    window = SendWindow(16, ME, 0)
    assert [fill(window, destination) for destination in range(1, 9)] == [16, 8, 4, 2, 1, 1, 1, 1]


def test_past_the_overall_bound_destinations_take_turns():
    window = SendWindow(1, ME, 0)
    assert [fill(window, destination, 3) for destination in range(1, RESERVE + 3)] == [1] * RESERVE + [0, 0]
    served = []
    while window.active:
        served += [s.destination for s in window.release(next(iter(window.active.values())))]
    assert served[:4] == [RESERVE + 1, RESERVE + 2, 1, 2] and len(served) == 3 * (RESERVE + 2) - RESERVE


@pytest.mark.parametrize(("oldest", "stopped"), [(1, {1, ME}), (ME, {1, 2, ME})], ids=["message", "broadcast"])
def test_an_old_id_holds_up_only_those_who_can_get_it(oldest, stopped):
    window, first = SendWindow(16, ME, 0), message(oldest)
    window.offer(first)
    for _ in range(SPAN - 1):
        s = message(2)
        assert window.offer(s)
        window.release(s)
    later = [message(destination) for destination in (ME, 1, 2)]
    assert {s.destination for s in later if not window.offer(s)} == stopped
    assert {s.destination for s in window.release(first)} == stopped
    assert all(s.lag < 4 for s in later)


@pytest.mark.parametrize("seed", seeds(10))
def test_any_traffic_keeps_the_order_the_bound_and_the_promise_of_its_lag(seed, monkeypatch):
    monkeypatch.setattr("ejnode.protocol.send_window.SPAN", 40)
    rng, window = random.Random(seed), SendWindow(4, ME, 0)
    waiting, floors = [], dict.fromkeys(range(1, 30), 0)

    def begin(started):
        for s in started:
            assert s is next(other for other in waiting if other.destination == s.destination) and 0 <= s.lag < 40
            waiting.remove(s)
            for receiver in floors if s.destination == ME else [s.destination]:
                floors[receiver] = max(floors[receiver], s.id - s.lag)

    for step in range(3000):
        if step < 1500 and rng.random() < 0.55:
            waiting.append(s := message(rng.choice([ME, 1, 1, rng.randrange(30)]), rng.randint(1, 3)))
            begin([s] * window.offer(s))
        elif waiting and rng.random() < 0.05:
            assert window.withdraw(waiting.pop(rng.randrange(len(waiting))))
        elif window.active:
            begin(window.release(rng.choice(list(window.active.values()))))
        assert sum(s.cost for s in window.active.values()) <= 4 * RESERVE
        assert window.active or not waiting
        assert all(s.id >= floors.get(s.destination, max(floors.values())) for s in window.active.values())
    assert not waiting and not window.all_waiting()
