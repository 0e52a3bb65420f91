"""The programs of one worker's nodes: starts and stops them, and tells what becomes of them."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import trio

from ejnode.driver import internals, whereabouts
from ejnode.driver.node import Node
from ejnode.driver.program import Life, Main, ProgramNode
from ejnode.driver.store import MAX_STORE, Disk
from ejnode.driver.supervision import Ward, supervise
from ejnode.driver.watchdog import Watchdog
from ejnode.errors import InputError
from ejnode.protocol.values import pack_value
from launcher.workers.exchanges import Exchanges
from launcher.workers.orders import News, Plan, Raised, Returned, Standing

_UNWINDING = 1.0


@dataclass
class _Program:
    node: Node
    ward: Ward
    scope: trio.CancelScope
    ended: trio.Event
    task: trio.lowlevel.Task | None = None

    def is_working(self) -> bool:
        """Whether it can go on without a message: it is ready to run, is sending, or has a timer set."""
        if self.ended.is_set() or self.node.frozen:
            return False
        if self.task is None or self.node.core.sender.under_way:
            return True
        tasks = whereabouts.descendants(self.task)
        return any(internals.will_wake(task, self.scope) or whereabouts.awaits_the_world(task) for task in tasks)

    def crash(self) -> None:
        self.scope.cancel()
        for task in whereabouts.descendants(self.task) if self.task and not self.ended.is_set() else ():
            internals.lower_shields(task, self.scope)
        self.ward.end_children()


class Programs:
    def __init__(self, plan: Plan, main: Main | None, nursery: trio.Nursery, tell: Callable[[News], None]) -> None:
        self._plan = plan
        self._main = main
        self._nursery = nursery
        self._tell = tell
        self._started: dict[int, _Program] = {}
        self._disks: defaultdict[int, Disk] = defaultdict(Disk)
        self._watchdog = Watchdog()
        self.exchanges = Exchanges(tell, self._watchdog)
        if main is not None:
            nursery.start_soon(self._watch)

    @property
    def working(self) -> bool:
        return any(program.is_working() for program in self._started.values())

    def start(self, node: Node, life: int) -> None:
        """Does nothing if this life of the node has had its start."""
        me = node.core.me
        if self._main is not None and me not in self._started:
            view = ProgramNode(node, Life(life, self._plan.seed, self._plan.params, self._disks[me]), self.exchanges)
            program = self._started[me] = _Program(node, Ward(view.address), trio.CancelScope(), trio.Event())
            self._nursery.start_soon(self._run, self._main, view, program, name=f"node {view.address}")

    def stop(self, node: int) -> None:
        if program := self._started.pop(node, None):
            program.crash()

    def standings(self) -> list[Standing]:
        """Of those that have neither returned nor raised."""
        return [
            Standing(node, program.is_working(), whereabouts.deepest_place(program.task))
            for node, program in sorted(self._started.items())
            if not program.ended.is_set()
        ]

    async def stop_all(self) -> list[Standing]:
        """Waits a moment for them to unwind, so that an error in doing so is heard of."""
        standings, programs = self.standings(), list(self._started.values())
        for program in programs:
            program.crash()
        with trio.move_on_after(_UNWINDING):
            for program in programs:
                await program.ended.wait()
        return standings

    async def _watch(self) -> None:
        try:
            with self._watchdog.watching():
                await trio.sleep_forever()
        finally:
            for program in self._started.values():
                program.crash()

    async def _run(self, main: Main, view: ProgramNode, program: _Program) -> None:
        me, program.task = program.node.core.me, trio.lowlevel.current_task()
        with program.scope:
            value, traceback = await supervise(lambda: main(view), program.ward)
            if traceback is None:
                await program.node.wait_until_thawed()  # a frozen node has said nothing yet
            if traceback is not None:
                self._tell(Raised(me, view.life, traceback))
            elif not program.scope.cancel_called:
                self._tell(_returned(me, view.life, value))
        program.ended.set()


def _returned(node: int, life: int, value: object) -> Returned:
    try:
        packed = pack_value(value, "what it returned")
    except InputError as error:
        return Returned(node, life, b"", str(error))
    if len(packed) > MAX_STORE:
        return Returned(node, life, b"", f"it returned {len(packed):,} bytes, and the limit is 16 MiB: return less")
    return Returned(node, life, packed)
