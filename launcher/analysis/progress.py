"""Long work in short jobs: on all cores, with progress to show, and quick to interrupt."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from launcher.processes import machine

Progress = Callable[[float, float], None]
"""Called with the work done and the work in all."""

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


def unwatched(done: float, total: float) -> None:
    """The progress of a caller who does not want it."""


def stage(progress: Progress, before: float, share: float) -> Progress:
    """Progress for a part that starts at `before` and takes `share`, both as fractions of the whole."""
    return lambda done, total: progress(before + share * done / total, 1)


def on_all_cores(work: Callable[[_Job], _Result], jobs: Iterable[_Job]) -> Iterator[_Result]:
    """The results in order. Only a few jobs are queued at a time, so only they delay a Ctrl-C."""
    jobs = iter(jobs)
    # The first job may have to compile, which can be interrupted only in this thread.
    yield from map(work, itertools.islice(jobs, 1))
    cores = machine.cores()
    queued: deque[Future[_Result]] = deque()
    with ThreadPoolExecutor(cores) as pool:
        for job in jobs:
            queued.append(pool.submit(work, job))
            if len(queued) > 2 * cores:
                yield queued.popleft().result()
        yield from (future.result() for future in queued)
