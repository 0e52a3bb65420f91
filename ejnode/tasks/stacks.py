"""Where tasks are waiting, in the user's own code."""

import inspect
import os
import sys
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from types import FrameType

import trio

import ejnode
from ejnode.tasks import trio_private

_OURS = tuple(
    os.path.join(os.path.dirname(os.path.dirname(str(package.__file__))), name, "")
    for package, name in ((trio, "trio"), (ejnode, "ejnode"), (ejnode, "launcher"))
)
_STANDARD = os.path.join(os.path.dirname(os.__file__), "")
_LIBRARY = f"{_STANDARD}contextlib.py"
_NAMED = 5
_PLACES = 10
_IO_WAITS: list[Callable[..., object]] = [
    trio.to_thread.run_sync,
    trio.lowlevel.wait_readable,
    trio.lowlevel.wait_writable,
]
_IO_WAITS += filter(None, [getattr(trio.lowlevel, "wait_kevent", None)])


def descendants(task: trio.lowlevel.Task) -> Iterator[trio.lowlevel.Task]:
    """The task itself, too."""
    yield task
    for nursery in task.child_nurseries:
        for child in nursery.child_tasks:
            yield from descendants(child)


def is_ours(file: str) -> bool:
    """Or Trio's."""
    return file.startswith((*_OURS, _LIBRARY))


def innermost(frames: Iterable[tuple[FrameType, int]]) -> str | None:
    """The last line that is the user's own, as FILE:LINE."""
    lines = [(frame.f_code.co_filename, line) for frame, line in frames]
    theirs = [(file, line) for file, line in lines if not is_ours(file) and not is_standard(file)]
    return f"{os.path.basename(theirs[-1][0])}:{theirs[-1][1]}" if theirs else None


def place(task: trio.lowlevel.Task) -> str | None:
    return innermost(task.iter_await_frames())


def place_of_thread(thread: int) -> str | None:
    frame = sys._current_frames().get(thread)
    return innermost(reversed([*traceback.walk_stack(frame)])) if frame else None


def deepest_place(task: trio.lowlevel.Task | None) -> str:
    """Where a task and those that it has started are waiting."""
    tasks = sorted(descendants(task), key=trio_private.age) if task else []
    # A task at the end of its nursery only waits for the others.
    places = [place(one) for one in tasks if not _waits_in(one, type(trio.open_nursery()).__aexit__)]
    return " and ".join(dict.fromkeys(filter(None, places))) or "its start"


def awaits_io(task: trio.lowlevel.Task) -> bool:
    """Whether it waits for a thread, a descriptor or a process."""
    return _waits_in(task, *_IO_WAITS)


def working_threads() -> int:
    """How many of Trio's threads are at work. One that has called back into Trio waits, as a task does."""
    root = trio.lowlevel.current_root_task()
    assert root is not None
    waiting_for_one = [inspect.unwrap(trio.to_thread.run_sync).__code__, trio.lowlevel.wait_task_rescheduled.__code__]
    count = 0
    for task in descendants(root):
        codes = [frame.f_code for frame, _ in task.iter_await_frames()]
        count += waiting_for_one in (codes[-2:], codes[-3:-1])
        count -= trio_private.serves_a_thread(codes)
    return count


def is_standard(file: str) -> bool:
    return file.startswith((_STANDARD, "<frozen ")) and "site-packages" not in file


def _waits_in(task: trio.lowlevel.Task, *functions: Callable[..., object]) -> bool:
    codes = [inspect.unwrap(function).__code__ for function in functions]
    return any(frame.f_code in codes for frame, _ in task.iter_await_frames())


def describe(waiters: Iterable[tuple[str, str]]) -> str:
    """Who waits where, with those at one place together."""
    names: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for who, where in waiters:
        names[where][who] = None
    parts = [f"{_some(list(who), _NAMED, ', ')} at {where}" for where, who in names.items()]
    return _some(parts, _PLACES, "; ")


def _some(items: list[str], most: int, separator: str) -> str:
    return separator.join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")
