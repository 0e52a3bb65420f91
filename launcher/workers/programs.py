"""The programs of one worker's nodes."""

from collections.abc import Callable

import trio

from ejnode.driver import whereabouts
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
        self._tasks: dict[trio.CancelScope, trio.lowlevel.Task] = {}

    @property
    def working(self) -> int:
        return sum(not is_listening(view) for view in self._running.values())

    def start(self, node: Node) -> None:
        """Does nothing if this life of the node has had its start."""
        me = node.core.me
        if self._main is not None and me not in self._started:
            scope = self._started[me] = trio.CancelScope()
            view = self._running[scope] = ProgramNode(node, lambda text: self._tell(Logged(me, text)))
            self._nursery.start_soon(self._run, self._main, me, scope, name=f"node {view.address}")

    def stop(self, node: int) -> None:
        if scope := self._started.pop(node, None):
            scope.cancel()

    def stop_all(self) -> list[tuple[int, str]]:
        """Tells where those stood that were still at work."""
        places = [
            (node, whereabouts.place(self._tasks[scope]) or "its start")
            for node, scope in sorted(self._started.items())
            if scope in self._tasks and not is_listening(self._running[scope])
        ]
        for scope in self._started.values():
            scope.cancel()
        return places

    async def _run(self, main: Main, node: int, scope: trio.CancelScope) -> None:
        self._tasks[scope] = trio.lowlevel.current_task()
        with scope:
            if traceback := await run_program(main, self._running[scope]):
                self._tell(Raised(node, traceback))
        del self._running[scope], self._tasks[scope]
