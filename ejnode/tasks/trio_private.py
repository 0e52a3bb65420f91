"""The only module that touches Trio's private names, for what its public interface cannot do.

Only virtual time and node programs need them, and each calls `check` first. Importing this module touches none.
pyproject.toml caps Trio at the last version with which the tests have passed.
"""

import contextlib
import functools
import importlib
import math
import operator
from collections.abc import Iterator
from types import CodeType
from typing import Any

import trio

from ejnode.errors import EmulatorError

_NAMES = (
    "_core._run._ALLOW_DETERMINISTIC_SCHEDULING",
    "_core._run._r",
    "_core._run.Task._cancel_status",
    "_core._run.Task._counter",
    "_core._run.Task._next_send_fn",
    "_core._run.CancelStatus._parent",
    "_core._run.CancelStatus._scope",
    "_threads.Run.run_system",
)


@functools.cache
def check() -> None:
    for name in _NAMES:
        try:
            operator.attrgetter(name)(trio)
        except (AttributeError, ImportError):
            raise EmulatorError(
                f"Trio {trio.__version__} has no trio.{name}, which virtual time and node programs need: "
                "install ejnet again with pip, which chooses a Trio that it supports"
            ) from None


@contextlib.contextmanager
def seeded_scheduling(seed: int) -> Iterator[None]:
    """Trio shuffles the tasks that are ready. Inside, the seed fixes how, as under Trio's own Hypothesis plug-in."""
    scheduler: Any = importlib.import_module("trio._core._run")
    before = scheduler._ALLOW_DETERMINISTIC_SCHEDULING, scheduler._r.getstate()
    scheduler._ALLOW_DETERMINISTIC_SCHEDULING = True
    scheduler._r.seed(seed)
    try:
        yield
    finally:
        scheduler._ALLOW_DETERMINISTIC_SCHEDULING = before[0]
        scheduler._r.setstate(before[1])


def age(task: trio.lowlevel.Task) -> int:
    """Tasks in the order in which they were started."""
    return task._counter


def serves_a_thread(codes: list[CodeType]) -> bool:
    """Whether a task with these frames runs the `from_thread` call of a thread whose own task cannot."""
    return importlib.import_module("trio._threads").Run.run_system.__code__ in codes[:1]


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
