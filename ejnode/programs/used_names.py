"""The dotted names, like time.time, that a user's code uses, read from its bytecode without running it."""

import contextlib
import dis
import functools
import inspect
import os
import random
import re
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

from ejnode.programs.user_modules import is_own

_BY_ANOTHER_NAME = {
    "posix.urandom": "os.urandom",
    "posix.fork": "os.fork",
    "trio.to_thread.to_thread_run_sync": "trio.to_thread.run_sync",
}
_LOADS = re.compile(r"LOAD_(GLOBAL|NAME|(CLASS|FROM_DICT_OR_)?DEREF|FAST(_CHECK|_BORROW)?)")
_COMPREHENSIONS = {"<listcomp>", "<setcomp>", "<dictcomp>", "<genexpr>"}
_ANNOTATIONS = "__annotate__"
"""From Python 3.14, the function that holds annotations. To name a type there is not to use it."""


class NameReader:
    """Follows the user's functions, classes and modules from a program's entry, and lists what else they name."""

    def __init__(self) -> None:
        self._pending: list[object] = []
        self._seen: dict[int, object] = {}

    def read(
        self, functions: Iterable[object], bodies: list[tuple[CodeType, dict[str, Any]]]
    ) -> Iterator[tuple[str, str, str]]:
        """Each use's dotted name, "()" if it is called with nothing, and its place."""
        self._pending += functions
        for body, names in bodies:
            yield from self._uses(body, names, top_level=True)
        while self._pending:
            if id(one := self._pending.pop(0)) in self._seen:
                continue
            self._seen[id(one)] = one
            if isinstance(one, FunctionType):
                self._pending.append(vars(one).get("__wrapped__"))
                if is_own(one.__code__.co_filename):
                    yield from self._uses(one.__code__, one.__globals__ | _free_names(one), top_level=False)
            elif isinstance(one, type):
                self._pending += [*one.__bases__, *vars(one).values()] if _is_users(one) else []
            elif inspect.ismethod(one) or isinstance(one, staticmethod | classmethod):
                self._pending.append(one.__func__)
            elif isinstance(one, property | functools.partial):
                self._pending.append(one.fget if isinstance(one, property) else one.func)
            elif _is_users(type(one)):
                self._pending.append(type(one))

    def _uses(self, code: CodeType, names: dict[str, Any], top_level: bool) -> Iterator[tuple[str, str, str]]:
        steps = [] if code.co_name == _ANNOTATIONS else list(_instructions(code))
        names, imported = dict(names), _Dotted("")
        for index, step in enumerate(steps[:-1]):
            if top_level and step.argval == "__main__":
                break
            if top_level and isinstance(step.argval, CodeType) and step.argval.co_name in _COMPREHENSIONS:
                yield from self._uses(step.argval, names, top_level)
            if step.opname == "IMPORT_NAME":
                imported = _Dotted(step.argval)
            if step.opname.startswith("IMPORT_") and steps[index + 1].opname.startswith("STORE_") and not top_level:
                member = f"{imported}.{step.argval}" if step.opname == "IMPORT_FROM" else imported.partition(".")[0]
                names[steps[index + 1].argval] = _Dotted(member)
            local = "FAST" in step.opname and not isinstance(names.get(step.argval), _Dotted)
            if _LOADS.fullmatch(step.opname) and step.argval in names and not local:
                attributes, end = [], index + 1
                while steps[end].opname in ("LOAD_ATTR", "LOAD_METHOD"):
                    attributes.append(steps[end].argval)
                    end += 1
                if name := self._name(names[step.argval], attributes, follow=not top_level):
                    call = "()" if (steps[end].opname, steps[end].arg) == ("CALL", 0) else ""
                    yield name, call, f"{os.path.basename(code.co_filename)}:{step.positions and step.positions.lineno}"
        for inner in code.co_consts if not top_level else ():
            if isinstance(inner, CodeType):
                yield from self._uses(inner, names, top_level)

    def _name(self, value: object, attributes: list[str], follow: bool) -> str | None:
        while attributes and isinstance(value, ModuleType) and is_own(vars(value).get("__file__") or os.__file__):
            value, attributes = vars(value).get(attributes[0]), attributes[1:]
        self._pending += [value] * follow
        if isinstance(value, _Dotted | ModuleType):
            name = value if isinstance(value, str) else value.__name__
        elif isinstance(value, type) or inspect.isroutine(value):
            name = re.sub(r"\.(_\w+|mtrand)", "", f"{_home(value)}.{getattr(value, '__name__', '')}")
        else:
            return None
        return ".".join([_BY_ANOTHER_NAME.get(name, name), *attributes])


class _Dotted(str):
    """What an import inside a function will give, by its name."""


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Without those that only prepare another. From Python 3.13 one can load or store two locals: it counts as two."""
    for step in dis.get_instructions(code):
        if len(halves := re.findall(r"(?:LOAD|STORE)_FAST", step.opname)) == 2:
            yield from (step._replace(opname=half, argval=name) for half, name in zip(halves, step.argval, strict=True))
        elif step.opname not in ("PRECALL", "PUSH_NULL", "EXTENDED_ARG"):
            yield step


def _home(routine: object) -> str:
    """A method of a module's own instance, as `random.choice` is, counts as a function of that module."""
    owner = getattr(routine, "__self__", None)
    if isinstance(owner, type):
        return f"{owner.__module__}.{owner.__name__}"
    if owner is None or isinstance(owner, ModuleType):
        return getattr(routine, "__module__", None) or ""
    shared = getattr(sys.modules.get("numpy.random"), "seed", random.seed), random.seed
    return type(owner).__module__ if any(owner is getattr(one, "__self__", None) for one in shared) else ""


def _is_users(kind: type) -> bool:
    members = (one.fget if isinstance(one, property) else one for one in vars(kind).values())
    functions = (one.__func__ if isinstance(one, staticmethod | classmethod) else one for one in members)
    return any(isinstance(one, FunctionType) and is_own(one.__code__.co_filename) for one in functions)


def _free_names(function: FunctionType) -> dict[str, Any]:
    names = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not assigned yet
            names[name] = cell.cell_contents
    return names
