"""A user's program and routers: as they were named, as text that can travel, and loaded."""

import functools
import inspect
import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from ejnode.errors import InputError, quoted
from ejnode.programs.interface import Main
from ejnode.programs.loading import ProgramLoader, ProgramSource, refuse_while_loading
from ejnode.programs.module_spaces import ModuleSpaces, spaces_for_a_cluster
from ejnode.programs.routers import SupervisedRouter, check_router
from ejnode.protocol.router_interface import Router
from ejnode.protocol.send_options import check_router_names

Named = ProgramSource | str | os.PathLike[str]
App = Main | Named
Routers = Mapping[str, Router | Named]


@dataclass(frozen=True)
class UserCode:
    main: Main | None = None
    routers: Mapping[str, Callable[[str], Router]] = field(default_factory=dict)
    """Each makes the router for a node, given its address."""
    functions: Sequence[object] = ()
    """A loaded copy of each of those."""
    spaces: ModuleSpaces = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.main or self.routers)


def read_user_code(app: App | None, routers: Routers | None) -> tuple[ProgramSource | None, dict[str, ProgramSource]]:
    """As text, for another process."""
    _check(app, routers)
    sources = {name: _to_source(router, "route") for name, router in (routers or {}).items()}
    return None if app is None else _to_source(app, "main"), sources


def load_user_code(app: App | None, routers: Routers | None) -> UserCode:
    """It fails here, before any node starts, if it is going to. A function is used as it is."""
    _check(app, routers)
    spaces, makers = spaces_for_a_cluster(), {}
    main = app if app is None or callable(app) else ProgramLoader(_to_source(app, "main"), "main", spaces)
    functions: list[object] = [main.first if isinstance(main, ProgramLoader) else main]
    for name, router in (routers or {}).items():
        if callable(router):
            functions.append(router)
            makers[name] = functools.partial(SupervisedRouter, name, itertools.repeat(router).__next__)
        else:
            loader = ProgramLoader(_to_source(router, "route"), "route", spaces)
            check_router(name, loader.first)
            functions.append(loader.first)
            makers[name] = functools.partial(SupervisedRouter, name, loader.load)
    return UserCode(main, makers, functions, spaces)


def _check(app: App | None, routers: Routers | None) -> None:
    refuse_while_loading()
    if not (isinstance(app, ProgramSource | str | os.PathLike | None) or inspect.iscoroutinefunction(app)):
        raise InputError(f"app {quoted(app)} is neither an async function nor FILE:FUNCTION")
    if not isinstance(routers, Mapping | None):
        raise InputError(f"routers is a dict, like {{'mine': 'file.py:route'}}, not {quoted(routers)}")
    check_router_names(routers or ())
    for name, router in (routers or {}).items():
        if not isinstance(router, ProgramSource | str | os.PathLike):
            check_router(name, router)


def _to_source(code: Callable[..., object] | Named, function: str) -> ProgramSource:
    if isinstance(code, ProgramSource):
        return code
    return ProgramSource.of(code) if callable(code) else ProgramSource.read(os.fspath(code), default=function)
