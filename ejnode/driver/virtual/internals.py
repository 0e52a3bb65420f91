"""The only module that touches Trio's private names. tests/virtual_time/test_simulate.py fails if they move."""

import contextlib
from collections.abc import Iterator
from typing import Any

import trio
from trio._core import _run

_scheduler: Any = _run


@contextlib.contextmanager
def seeded_scheduling(seed: int) -> Iterator[None]:
    """Trio shuffles the tasks that are ready. Inside, the seed fixes how, as under Trio's own Hypothesis plug-in."""
    before = _scheduler._ALLOW_DETERMINISTIC_SCHEDULING, _scheduler._r.getstate()
    _scheduler._ALLOW_DETERMINISTIC_SCHEDULING = True
    _scheduler._r.seed(seed)
    try:
        yield
    finally:
        _scheduler._ALLOW_DETERMINISTIC_SCHEDULING = before[0]
        _scheduler._r.setstate(before[1])


def age(task: trio.lowlevel.Task) -> int:
    """Tasks in the order of their birth."""
    return task._counter


def lower_shields(task: trio.lowlevel.Task) -> None:
    """Lets a cancellation reach a task that would otherwise wait for ever."""
    status: Any = task._cancel_status
    while status is not None:
        status._scope.shield = False
        status = status._parent
