"""Concurrency whose errors come out one at a time: a user should never have to read an exception group."""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from typing import TypeVar

import trio

T = TypeVar("T")
R = TypeVar("R")


@contextlib.asynccontextmanager
async def open_background() -> AsyncIterator[trio.Nursery]:
    """A nursery whose tasks are cancelled when the block ends, and whose first error is raised as itself."""
    raised: BaseException | None = None
    try:
        async with trio.open_nursery() as nursery:
            try:
                yield nursery
            except BaseExceptionGroup as group:
                raised = _interrupt_in(group) or group  # from a nursery of the caller's own: theirs to unpack
            finally:
                nursery.cancel_scope.cancel()
    except BaseExceptionGroup as group:
        first = min(group.exceptions, key=lambda error: isinstance(error, trio.Cancelled))
        raised = _interrupt_in(raised) or _interrupt_in(group) or first
    if raised is not None:
        raise raised


def _interrupt_in(error: BaseException | None) -> KeyboardInterrupt | None:
    """Ctrl-C outranks whatever else went wrong as the tasks were torn down."""
    if isinstance(error, BaseExceptionGroup):
        return next(filter(None, map(_interrupt_in, error.exceptions)), None)
    return error if isinstance(error, KeyboardInterrupt) else None


class OccasionalCheckpoint:
    """A checkpoint that yields only now and then.

    A busy scheduler round runs every node, and can bring thousands of messages. A reader that yielded
    before each one would fall hopelessly behind.
    """

    def __init__(self) -> None:
        self._calls = 0

    async def __call__(self) -> None:
        self._calls += 1
        await (trio.lowlevel.checkpoint_if_cancelled() if self._calls % 2048 else trio.lowlevel.checkpoint())


async def gather(work: Callable[[T], Awaitable[R]], items: Iterable[T]) -> list[R]:
    """`work` on all the items at once."""
    listed = list(items)
    if len(listed) <= 1:
        return [await work(item) for item in listed]
    results: dict[int, R] = {}
    finished = trio.Event()

    async def one(index: int) -> None:
        results[index] = await work(listed[index])
        if len(results) == len(listed):
            finished.set()

    async with open_background() as nursery:
        for index in range(len(listed)):
            nursery.start_soon(one, index)
        await finished.wait()
    return [results[index] for index in range(len(listed))]
