"""Keeps the modules that lie beside a program apart from those of any other cluster in the process.

Python has one table of modules. A space exchanges its own with that table's whenever its code is about to run, and
leaves them there until another space needs the table or its cluster ends. So a lone cluster pays for one exchange.
"""

import contextlib
import contextvars
import functools
import importlib
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any, ClassVar

import trio

from ejnode.programs import user_modules
from ejnode.programs.context import CURRENT

PROGRAM_MODULE = "ejnet_program"

ModuleSpaces = dict[str, "ModuleSpace"]
"""Those of one cluster, by folder."""
_SHARED: contextvars.ContextVar[ModuleSpaces | None] = contextvars.ContextVar("module spaces", default=None)
_EXCHANGING = threading.RLock()


class ModuleSpace:
    active: ClassVar["ModuleSpace | None"] = None
    latest: ClassVar[ModuleType] = ModuleType(PROGRAM_MODULE)
    """The copy of a program's file that code outside any program sees."""

    def __init__(self, folder: str) -> None:
        _install()
        importlib.invalidate_caches()
        self.folders = [folder]
        """With any that the program adds to `sys.path` as it is loaded."""
        self.bodies: list[tuple[CodeType, dict[str, Any]]] = []
        """The top-level code of each of its modules, and their globals."""
        self._on_path: list[str] = []
        self._outside: dict[str, ModuleType | None] = {}
        """What the table does not hold now: its own modules, or while it is active those that they hide."""
        with _EXCHANGING:
            if ModuleSpace.active:
                ModuleSpace.active.leave()
            self._outside = dict.fromkeys(_imported_already(folder))

    def enter(self) -> None:
        if ModuleSpace.active is not self:
            with _EXCHANGING:
                if ModuleSpace.active:
                    ModuleSpace.active.leave()
                self._exchange()
                self._on_path = [folder for folder in self.folders if folder not in sys.path]
                sys.path += self._on_path
                ModuleSpace.active = self

    def leave(self) -> None:
        with _EXCHANGING:
            if ModuleSpace.active is self:
                self._exchange()
                sys.path[:] = [entry for entry in sys.path if entry not in self._on_path]
                ModuleSpace.active = None

    def run(self, code: CodeType) -> ModuleType:
        """Makes a new copy of a program's file, for the code that is running."""
        context, module = CURRENT.get(), ModuleType(PROGRAM_MODULE)
        assert context is not None
        module.__file__ = code.co_filename
        context.space, context.module, ModuleSpace.latest = self, module, module
        self.enter()
        before = sys.path.copy()
        try:
            exec(code, vars(module))
        finally:
            if sys.path != before:
                added = [entry for entry in dict.fromkeys(sys.path) if entry not in before]
                self._on_path += added
                self.folders = [entry for entry in dict.fromkeys(sys.path) if entry in (*self.folders, *added)]
                sys.path[:] = dict.fromkeys(sys.path)  # each node's copy may add the same one again
        return module

    def find(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        """An installed module comes before one of the program's, and that before any other of the user's."""
        if path is None:
            usual, spec = PathFinder.find_spec(name), PathFinder.find_spec(name, self.folders)
            if usual and usual.origin and not (user_modules.is_own(usual.origin) and spec and spec.origin):
                return None
        else:
            spec = PathFinder.find_spec(name, path) if name.partition(".")[0] in self._outside else None
        if spec is None or (spec.origin and not (spec.origin.endswith(".py") and user_modules.is_own(spec.origin))):
            return None
        if spec.origin:
            spec.loader = _SpaceLoader(name, spec.origin)
        self._outside.setdefault(name, None)
        return spec

    def _exchange(self) -> None:
        for name, module in self._outside.items():
            self._outside[name] = sys.modules.pop(name, None)
            if module is not None:
                sys.modules[name] = module


class SpaceSwitcher(trio.abc.Instrument):
    def before_task_step(self, task: trio.lowlevel.Task) -> None:
        if (context := task.context.get(CURRENT)) and context.space:
            context.space.enter()


def spaces_for_a_cluster() -> ModuleSpaces:
    shared = _SHARED.get()
    return {} if shared is None else shared


@contextlib.contextmanager
def sharing_spaces() -> Iterator[None]:
    """Inside, all that is loaded counts as one cluster's, as a run's program and its check do."""
    spaces: ModuleSpaces = {}
    token = _SHARED.set(spaces)
    try:
        yield
    finally:
        _SHARED.reset(token)
        for space in spaces.values():
            space.leave()


class _SpaceLoader(SourceFileLoader):
    """Runs a module from its source, and gives the space that code to read."""

    def exec_module(self, module: ModuleType) -> None:
        code = self.source_to_code(self.get_data(self.path), self.path)
        if ModuleSpace.active:
            ModuleSpace.active.bodies.append((code, vars(module)))
        exec(code, vars(module))


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        context, space = CURRENT.get(), ModuleSpace.active
        ours = context.space is space if context else threading.current_thread() is not threading.main_thread()
        return space.find(name, path) if space and ours else None


class _RunningCopy(ModuleType):
    """Stands in the table for the copy of whichever program is running, so that pickle finds that one's classes."""

    def __getattribute__(self, name: str) -> Any:
        return getattr(_running_copy(), name)

    def __setattr__(self, name: str, value: object) -> None:
        setattr(_running_copy(), name, value)


def _running_copy() -> ModuleType:
    context = CURRENT.get()
    return context.module if context and context.module else ModuleSpace.latest


@functools.cache
def _install() -> None:
    sys.modules[PROGRAM_MODULE] = _RunningCopy(PROGRAM_MODULE)
    sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder())


def _imported_already(folder: str) -> Iterator[str]:
    """The caller's own modules that have the name of something in the folder."""
    names: set[str] = set()
    with contextlib.suppress(OSError):  # a worker on another host has only the program's text
        names = {name.removesuffix(".py") for name in os.listdir(folder)} - {"__main__", PROGRAM_MODULE}
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in names and isinstance(module, ModuleType):
            file = vars(module).get("__file__") or os.path.join(next(iter(vars(module).get("__path__", ())), ""), ".py")
            if file != ".py" and file.endswith(".py") and user_modules.is_own(file):
                yield name
