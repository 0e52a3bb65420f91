"""`breakpoint()` in a user's code: makes way for the debugger, or says why there can be none."""

import functools
import os
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Any

from ejnode.console import warn
from ejnode.programs.context import CURRENT
from ejnode.tasks import stacks

_DEBUGGERS = {"bdb.py", "pydevd.py"}
_ON_START: list[Callable[[], None]] = []


def is_at_prompt(thread: int) -> bool:
    frame = sys._current_frames().get(thread)
    return any(os.path.basename(one.f_code.co_filename) in _DEBUGGERS for one, _ in traceback.walk_stack(frame))


def when_a_debugger_starts(callback: Callable[[], None]) -> None:
    _listen()
    _ON_START.append(callback)


def pass_over_breakpoints() -> None:
    """For a process that has no terminal to debug on."""

    told: set[str | None] = set()

    def explain(*_: object, **__: object) -> None:
        where = stacks.place_of_thread(threading.get_ident())
        if where not in told:
            told.add(where)
            context = CURRENT.get()
            (context.warn if context and context.warn else lambda _, text: warn(text))(
                f"breakpoint {where}",
                f"breakpoint() at {where} was passed over, because its process has no terminal. To stop there, replay "
                "it in one process: `ejnet run FOLDER/scenario.toml --workers 1` for a run's folder, "
                "`ejnet up --foreground --workers 1`, or open_cluster with workers=1",
            )

    sys.breakpointhook = explain


@functools.cache
def _listen() -> None:
    def on_event(event: str, _: tuple[Any, ...]) -> None:
        while event in ("builtins.breakpoint", "pdb.Pdb") and _ON_START:
            _ON_START.pop()()

    sys.addaudithook(on_event)
