"""Plays a scenario on a live cluster: traffic, timed faults and programs, from the first message to quiet."""

import math
from collections.abc import Callable

import trio

from ejnode.driver.tasks import gather, open_background
from launcher.cluster.fabric import Fabric
from launcher.scenarios.journal import Journal
from launcher.scenarios.pacing import run_block
from launcher.scenarios.scenario import Scenario
from launcher.scenarios.timeline import UNDO, Step
from launcher.workers.patterns import Block

_QUIET_POLL = 0.02
_STRAGGLERS = 5.0
"""Seconds for which frames that are still held on shaped links get to arrive."""
_PROGRAMS = 10.0
"""Seconds for which programs may go on after all else, if the scenario has no duration."""
_GRACE = 1.0


class Conductor:
    def __init__(self, scenario: Scenario, fabric: Fabric, journal: Journal) -> None:
        self._scenario = scenario
        self._fabric = fabric
        self._crew = fabric.crew
        self._journal = journal
        self._struck = trio.Event()
        """Set when no fault has yet to start."""

    async def play(self, progress: Callable[[float, float], None]) -> None:
        scenario, journal = self._scenario, self._journal
        blocks = list(scenario.blocks.values())
        journal.workers = len(self._crew.workers)
        await self._crew.ask_all(lambda services: services.traffic.prepare(blocks))
        for step in scenario.steps:
            if not step.at:
                await self._take(step)
        journal.note_loads([])
        origin = journal.origin = trio.current_time()
        await self._crew.ask_all(lambda services: services.traffic.start_clock())
        journal.outages.slack = journal.now()
        async with open_background() as nursery:
            nursery.start_soon(self._follow_timeline, origin)
            nursery.start_soon(self._sample_loads)
            nursery.start_soon(self._show, progress)
            await self._fabric.start_programs()
            await gather(lambda block: run_block(self._crew, self._fabric.network, block, origin), blocks)
            await self._wind_down(origin)

    async def collect(self) -> None:
        """Gathers the last records. It follows `play`, however that ended."""
        await self._crew.ask_all(lambda services: services.traffic.stop_sending(_GRACE))
        self._journal.figures = await self._crew.ask_all(lambda services: services.traffic.finish())
        self._journal.note_loads(await self._crew.ask_all(lambda services: services.traffic.link_loads()))
        self._journal.duration = self._journal.now()

    async def _follow_timeline(self, origin: float) -> None:
        steps = [step for step in self._scenario.steps if step.at]
        # A run waits for every fault to start. Only programs can tell if one is undone after the traffic.
        awaited = [step for step in steps if step.action != UNDO or self._scenario.program]
        for step in steps:
            if not awaited or step.at > awaited[-1].at:
                self._struck.set()
            await trio.sleep_until(origin + step.at)
            await self._take(step)
        self._struck.set()

    async def _take(self, step: Step) -> None:
        self._journal.outages.begin(step.state, self._journal.now())
        await self._fabric.impose(lambda _: step.state)
        self._journal.note_step(step)

    async def _wind_down(self, origin: float) -> None:
        scenario, journal = self._scenario, self._journal
        if not scenario.program and any(s.at > journal.now() and s.action != UNDO for s in scenario.steps):
            journal.warnings.append(f"the traffic was over at {journal.now():.2f} s, before some of the faults")
        await self._struck.wait()
        if scenario.duration is not None:
            await trio.sleep_until(origin + scenario.duration)
        elif scenario.program:
            with trio.move_on_after(_PROGRAMS) as patience:
                await self._await_quiet(programs=True)
            if patience.cancelled_caught:
                journal.warnings.append("programs were still working when the run ended: set a duration to choose when")
        if not scenario.program:
            with trio.move_on_after(_STRAGGLERS):
                await self._await_quiet(programs=False)

    async def _await_quiet(self, programs: bool) -> None:
        """Until no frame has moved between two looks at an idle network."""
        before = None
        while True:
            now = await self._crew.ask_all(lambda services: services.host.activity())
            if now == before and not any(one.busy or (programs and one.working_programs) for one in now):
                return
            before = now
            await trio.sleep(_QUIET_POLL)

    async def _sample_loads(self) -> None:
        interval = max(0.1, self._fabric.network.link_count / 10_000)  # a sample's cost stays near one per cent
        while True:
            await trio.sleep(interval)
            if self._journal.note_loads(await self._crew.ask_all(lambda services: services.traffic.link_loads())):
                interval *= 2

    async def _show(self, progress: Callable[[float, float], None]) -> None:
        while True:
            await trio.sleep(0.2)
            shares = [self._share_done(block) for block in self._scenario.blocks.values()]
            if self._scenario.duration:
                shares.append(self._journal.now() / self._scenario.duration)
            if shares:
                progress(min(1, *shares), 1)

    def _share_done(self, block: Block) -> float:
        if block.count:
            return self._journal.spool.outcomes[block.terms.flow] / block.count
        return self._journal.now() / (block.start + (block.duration or math.inf))
