"""Which of the user's own files have been run as modules: by an import, by importlib or by runpy."""

import contextlib
import functools
import os
import site
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_RUN: list[str] = []
"""Each file as it was run, but for one that was also the last."""
_FIRST: dict[str, int] = {}
"""For each program, how many had been run before it."""


def watch(program: str) -> None:
    if not _FIRST:
        sys.addaudithook(_note)
    _FIRST.setdefault(program, len(_RUN))


def since(program: str) -> list[str]:
    files = {Path(file) for file in _RUN[_FIRST.get(program, len(_RUN)) :] if is_own(file, program)}
    return sorted({str(file.parent.resolve() / file.name) for file in files if file.is_file()})


@contextlib.contextmanager
def without_bytecode() -> Iterator[None]:
    """Inside, none is cached. Python would take it for good after an edit of its module within the same second."""
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = before


def is_own(file: str, program: str = "") -> bool:
    """Whether it is the user's, and not Python's, ejnet's or an installed package's.

    Packages can be installed into any folder. If the program lies in that one, its files count as the user's.
    """
    if file.startswith(_installed()) or {"site-packages", "dist-packages"} & set(file.split(os.sep)):
        return False
    folders = (os.path.join(entry, "") for entry in map(os.path.abspath, sys.path))
    program = program or (file if os.path.dirname(file) in sys.path else "")
    return not any(file.startswith(one) and not program.startswith(one) and _holds_packages(one) for one in folders)


@functools.cache
def _holds_packages(folder: str) -> bool:
    return any(Path(folder).glob("*.dist-info"))


@functools.cache
def _installed() -> tuple[str, ...]:
    """Not from sysconfig, which imports a module on first use: we are asked in the middle of imports."""
    top = Path(os.path.abspath(__file__)).parents[2]
    folders = [os.path.dirname(os.__file__), *site.getsitepackages(), f"{top}/ejnode", f"{top}/launcher"]
    return tuple(os.path.join(folder, "") for folder in folders)


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "exec":
        file = getattr(arguments[0], "co_filename", "<")
        if not file.startswith("<") and file not in _FIRST and _RUN[-1:] != [file := os.path.abspath(file)]:
            _RUN.append(file)
