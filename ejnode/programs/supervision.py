"""Keeps a program's mistakes its own.

What always holds:
- Whatever a program raises, in any of its tasks and also while it is being cancelled, ends only that program.
- `os._exit` in a program is such an error. Elsewhere, and in a process that a program has forked, it is itself.
- The processes that a program starts through `subprocess`, Trio or a fork belong to its node.
"""

import contextlib
import functools
import inspect
import os
import subprocess
import threading
import traceback
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

import trio

from ejnode.errors import encodable
from ejnode.programs.child_processes import join_after_fork
from ejnode.programs.context import CURRENT, ProgramContext, current_program
from ejnode.tasks import stacks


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
def on_no_node() -> Iterator[None]:
    """For a check, and for a file as it is first loaded."""
    _intercept()
    context = ProgramContext("")
    token = CURRENT.set(context)
    try:
        yield
    finally:
        CURRENT.reset(token)
        context.children.end()


def describe(error: BaseException) -> str:
    """Its traceback through the user's own lines, without the groups that hold only one error."""
    while isinstance(error, BaseExceptionGroup) and len(error.exceptions) == 1:
        error = error.exceptions[0]
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [frame for frame in report.stack if not stacks.is_ours(frame.filename)]
    text = "".join(report.format(chain=not isinstance(error.__context__, trio.Cancelled | BaseExceptionGroup)))
    return encodable(text)


def _is_not_its_own(error: BaseException) -> bool:
    """A cancellation, or a real Ctrl-C, which comes out of Trio's signal handler."""
    if isinstance(error, KeyboardInterrupt):
        return stacks.is_ours(traceback.extract_tb(error.__traceback__)[-1].filename)
    return isinstance(error, trio.Cancelled)


def _owner_of_new_process() -> ProgramContext | None:
    """What a module starts as it is imported belongs to no node, for all of them share the module."""
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return None
        if frame.f_code is supervise.__code__ or frame.f_globals.get("__name__") == f"{__package__}.loading":
            break
    return current_program()


@functools.cache
def _intercept() -> None:
    hard_exit, start = os._exit, subprocess.Popen.__init__
    forking = threading.local()

    @functools.wraps(hard_exit)
    def exit_unless_in_a_program(status: int) -> None:
        if current_program():
            raise SystemExit(f"the program called os._exit({status})")
        hard_exit(status)

    @functools.wraps(start)
    def start_in_its_group(child: "subprocess.Popen[Any]", *arguments: Any, **options: Any) -> None:
        owner = _owner_of_new_process()
        if owner and not options.get("start_new_session") and options.get("process_group") is None:
            options["process_group"] = owner.children.group()
        start(child, *arguments, **options)
        if owner:
            owner.children.add(child)

    def choose_group() -> None:
        forking.group = owner.children.group() if (owner := _owner_of_new_process()) else None

    os._exit = exit_unless_in_a_program  # type: ignore[assignment]
    subprocess.Popen.__init__ = start_in_its_group  # type: ignore[assignment,method-assign]
    os.register_at_fork(before=choose_group, after_in_child=lambda: join_after_fork(forking.group))
