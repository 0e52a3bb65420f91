"""Actions under way. A message into a frozen node takes its whole timeout, and a browser opens only six connections.

So a request waits only a moment for its action, and the page asks again for the outcome of a slow one.
"""

import concurrent.futures
import itertools
import threading
from collections.abc import Callable

from ejnode.errors import InputError
from launcher.views.live_map.actions import Answer

_MOMENT = 0.05
_MOST_RUNNING = 32
_KEPT = 256


class Jobs:
    def __init__(self) -> None:
        self._jobs: dict[int, concurrent.futures.Future[Answer]] = {}
        self._numbers = itertools.count(1)
        self._lock = threading.Lock()

    def start(self, action: Callable[[], Answer], may_wait: bool) -> Answer:
        """The answer, or the number of a `job` to ask for. Only those that `may_wait` on the network are bounded."""
        job: concurrent.futures.Future[Answer] = concurrent.futures.Future()

        def run() -> None:
            try:
                job.set_result(action())
            except Exception as error:  # it is raised in the request that asks for it
                job.set_exception(error)

        with self._lock:
            finished = [number for number, other in self._jobs.items() if other.done()]
            if may_wait and len(self._jobs) - len(finished) >= _MOST_RUNNING:
                raise InputError(f"{_MOST_RUNNING} messages already wait for an answer: revive a frozen node, or wait")
            for number in finished[:-_KEPT]:
                del self._jobs[number]
            self._jobs[number := next(self._numbers)] = job
        threading.Thread(target=run, daemon=True).start()
        concurrent.futures.wait([job], _MOMENT)
        return self.outcome(number)

    def outcome(self, number: int) -> Answer:
        if (job := self._jobs.get(number)) is None:
            raise InputError("that action's outcome is no longer kept: do it again")
        return job.result() if job.done() else {"job": number}
