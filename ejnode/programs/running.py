"""One life of one node's program, as a task that can be looked at and crashed."""

from collections.abc import Callable

import trio

from ejnode.driver.node import Node
from ejnode.programs.context import ProgramContext
from ejnode.programs.interface import Main, ProgramNode
from ejnode.programs.supervision import supervise
from ejnode.tasks import stacks, trio_private


class RunningProgram:
    def __init__(self, main: Main, node: Node, view: ProgramNode, warn: Callable[[str, str], None]) -> None:
        trio_private.check()
        self.ended = trio.Event()
        self._main = main
        self._node = node
        self._view = view
        self._context = ProgramContext(view.address, warn=warn)
        self.children = self._context.children
        self._scope = trio.CancelScope()
        self._task: trio.lowlevel.Task | None = None

    async def run(self) -> tuple[object, str | None] | None:
        """What it returned, or else its traceback. None if it was crashed, and raised nothing."""
        self._task, outcome = trio.lowlevel.current_task(), None
        with self._scope:
            value, traceback = await supervise(lambda: self._main(self._view), self._context)
            if traceback is None:
                await self._node.wait_until_thawed()  # a frozen node has said nothing yet
            if traceback is not None or not self._scope.cancel_called:
                outcome = value, traceback
        self.ended.set()
        return outcome

    @property
    def place(self) -> str:
        return stacks.deepest_place(self._task)

    def is_working(self) -> bool:
        """Whether it can go on without a message: it is ready to run, is sending, or has a timer set."""
        if self.ended.is_set() or self._node.frozen:
            return False
        if self._task is None or self._node.is_sending:
            return True
        tasks = stacks.descendants(self._task)
        return any(trio_private.will_wake(task, self._scope) or stacks.awaits_io(task) for task in tasks)

    def crash(self) -> None:
        """Also ends its child processes, which otherwise outlast its return."""
        self._scope.cancel()
        for task in stacks.descendants(self._task) if self._task and not self.ended.is_set() else ():
            trio_private.lower_shields(task, self._scope)
        self.children.end()
