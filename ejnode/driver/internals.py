"""The only module that touches Trio's private names. The tests in tests/virtual_time fail if they move."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import trio
from trio._core import _generated_run, _run

_scheduler: Any = _run

wait_all_tasks_blocked = _generated_run.wait_all_tasks_blocked
"""It is public in `trio.testing`, which imports all of pytest where that is installed."""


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


def lower_shields(task: trio.lowlevel.Task, up_to: trio.CancelScope | None = None) -> None:
    """Lets a cancellation reach a task that would otherwise wait for ever."""
    for scope in _scopes(task, up_to):
        scope.shield = False


def will_wake(task: trio.lowlevel.Task, up_to: trio.CancelScope) -> bool:
    """Whether the task is ready to run, or waits inside a scope that has a deadline."""
    return task._next_send_fn is not None or any(scope.deadline < math.inf for scope in _scopes(task, up_to))


def _scopes(task: trio.lowlevel.Task, up_to: trio.CancelScope | None) -> Iterator[trio.CancelScope]:
    """Those around the task, from the innermost on."""
    status: Any = task._cancel_status
    while status is not None and status._scope is not up_to:
        yield status._scope
        status = status._parent
