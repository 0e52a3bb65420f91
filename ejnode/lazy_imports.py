"""Public names that are imported on first use, so that a command pays only for what it needs."""

import contextlib
import importlib
import sys
from collections.abc import Callable, Iterator
from typing import Any


def lazy_exports(package: str, homes: dict[str, list[str]]) -> Callable[[str], object]:
    """A `__getattr__` for a package whose names live in the given modules."""

    def find(name: str) -> object:
        for module, names in homes.items():
            if name in names:
                return getattr(importlib.import_module(module), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find


@contextlib.contextmanager
def hiding_module(name: str) -> Iterator[None]:
    """Inside, importing it fails, unless it has been imported already."""
    modules: dict[str, Any] = sys.modules
    hidden = modules.setdefault(name, None) is None
    try:
        yield
    finally:
        if hidden:
            del modules[name]
