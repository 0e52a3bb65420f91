"""A program's file: read where the user named it, and run where the nodes are."""

import contextlib
import contextvars
import inspect
import os
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from msgspec import Struct

from ejnode.errors import InputError, quoted
from ejnode.programs import supervision, user_modules
from ejnode.programs.interface import ProgramNode
from ejnode.programs.module_spaces import ModuleSpace, ModuleSpaces, spaces_for_a_cluster
from ejnode.programs.watchdog import BusyLoopInterrupt, telling_if_slow
from ejnode.text_files import decode

_LOADING = contextvars.ContextVar("loading", default=False)
_LOADED_BY = "EJNET_LOADING"
_UNGUARDED = 'it starts a cluster or a run as it is loaded: put that work under `if __name__ == "__main__":`'
_EXAMPLES = {"main": "async def main(node)", "check": "def check(results)", "route": "def route(node, packet)"}


class ProgramSource(Struct, frozen=True):
    """A program as text, which can travel to a worker that shares no files with the launcher."""

    path: str
    text: str
    function: str

    @property
    def spec(self) -> str:
        return f"{self.path}:{self.function}"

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
            where = ", from the scenario's folder" * (base != Path())
            raise InputError(f"cannot read the program {path}: {cause}; name it like app.py:{default}{where}") from None
        if text is None:
            raise InputError(f"cannot read the program {path}: save it as UTF-8")
        return cls(str(path.resolve()), text, function.strip())


class ProgramLoader:
    """Runs the program's file anew for each node, so that no two nodes, or lives, share its globals."""

    def __init__(self, source: ProgramSource, role: str = "main", spaces: ModuleSpaces | None = None) -> None:
        """The role is main, check or route. Without `spaces` it is all that its cluster loads."""
        self._source, self.path = source, source.path
        spaces, folder = spaces_for_a_cluster() if spaces is None else spaces, str(Path(source.path).parent)
        self._space = spaces[folder] = spaces.get(folder) or ModuleSpace(folder)
        user_modules.watch(source.path)
        try:
            self._code = compile(source.text, source.path, "exec", dont_inherit=True)
            with _loading(source.path), supervision.on_no_node(), telling_if_slow(f"loading {source.path}"):
                module = self._space.run(self._code)
        except (Exception, SystemExit, BusyLoopInterrupt) as error:
            cause = "".join(traceback.format_exception_only(error)).strip()
            cause = _UNGUARDED if _UNGUARDED in cause or "from inside a run()" in cause else cause
            raise InputError(f"cannot load the program {source.path}: {cause}") from None
        finally:
            self._space.leave()
        self._space.bodies.append((self._code, vars(module)))
        function = self.first = getattr(module, source.function, None)
        if not callable(function) or inspect.iscoroutinefunction(function) != (role == "main"):
            kind, example = "async" if role == "main" else "plain", _EXAMPLES[role]
            raise InputError(f"{source.path} has no {kind} function {quoted(source.function)}: write {example}")

    async def __call__(self, node: ProgramNode) -> object:
        return await self.load()(node)

    def load(self) -> Any:
        return getattr(self._space.run(self._code), self._source.function)


def refuse_while_loading() -> None:
    """For whatever starts a cluster. A script that holds its own program would do so again each time it was loaded."""
    if _LOADING.get():
        raise InputError(_UNGUARDED)


@contextlib.contextmanager
def _loading(path: str) -> Iterator[None]:
    """The variable reaches the processes that the file starts, so that it cannot have itself loaded by one of them."""
    before = os.environ.get(_LOADED_BY, "")
    if any(entry.partition(" ")[2] == path and entry != f"{os.getpid()} {path}" for entry in before.splitlines()):
        raise InputError(_UNGUARDED)
    token = _LOADING.set(True)
    os.environ[_LOADED_BY] = f"{before}\n{os.getpid()} {path}"
    try:
        yield
    finally:
        _LOADING.reset(token)
        left = os.environ.pop(_LOADED_BY, "").replace(f"\n{os.getpid()} {path}", "", 1)
        os.environ.update({_LOADED_BY: left} if left else {})


def imported_files(source: ProgramSource) -> list[str]:
    """The user's own modules that this process has run since it loaded the program, wherever they lie."""
    return user_modules.since(source.path)
