"""Trio on a virtual clock.

What always holds:
- Time moves only when every task waits, and then to the event queue's next instant or Trio's next deadline. At one
  instant, tasks come first: a fault is in force for a frame that arrives at its very time.
- Work in one of Trio's threads takes no time, and a thread that calls back into Trio waits as a task does.
- A simulation that can never end is ended, and says who was waiting.
"""

import contextlib
import contextvars
import math
import threading
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator
from typing import Any, TypeVar, TypeVarTuple

import trio

from ejnode.console import warn
from ejnode.driver.event_queue import SHORTEST_HOP, EventQueue
from ejnode.errors import InputError, ProgramError, check_seed, quoted
from ejnode.lazy_imports import hiding_module
from ejnode.tasks import stacks, trio_private
from ejnode.tasks.nurseries import open_background

with hiding_module("pytest"):  # which it would import, where that is installed, and so add a fifth to a short run
    from trio.testing import active_thread_count, wait_all_tasks_blocked

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

HOP_TIME = 0.001
_LONGEST_HOP = 86_400
_INSTANTS_A_TURN = 1024
"""Between turns Trio looks for signals."""
_MOST_TURNS_AN_INSTANT = 200_000
_REAL_POLL = 0.001
_LONG_WAIT = 3.0
_ONE_AT_A_TIME = threading.Lock()
_INSIDE = contextvars.ContextVar("inside a simulation", default=False)
_A_DAY = 86_400.0


class Simulation(trio.abc.Clock, trio.abc.Instrument):
    def __init__(self, seed: int, hop_time: float) -> None:
        self.seed = seed
        self.event_queue = EventQueue(hop_time)
        self.on_standstill: Callable[[str], None] | None = None
        """Is told once that the simulation cannot go on, and may end it more gently than by cancelling it all."""
        self.generators_seeded = False
        """Whether the seed also fixes the global generators of `random` and NumPy."""
        self._real_wait = 0.0
        """For how long it has been waiting at this instant for something outside it."""
        self._deadline = math.inf
        self._turns, self._turns_at = 0, 0.0
        self._scope = trio.CancelScope()
        self._main: trio.lowlevel.Task | None = None
        self._failure: BaseException | None = None

    def start_clock(self) -> None:
        pass

    def current_time(self) -> float:
        return self.event_queue.now

    def deadline_to_sleep_time(self, deadline: float) -> float:
        """Trio asks this when no task can run. It never really sleeps, for `_keep_time` waits for just that."""
        self._deadline, self.event_queue.tasks_scheduled = deadline, 0
        return 0.0 if deadline <= self.event_queue.now else _A_DAY

    def task_scheduled(self, task: trio.lowlevel.Task) -> None:
        self.event_queue.tasks_scheduled += 1

    def before_io_wait(self, timeout: float) -> None:
        if self._turns_at != self.event_queue.now:
            self._turns, self._turns_at, self._real_wait = 0, self.event_queue.now, 0.0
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
        event_queue = self.event_queue
        while True:
            await wait_all_tasks_blocked()
            if event_queue.tasks_scheduled > 1:  # another task was waiting for the same, and has yet to run
                continue
            event_queue.tasks_scheduled = 0
            if active_thread_count() and (stacks.working_threads() > 0 or _has_callbacks()):
                self._wait_for_io()
            elif event_queue.next_time(self._deadline) < self._deadline:
                self._advance()
            elif self._deadline < math.inf:
                event_queue.jump(self._deadline)
            elif _awaits_io() or _has_callbacks():
                self._wait_for_io()
            else:
                self._give_up("every task waits, and no timer is set")

    def _advance(self) -> None:
        try:
            self.event_queue.advance(self._deadline, _INSTANTS_A_TURN)
        except (Exception, KeyboardInterrupt) as error:  # time must go on while the tasks unwind
            self._failure = self._failure or error
            self._scope.cancel()

    def _wait_for_io(self) -> None:
        self._turns = 0
        began, before = time.monotonic(), self._real_wait
        time.sleep(_REAL_POLL)
        self._real_wait += time.monotonic() - began
        if before <= _LONG_WAIT < self._real_wait:
            warn(
                f"virtual time has stood at {self.event_queue.now:g} s for {_LONG_WAIT:g} s, waiting for a thread, a "
                f"process or a socket: {self._waiters(filter(stacks.awaits_io, self._tasks()))}"
            )

    def _tasks(self) -> list[trio.lowlevel.Task]:
        assert self._main is not None
        return sorted(stacks.descendants(self._main), key=trio_private.age)

    def _waiters(self, tasks: Iterable[trio.lowlevel.Task]) -> str:
        names = {task: "main" if task is self._main else task.name.rpartition(".")[2] for task in tasks}
        return stacks.describe((name, where) for task, name in names.items() if (where := stacks.place(task)))

    def _give_up(self, cause: str) -> None:
        tasks = self._tasks()
        text = f"the run can never end: at {self.event_queue.now:g} s {cause}. Waiting: {self._waiters(tasks)}"
        gently, self.on_standstill, self._turns = self.on_standstill, None, 0
        if gently:
            gently(text)
            return
        self._failure = self._failure or ProgramError(text)
        self._scope.cancel()
        for task in tasks:
            trio_private.lower_shields(task)


def simulate(
    main: Callable[[*Arguments], Awaitable[T]], *args: *Arguments, seed: int = 0, hop_time: float = HOP_TIME
) -> T:
    """Like `trio.run`, in virtual time from 0. A cluster that is opened inside has no sockets.

    The seed fixes the order of tasks, and is that of any cluster which is given none.
    """
    simulation = Simulation(check_seed(seed), check_hop_time(hop_time))
    trio_private.check()
    with _taking_turns(), trio_private.seeded_scheduling(seed):
        return trio.run(simulation.run, main, *args, clock=simulation, instruments=[simulation])


def current_simulation() -> Simulation | None:
    clock = trio.lowlevel.current_clock()
    return clock if isinstance(clock, Simulation) else None


def check_hop_time(seconds: float) -> float:
    if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not SHORTEST_HOP <= seconds <= _LONGEST_HOP:
        raise InputError(f"hop_time cannot be {quoted(seconds)}: give seconds from a nanosecond to a day, like 0.001")
    return float(seconds)


def _awaits_io() -> bool:
    """Whether a task waits for a socket, a pipe or a process. One reader is always Trio's own."""
    io: Any = trio.lowlevel.current_statistics().io_statistics
    waiting = io.tasks_waiting if io.backend == "kqueue" else io.tasks_waiting_read + io.tasks_waiting_write
    return bool(waiting > 1)


def _has_callbacks() -> bool:
    """Whether a thread has left Trio something to run."""
    return bool(trio.lowlevel.current_statistics().run_sync_soon_queue_size)


@contextlib.contextmanager
def _taking_turns() -> Iterator[None]:
    """Trio has one generator for all threads' schedulers. A simulation that another waits for need not wait for it."""
    if _INSIDE.get():
        yield
        return
    if not _ONE_AT_A_TIME.acquire(timeout=_LONG_WAIT):
        warn("simulate waits for another thread's simulation to end: use processes to run several at once")
        _ONE_AT_A_TIME.acquire()
    token = _INSIDE.set(True)
    try:
        yield
    finally:
        _INSIDE.reset(token)
        _ONE_AT_A_TIME.release()
