"""The programs of one worker's nodes: starts and stops them, and tells what becomes of them."""

import contextlib
from collections import defaultdict
from collections.abc import Callable

import trio

from ejnode.driver.node import Node
from ejnode.driver.virtual.simulation import current_simulation
from ejnode.errors import InputError
from ejnode.programs.interface import Life, ProgramNode
from ejnode.programs.module_spaces import SpaceSwitcher
from ejnode.programs.running import RunningProgram
from ejnode.programs.store import Disk
from ejnode.programs.unrepeatable import find_unrepeatable, watching_clocks
from ejnode.programs.user_code import UserCode
from ejnode.programs.watchdog import Watchdog
from ejnode.protocol.program_values import pack_kept_value
from launcher.processes import machine
from launcher.workers.program_recorder import ProgramRecorder
from launcher.workers.rpc_types import ProgramClock, ProgramStatus, Raised, Returned, WorkerEvent, WorkerSettings

_UNWINDING = 1.0


class HostedPrograms:
    def __init__(
        self, settings: WorkerSettings, code: UserCode, nursery: trio.Nursery, emit: Callable[[WorkerEvent], None]
    ) -> None:
        self._settings = settings
        self._main = code.main
        self._nursery = nursery
        self._emit = emit
        self._started: dict[int, RunningProgram] = {}
        self._disks: defaultdict[int, Disk] = defaultdict(Disk)
        self._watchdog = Watchdog()
        self.recorder = ProgramRecorder(emit, self._watchdog)
        self._origin: float | None = None
        if code:
            nursery.start_soon(self._watch_until_cancelled, self._watch(code))

    @property
    def working(self) -> bool:
        return any(program.is_working() for program in self._started.values())

    def set_clock(self, clock: ProgramClock) -> None:
        """A run has already said when it started."""
        if self._origin is None:
            shared = clock.started if current_simulation() else machine.to_own_clock(clock.name, clock.started)
            known = (self.recorder.origin, shared, trio.current_time() - clock.elapsed)
            self._origin = next(origin for origin in known if origin is not None)

    def start(self, node: Node, life: int) -> None:
        """Does nothing if this life of the node has had its start."""
        me = node.core.me
        if self._main is not None and me not in self._started:
            given = Life(life, self._settings.seed, self._settings.params, self._disks[me], self._origin or 0.0)
            view = ProgramNode(node, given, self.recorder)
            program = self._started[me] = RunningProgram(self._main, node, view, self.recorder.warn)
            self._nursery.start_soon(self._run, program, me, view, name=f"node {view.address}")

    def stop(self, node: int) -> None:
        if program := self._started.pop(node, None):
            program.crash()

    def set_frozen(self, node: int, frozen: bool) -> None:
        if program := self._started.get(node):
            program.children.set_frozen(frozen)

    def statuses(self) -> list[ProgramStatus]:
        """Of those that have neither returned nor raised."""
        return [
            ProgramStatus(node, program.is_working(), program.place)
            for node, program in sorted(self._started.items())
            if not program.ended.is_set()
        ]

    async def stop_all(self) -> list[ProgramStatus]:
        """Waits a moment for them to unwind, so that an error in doing so is heard of."""
        statuses, programs = self.statuses(), list(self._started.values())
        self.recorder.ending = True
        for program in programs:
            program.crash()
        with trio.move_on_after(_UNWINDING):
            for program in programs:
                await program.ended.wait()
        return statuses

    def _watch(self, code: UserCode) -> contextlib.ExitStack:
        """Begins at once, since a program's first step may come before that of any task which is started now."""
        stack = contextlib.ExitStack()
        stack.enter_context(self._watchdog.watching())
        if code.spaces:
            trio.lowlevel.add_instrument(switcher := SpaceSwitcher())
            stack.callback(trio.lowlevel.remove_instrument, switcher)
        for space in code.spaces.values():
            stack.callback(space.leave)
        if simulation := current_simulation():
            for key, text in find_unrepeatable(code, simulation.generators_seeded):
                self.recorder.warn(key, text)
            stack.enter_context(watching_clocks())
        return stack

    async def _watch_until_cancelled(self, watching: contextlib.ExitStack) -> None:
        with watching:
            try:
                await trio.sleep_forever()
            finally:
                for program in self._started.values():
                    program.crash()

    async def _run(self, program: RunningProgram, node: int, view: ProgramNode) -> None:
        if outcome := await program.run():
            value, traceback = outcome
            self._emit(_returned(node, view, value) if traceback is None else Raised(node, view.life, traceback))


def _returned(node: int, view: ProgramNode, value: object) -> Returned:
    try:
        return Returned(node, view.life, view.now, pack_kept_value(value, "what it returned"))
    except InputError as error:
        return Returned(node, view.life, view.now, b"", str(error))
