"""Keeps a program's mistakes its own.

What always holds:
- Whatever a program raises, in any of its tasks and also while it is being cancelled, ends only that program.
- `os._exit` in a program is such an error. Elsewhere, and in a process that a program has forked, it is itself.
- The processes that a program starts through `subprocess` or Trio end with its node.
"""

import contextlib
import contextvars
import functools
import os
import subprocess
import traceback
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import trio

from ejnode.tasks import stacks


@dataclass
class ProgramContext:
    """One life of one node's program."""

    address: str
    subject: str = "the program"
    """What messages call it, for a router runs in such a context too."""
    pid: int = field(default_factory=os.getpid)
    children: list["subprocess.Popen[Any]"] = field(default_factory=list)

    def end_children(self) -> None:
        for child in self.children:
            child.kill()
            child.wait()
        self.children.clear()


CURRENT: contextvars.ContextVar[ProgramContext | None] = contextvars.ContextVar("program", default=None)


async def supervise(program: Callable[[], Awaitable[object]], context: ProgramContext) -> tuple[object, str | None]:
    """What the program returned, or else its traceback."""
    _intercept()
    token = CURRENT.set(context)
    try:
        await trio.lowlevel.checkpoint_if_cancelled()
        return await program(), None
    except BaseException as error:
        group = error if isinstance(error, BaseExceptionGroup) else BaseExceptionGroup("", [error])
        passing, own = group.split(_is_not_its_own)
        if own is None or (passing and passing.subgroup(KeyboardInterrupt)):
            raise
        return None, describe(own)
    finally:
        CURRENT.reset(token)


@contextlib.contextmanager
def loading() -> Iterator[None]:
    """For a program's code that runs on no node."""
    _intercept()
    context = ProgramContext("")
    token = CURRENT.set(context)
    try:
        yield
    finally:
        CURRENT.reset(token)
        context.end_children()


def describe(error: BaseException) -> str:
    """Its traceback through the user's own lines, without the groups that hold only one error."""
    while isinstance(error, BaseExceptionGroup) and len(error.exceptions) == 1:
        error = error.exceptions[0]
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [frame for frame in report.stack if not stacks.is_ours(frame.filename)]
    text = "".join(report.format(chain=not isinstance(error.__context__, trio.Cancelled | BaseExceptionGroup)))
    return text.encode(errors="backslashreplace").decode()


def _is_not_its_own(error: BaseException) -> bool:
    """A cancellation, or a real Ctrl-C, which comes out of Trio's signal handler."""
    if isinstance(error, KeyboardInterrupt):
        return stacks.is_ours(traceback.extract_tb(error.__traceback__)[-1].filename)
    return isinstance(error, trio.Cancelled)


def _current_program() -> ProgramContext | None:
    context = CURRENT.get()
    return context if context and context.pid == os.getpid() else None


@functools.cache
def _intercept() -> None:
    hard_exit, start = os._exit, subprocess.Popen.__init__

    @functools.wraps(hard_exit)
    def exit_unless_in_a_program(status: int) -> None:
        if _current_program():
            raise SystemExit(f"the program called os._exit({status})")
        hard_exit(status)

    @functools.wraps(start)
    def start_and_note(child: "subprocess.Popen[Any]", *arguments: Any, **options: Any) -> None:
        start(child, *arguments, **options)
        if context := _current_program():
            context.children = [other for other in context.children if other.returncode is None] + [child]

    os._exit = exit_unless_in_a_program  # type: ignore[assignment]
    subprocess.Popen.__init__ = start_and_note  # type: ignore[assignment,method-assign]
