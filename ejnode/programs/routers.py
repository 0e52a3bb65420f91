"""Users' routers: calls them under the same watch as a program, and words their mistakes."""

import dis
import inspect
import os
import traceback
from collections.abc import Callable
from typing import NamedTuple

import trio

from ejnode.errors import InputError, quoted
from ejnode.programs import supervision, watchdog
from ejnode.programs.context import CURRENT, ProgramContext
from ejnode.protocol.events import RouterMistake
from ejnode.protocol.router_interface import Packet, Router, RouterNode
from ejnode.tasks import stacks


class SupervisedRouter:
    """One node's copy of a router, for one life."""

    def __init__(self, name: str, load: Callable[[], Router], address: str) -> None:
        self.function: Router | None = None
        self._load = load
        self._context = ProgramContext(address, f"the router {name}")

    @trio.lowlevel.disable_ki_protection  # so that Ctrl-C can end one that never returns
    def __call__(self, node: RouterNode, packet: Packet) -> str | None:
        watchdog.note_progress()
        outer, token = CURRENT.get(), CURRENT.set(self._context)
        try:
            if self._context.space:
                self._context.space.enter()
            self.function = self.function or self._load()
            return self.function(node, packet)
        finally:
            CURRENT.reset(token)
            if outer and outer.space:  # a program's send is routed before it returns
                outer.space.enter()


class MistakeReport(NamedTuple):
    key: str
    """The same for each repeat of one mistake, on whichever node."""
    text: str
    fails: bool
    """Whether it fails a run. Wandering does not."""


def check_router(name: str, function: object) -> None:
    try:
        inspect.signature(function).bind("node", "packet")  # type: ignore[arg-type]
    except (TypeError, ValueError):
        function = None
    if function is None or inspect.iscoroutinefunction(function):
        raise InputError(f"the router {name} must be a plain function of two arguments: write def route(node, packet)")


def mistake_key(mistake: RouterMistake) -> str:
    error = mistake.error
    if error is None:
        return f"{mistake.name} wanders"
    # ejnet's own line tells apart the kinds of bad answer.
    frames = list(traceback.walk_tb(error.__traceback__))
    return f"{mistake.name} {type(error).__name__} {stacks.innermost(frames) or frames[-1][1]}"


def report_mistake(mistake: RouterMistake, address: str) -> MistakeReport:
    key, error = mistake_key(mistake), mistake.error
    name = mistake.name if mistake.name.isprintable() else quoted(mistake.name)
    if error is None:
        text = (
            f"the router {name} had not delivered a message after {mistake.hops:,} hops, at node {address}. Such "
            "messages fail with too many hops: use packet.path or packet.memo to keep out of loops"
        )
    elif stacks.innermost(traceback.walk_tb(error.__traceback__)):
        text = f"the router {name} failed on node {address}:\n{supervision.describe(error)}"
    else:
        text = f"the router {name} failed on node {address}{_where_it_returns(mistake.router)}: {error}"
    return MistakeReport(key, text, fails=error is not None)


def _where_it_returns(router: object) -> str:
    """A function that has returned leaves no traceback, so this gives each line that could have been the one."""
    code = getattr(getattr(router, "function", None), "__code__", None)
    if code is None:
        return ""
    returns = (one.positions for one in dis.get_instructions(code) if one.opname.startswith("RETURN_"))
    lines = sorted({positions.lineno for positions in returns if positions and positions.lineno})
    return f", at {os.path.basename(code.co_filename)}:{' or '.join(map(str, lines or [code.co_firstlineno]))}"
