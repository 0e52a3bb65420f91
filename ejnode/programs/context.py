"""Whose code is running: the context that follows a user's program through its tasks and threads."""

import contextvars
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from types import ModuleType
from typing import TYPE_CHECKING

from ejnode.programs.child_processes import ChildProcesses

if TYPE_CHECKING:
    from ejnode.programs.module_spaces import ModuleSpace


@dataclass
class ProgramContext:
    """One life of one node's program."""

    address: str
    subject: str = "the program"
    """What messages call it, for a router or a check runs in such a context too."""
    warn: Callable[[str, str], None] | None = None
    """Only a node's program has one. Of the warnings with one key, the user sees the first."""
    pid: int = field(default_factory=os.getpid)
    children: ChildProcesses = field(default_factory=ChildProcesses)
    module: ModuleType | None = None
    """Its own copy of its file, if it was loaded from one."""
    space: "ModuleSpace | None" = None


CURRENT: contextvars.ContextVar[ProgramContext | None] = contextvars.ContextVar("program", default=None)


def current_program() -> ProgramContext | None:
    """None in a process that a program has forked."""
    context = CURRENT.get()
    return context if context and context.pid == os.getpid() else None
