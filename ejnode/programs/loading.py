"""A program's file: read where the user named it, and run where the nodes are."""

import inspect
import os
import sys
import traceback
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

from msgspec import Struct

from ejnode.errors import InputError, quoted
from ejnode.programs import supervision, user_modules
from ejnode.programs.interface import ProgramNode
from ejnode.text_files import decode

_EXAMPLES = {"main": "async def main(node)", "check": "def check(results)", "route": "def route(node, packet)"}


class ProgramSource(Struct, frozen=True):
    """A program as text, which can travel to a worker that shares no files with the launcher."""

    path: str
    text: str
    function: str

    @classmethod
    def of(cls, function: Callable[..., object]) -> "ProgramSource":
        """For a function that has to run in another process."""
        top_level = inspect.isfunction(function) and function.__qualname__.isidentifier()
        if top_level and Path(file := inspect.getfile(function)).is_file():
            return cls.read(f"{file}:{function.__name__}")
        raise InputError(
            "workers load a program from its file: define it at the top level of a .py file (in a notebook, with "
            "%%writefile app.py), and name it like app.py:main"
        )

    @classmethod
    def read(cls, spec: str, base: Path = Path(), default: str = "main") -> "ProgramSource":
        """`spec` is FILE:FUNCTION, or FILE for the default function."""
        file, colon, function = spec.rpartition(":")
        if not colon:
            file, function = spec, default
        path = base / os.path.expanduser(file.strip())
        try:
            text = decode(path.read_bytes())
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"cannot read the program {path}: {cause}; name it like app.py:{default}") from None
        if text is None:
            raise InputError(f"cannot read the program {path}: save it as UTF-8")
        return cls(str(path.resolve()), text, function.strip())


class ProgramLoader:
    """Runs the program's file anew for each node, so that no two nodes, or lives, share its globals."""

    def __init__(self, source: ProgramSource, role: str = "main") -> None:
        """The role is main, check or route."""
        self._source = source
        folder = str(Path(source.path).parent)
        user_modules.watch(source.path)
        if folder not in sys.path:  # for the modules that lie beside it
            sys.path.append(folder)
        try:
            self._code = compile(source.text, source.path, "exec", dont_inherit=True)
            with supervision.loading():
                function = self.first = self.load()
        except (Exception, SystemExit) as error:
            cause = "".join(traceback.format_exception_only(error)).strip()
            raise InputError(f"cannot load the program {source.path}: {cause}") from None
        if not callable(function) or inspect.iscoroutinefunction(function) != (role == "main"):
            kind, example = "async" if role == "main" else "plain", _EXAMPLES[role]
            raise InputError(f"{source.path} has no {kind} function {quoted(source.function)}: write {example}")

    async def __call__(self, node: ProgramNode) -> object:
        return await self.load()(node)

    def load(self) -> Any:
        module = sys.modules["ejnet_program"] = types.ModuleType("ejnet_program")
        module.__file__ = self._source.path
        exec(self._code, module.__dict__)
        return getattr(module, self._source.function, None)


def imported_files(source: ProgramSource) -> list[str]:
    """The user's own modules that this process has run since it loaded the program, wherever they lie."""
    return user_modules.since(source.path)
