"""Where tasks are waiting, in the user's own code."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator

import trio

import ejnode

_OURS = tuple(
    os.path.join(os.path.dirname(os.path.dirname(str(package.__file__))), name, "")
    for package, name in ((trio, "trio"), (ejnode, "ejnode"), (ejnode, "launcher"))
)
_LIBRARY = os.path.join(os.path.dirname(os.__file__), "contextlib.py")
_NAMED = 5
_PLACES = 10


def descendants(task: trio.lowlevel.Task) -> Iterator[trio.lowlevel.Task]:
    """The task itself, too."""
    yield task
    for nursery in task.child_nurseries:
        for child in nursery.child_tasks:
            yield from descendants(child)


def place(task: trio.lowlevel.Task) -> str | None:
    """The innermost line that is neither ours nor Trio's, as FILE:LINE."""
    lines = [(frame.f_code.co_filename, line) for frame, line in task.iter_await_frames()]
    theirs = [f"{os.path.basename(file)}:{line}" for file, line in lines if not file.startswith((*_OURS, _LIBRARY))]
    return theirs[-1] if theirs else None


def describe(waiters: Iterable[tuple[str, str]]) -> str:
    """Who waits where, with those at one place together."""
    names: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for who, where in waiters:
        names[where][who] = None
    parts = [f"{_some(list(who), _NAMED, ', ')} at {where}" for where, who in names.items()]
    return _some(parts, _PLACES, "; ")


def _some(items: list[str], most: int, separator: str) -> str:
    return separator.join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")
