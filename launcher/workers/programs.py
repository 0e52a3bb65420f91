"""The programs of one worker's nodes."""

from collections.abc import Callable

import trio

from ejnode.driver.node import Node
from ejnode.driver.program import Main, ProgramNode, is_listening, run_program
from launcher.workers.orders import Logged, News, Raised


class Programs:
    def __init__(self, main: Main | None, nursery: trio.Nursery, tell: Callable[[News], None]) -> None:
        self._main = main
        self._nursery = nursery
        self._tell = tell
        self._started: dict[int, trio.CancelScope] = {}
        self._running: dict[trio.CancelScope, ProgramNode] = {}

    @property
    def working(self) -> int:
        return sum(not is_listening(view) for view in self._running.values())

    def start(self, node: Node) -> None:
        """Does nothing if this life of the node has had its start."""
        me = node.core.me
        if self._main is not None and me not in self._started:
            scope = self._started[me] = trio.CancelScope()
            self._running[scope] = ProgramNode(node, lambda text: self._tell(Logged(me, text)))
            self._nursery.start_soon(self._run, self._main, me, scope, name=f"program {me}")

    def stop(self, node: int) -> None:
        if scope := self._started.pop(node, None):
            scope.cancel()

    async def _run(self, main: Main, node: int, scope: trio.CancelScope) -> None:
        with scope:
            if traceback := await run_program(main, self._running[scope]):
                self._tell(Raised(node, traceback))
        del self._running[scope]
