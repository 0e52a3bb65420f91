"""The programs of one worker's nodes: starts and stops them, and tells what becomes of them."""

from collections import defaultdict
from collections.abc import Callable

import trio

from ejnode.driver.node import Node
from ejnode.errors import InputError
from ejnode.programs.interface import Life, ProgramNode
from ejnode.programs.running import RunningProgram
from ejnode.programs.store import MAX_STORE, Disk
from ejnode.programs.user_code import UserCode
from ejnode.programs.watchdog import Watchdog
from ejnode.protocol.program_values import pack_value
from launcher.workers.program_recorder import ProgramRecorder
from launcher.workers.rpc_types import ProgramStatus, Raised, Returned, WorkerEvent, WorkerSettings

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
        if code:
            nursery.start_soon(self._watch)

    @property
    def working(self) -> bool:
        return any(program.is_working() for program in self._started.values())

    def start(self, node: Node, life: int) -> None:
        """Does nothing if this life of the node has had its start."""
        me = node.core.me
        if self._main is not None and me not in self._started:
            given = Life(life, self._settings.seed, self._settings.params, self._disks[me])
            view = ProgramNode(node, given, self.recorder)
            program = self._started[me] = RunningProgram(self._main, node, view)
            self._nursery.start_soon(self._run, program, me, life, name=f"node {view.address}")

    def stop(self, node: int) -> None:
        if program := self._started.pop(node, None):
            program.crash()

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
        for program in programs:
            program.crash()
        with trio.move_on_after(_UNWINDING):
            for program in programs:
                await program.ended.wait()
        return statuses

    async def _watch(self) -> None:
        try:
            with self._watchdog.watching():
                await trio.sleep_forever()
        finally:
            for program in self._started.values():
                program.crash()

    async def _run(self, program: RunningProgram, node: int, life: int) -> None:
        if outcome := await program.run():
            value, traceback = outcome
            self._emit(_returned(node, life, value) if traceback is None else Raised(node, life, traceback))


def _returned(node: int, life: int, value: object) -> Returned:
    try:
        packed = pack_value(value, "what it returned")
    except InputError as error:
        return Returned(node, life, b"", str(error))
    if len(packed) > MAX_STORE:
        return Returned(node, life, b"", f"it returned {len(packed):,} bytes, and the limit is 16 MiB: return less")
    return Returned(node, life, packed)
