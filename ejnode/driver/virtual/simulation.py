"""Trio on a virtual clock.

What always holds:
- Time moves only when every task waits, and then to the agenda's next instant or Trio's next deadline. At one
  instant, tasks come first: a fault is in force for a frame that arrives at its very time.
- Work in a thread takes no time.
- A simulation that can never end is ended, and says who was waiting.
"""

import math
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar, TypeVarTuple

import trio

from ejnode.driver import internals, whereabouts
from ejnode.driver.tasks import open_background
from ejnode.driver.virtual.agenda import SHORTEST_HOP, Agenda
from ejnode.errors import InputError, ProgramError, check_seed, quoted

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

HOP_TIME = 0.001
_LONGEST_HOP = 86_400
_INSTANTS_A_TURN = 1024
"""Between turns Trio looks for signals."""
_MOST_TURNS_AN_INSTANT = 200_000
_REAL_POLL = 0.001
_A_DAY = 86_400.0


class Simulation(trio.abc.Clock, trio.abc.Instrument):
    def __init__(self, seed: int, hop_time: float) -> None:
        self.seed = seed
        self.agenda = Agenda(hop_time)
        self.on_standstill: Callable[[str], None] | None = None
        """Is told once that the simulation cannot go on, and may end it more gently than by cancelling it all."""
        self._deadline = math.inf
        self._turns, self._turns_at = 0, 0.0
        self._scope = trio.CancelScope()
        self._main: trio.lowlevel.Task | None = None
        self._failure: BaseException | None = None

    def start_clock(self) -> None:
        pass

    def current_time(self) -> float:
        return self.agenda.now

    def deadline_to_sleep_time(self, deadline: float) -> float:
        """Trio asks this when no task can run. It never really sleeps, for `_keep_time` waits for just that."""
        self._deadline, self.agenda.stirred = deadline, 0
        return 0.0 if deadline <= self.agenda.now else _A_DAY

    def task_scheduled(self, task: trio.lowlevel.Task) -> None:
        self.agenda.stirred += 1

    def before_io_wait(self, timeout: float) -> None:
        if self._turns_at != self.agenda.now:
            self._turns, self._turns_at = 0, self.agenda.now
        self._turns += 1
        if self._turns == _MOST_TURNS_AN_INSTANT:
            self._give_up("tasks keep running without letting time pass, so put a trio.sleep(seconds) in their loop")

    async def run(self, main: Callable[[*Arguments], Awaitable[T]], *arguments: *Arguments) -> T:
        self._main = trio.lowlevel.current_task()
        async with open_background() as nursery:
            nursery.start_soon(self._keep_time)
            with self._scope:
                result = await main(*arguments)
        if self._failure is not None:
            raise self._failure
        return result

    @trio.lowlevel.enable_ki_protection
    async def _keep_time(self) -> None:
        agenda, threads = self.agenda, trio.to_thread.current_default_thread_limiter()
        while True:
            await internals.wait_all_tasks_blocked()
            if agenda.stirred > 1:  # another task was waiting for the same, and has yet to run
                continue
            agenda.stirred = 0
            if threads.borrowed_tokens:
                self._wait_for_the_world()
            elif agenda.next_time < self._deadline:
                self._advance()
            elif self._deadline < math.inf:
                agenda.jump(self._deadline)
            elif _awaits_the_world():
                self._wait_for_the_world()
            else:
                self._give_up("every task waits, and no timer is set")

    def _advance(self) -> None:
        try:
            self.agenda.advance(self._deadline, _INSTANTS_A_TURN)
        except Exception as error:  # time must go on while the tasks unwind
            self._failure = self._failure or error
            self._scope.cancel()

    def _wait_for_the_world(self) -> None:
        self._turns = 0
        time.sleep(_REAL_POLL)

    def _give_up(self, cause: str) -> None:
        assert self._main is not None
        tasks = sorted(whereabouts.descendants(self._main), key=internals.age)
        names = {task: "main" if task is self._main else task.name.rpartition(".")[2] for task in tasks}
        waiters = [(names[task], where) for task in tasks if (where := whereabouts.place(task))]
        text = f"the run can never end: at {self.agenda.now:g} s {cause}. Waiting: {whereabouts.describe(waiters)}"
        gently, self.on_standstill, self._turns = self.on_standstill, None, 0
        if gently:
            gently(text)
            return
        self._failure = self._failure or ProgramError(text)
        self._scope.cancel()
        for task in tasks:
            internals.lower_shields(task)


def simulate(
    main: Callable[[*Arguments], Awaitable[T]], *args: *Arguments, seed: int = 0, hop_time: float = HOP_TIME
) -> T:
    """Like `trio.run`, in virtual time from 0. A cluster that is opened inside has no sockets.

    The seed fixes the order of tasks, and is that of any cluster which is given none.
    """
    simulation = Simulation(check_seed(seed), check_hop_time(hop_time))
    with internals.seeded_scheduling(seed):
        return trio.run(simulation.run, main, *args, clock=simulation, instruments=[simulation])


def current_simulation() -> Simulation | None:
    clock = trio.lowlevel.current_clock()
    return clock if isinstance(clock, Simulation) else None


def check_hop_time(seconds: float) -> float:
    if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not SHORTEST_HOP <= seconds <= _LONGEST_HOP:
        raise InputError(f"hop_time cannot be {quoted(seconds)}: give seconds from a nanosecond to a day, like 0.001")
    return float(seconds)


def _awaits_the_world() -> bool:
    """Whether a task waits for a socket, a pipe or a process. One reader is always Trio's own."""
    statistics = trio.lowlevel.current_statistics()
    io: Any = statistics.io_statistics
    waiting = io.tasks_waiting if io.backend == "kqueue" else io.tasks_waiting_read + io.tasks_waiting_write
    return bool(waiting > 1 or statistics.run_sync_soon_queue_size)
