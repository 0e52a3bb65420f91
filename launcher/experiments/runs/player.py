"""Plays a scenario on a cluster: traffic, timed faults and programs, from the first message to quiet.

Nothing here wakes at a fixed rate for long, so idle virtual time costs next to nothing.
"""

import math

import trio

from ejnode.tasks.nurseries import gather, open_background
from launcher.cluster.reconciler import Reconciler
from launcher.cluster.worker_pool import Worker
from launcher.experiments.results.program_outcomes import ProgramOutcomes
from launcher.experiments.runs.recorder import RunRecorder
from launcher.experiments.runs.traffic_sharing import run_block, run_trace
from launcher.experiments.scenarios.fault_timeline import FaultTimeline, Instant
from launcher.experiments.scenarios.scenario import VIRTUAL, Scenario
from launcher.processes import machine
from launcher.workers.rpc_types import Activity, Raised, Returned
from launcher.workers.services import Services
from launcher.workers.traffic_patterns import TrafficBlock

_QUIET_POLL = 0.02
_LONGEST_STALL = 5.0
_LONGEST_DRAIN = 60.0
"""The links are given up when no frame has moved for the first of these, or after the second."""
_PROGRAMS = 10.0
"""Seconds for which programs may go on after all else, if the scenario has no duration."""
_GRACE = 1.0


class ScenarioPlayer:
    def __init__(self, scenario: Scenario, reconciler: Reconciler, recorder: RunRecorder) -> None:
        self._scenario = scenario
        self._reconciler = reconciler
        self._pool = reconciler.pool
        self._recorder = recorder
        self._observations = recorder.observations
        self._timeline = FaultTimeline(scenario.faults)
        self._ahead: list[Instant] = []
        """The instants that have been worked out and are yet to be in force, the next one last."""
        self._traffic_over = False
        self._stopping = trio.Lock()
        self._moved_on = trio.lowlevel.ParkingLot()

    async def play(self) -> None:
        scenario, recorder = self._scenario, self._recorder
        blocks = list(scenario.blocks.values())
        self._observations.workers = len(self._pool.workers)
        await self._pool.ask_all(lambda services: services.traffic.prepare(blocks))
        if not self._timeline.next_time and (first := self._timeline.take()):
            await self._apply_faults(first)
        recorder.note_loads([])
        origin = await self._start_clocks()
        async with open_background() as nursery:
            nursery.start_soon(self._follow_timeline, origin)
            nursery.start_soon(self._sample_loads)
            await self._reconciler.start_programs()
            if scenario.duration is not None:
                nursery.start_soon(self._stop_programs_at, origin + scenario.duration)
            await gather(lambda block: self._run_block(block, origin), blocks)
            self._end_repeats()
            await self._wind_down(origin)
            await self._drain()

    async def collect(self) -> None:
        """Gathers the last records. It follows `play`, however that ended."""
        await self._stop_programs()
        await self._pool.ask_all(lambda services: services.traffic.stop_sending(_GRACE))
        self._observations.figures = await self._pool.ask_all(lambda services: services.traffic.finish())
        self._recorder.note_loads(await self._pool.ask_all(lambda services: services.host.load()))

    async def _run_block(self, block: TrafficBlock, origin: float) -> None:
        if block.trace:
            await run_trace(self._pool, self._reconciler.network, block, self._recorder.folder.trace_of(block))
        else:
            await run_block(self._pool, self._reconciler.network, block, origin)

    async def _start_clocks(self) -> float:
        clock_name, offset = machine.clock_name(), machine.clock_offset()
        origin = self._recorder.origin = trio.current_time()

        async def start(services: Services, worker: Worker) -> None:
            if not await services.traffic.start_clock(clock_name, origin + offset):
                self._observations.own_clocks |= dict.fromkeys(worker.nodes, worker.index)
                self._observations.clock_spread = self._recorder.now()

        await self._pool.ask(start, {worker: worker for worker in self._pool.workers})
        return origin

    async def _follow_timeline(self, origin: float) -> None:
        while (at := self._ahead[-1].at if self._ahead else self._timeline.next_time) < math.inf:
            await trio.sleep_until(origin + at)
            if not self._traffic_over and (instant := self._timeline.take()):
                self._ahead.append(instant)
                await self._tell_traffic(instant)
            if self._ahead and self._ahead[-1].at == at:
                await self._apply_faults(self._ahead[-1])
                self._ahead.pop()
                self._moved_on.unpark_all()

    async def _tell_traffic(self, instant: Instant) -> None:
        if blocks := [block for block in self._scenario.blocks.values() if block.told_of_faults]:
            down = instant.state.down
            for block in blocks:
                block.note_down(instant.at, down)
            await self._pool.ask_all(lambda services: services.traffic.note_down(instant.at, down))

    def _end_repeats(self) -> None:
        """Every message has its outcome, so only the faults that were planned are still to come."""
        self._traffic_over = True
        self._ahead[:0] = reversed(list(self._timeline.finish()))
        if self._timeline.cut_short:
            self._observations.warnings.append(self._timeline.cut_short)

    async def _apply_faults(self, instant: Instant) -> None:
        self._observations.instants.append(instant)
        self._observations.outages.begin(instant.state, self._recorder.now())
        await self._reconciler.apply(lambda _: instant.state)
        self._recorder.note_instant(instant)

    async def _wind_down(self, origin: float) -> None:
        """Waits for every fault to begin and for the programs to have had their time, and stops them."""
        scenario, now = self._scenario, self._recorder.now()
        # Only programs can tell if a fault is undone after the traffic.
        watched = math.inf if scenario.duration is None else scenario.duration
        awaited = [i.at for i in self._ahead if not i.only_undoes or (scenario.program and i.at <= watched)]
        if self._timeline.last_wanted > now and not scenario.program:
            self._observations.warnings.append(f"the traffic was over at {now:.3g} s, before some of the faults")
        while awaited and self._ahead and self._ahead[-1].at <= awaited[0]:
            await self._moved_on.park()
        if scenario.duration is not None:
            await trio.sleep_until(origin + scenario.duration)
        elif scenario.program:
            await self._await_programs()
        await self._stop_programs()

    async def _await_programs(self) -> None:
        """Until each has ended, or waits with no timer on a quiet network; or for too long."""
        began = trio.current_time()
        while trio.current_time() - began < _PROGRAMS:
            before, now = await self._sample_twice(began)
            if now == before and not any(one.held_frames or one.unanswered or one.working_programs for one in now):
                return

    async def _stop_programs_at(self, when: float) -> None:
        await trio.sleep_until(when)
        await self._stop_programs()

    async def _stop_programs(self) -> None:
        """Notes how they stood, the first time."""
        async with self._stopping:
            if not self._scenario.program or self._observations.program_outcomes:
                return
            reconciler, faults = self._reconciler, self._reconciler.faults
            reconciler.programs_held = True
            answers = await self._pool.ask_all(lambda services: services.host.stop_programs())
            statuses = sorted((one for answer in answers for one in answer), key=lambda status: status.node)
            ends = {node: end for node, end in reconciler.program_results.ends.items() if node not in faults.killed}
            raised = sum(isinstance(end, Raised) for end in ends.values())
            self._observations.program_outcomes = ProgramOutcomes(
                live=len(faults.live),
                killed=len(faults.killed),
                returned=len(ends) - raised,
                raised=raised,
                values=reconciler.program_results.values(faults.live),
                statuses=[one for one in statuses if one.node not in ends and one.node not in faults.killed],
                problem=reconciler.program_results.problem(
                    node for node in faults.live if isinstance(ends.get(node), Returned)
                ),
                history=reconciler.program_results.history,
                unseen=reconciler.program_results.unseen(faults.killed),
            )

    async def _drain(self) -> None:
        """Lets the frames that are still on links arrive, and warns if some never do."""
        began = moved = trio.current_time()
        while True:
            before, now = await self._sample_twice(began)
            frozen = self._reconciler.faults.frozen
            thaws = any(not frozen <= instant.state.down for instant in self._ahead)
            held, unread = sum(one.held_frames for one in now), thaws and any(one.unread for one in now)
            if now != before:
                moved = trio.current_time()
            elif not held and not unread:
                return
            if trio.current_time() >= min(moved + _LONGEST_STALL, began + _LONGEST_DRAIN):
                break
        where = f"{held:,} frames were still on links" if held else "frames were still on their way"
        self._observations.warnings.append(
            f"{where} when the run ended at {self._recorder.now():.2f} s, and their messages count as not delivered: "
            "set a longer duration to wait for them"
        )

    async def _sample_twice(self, began: float) -> tuple[list[Activity], list[Activity]]:
        """Far enough apart that a frame on an unshaped link must move between them, and further as the wait grows."""
        hop = self._scenario.hop_time if self._scenario.clock == VIRTUAL else 0.0
        before = await self._pool.ask_all(lambda services: services.host.activity())
        await trio.sleep(max(_QUIET_POLL, 1.5 * hop, (trio.current_time() - began) / 20))
        return before, await self._pool.ask_all(lambda services: services.host.activity())

    async def _sample_loads(self) -> None:
        interval = max(0.1, self._reconciler.network.link_count / 10_000)  # a sample's cost stays near one per cent
        while True:
            await trio.sleep(interval)
            if self._recorder.note_loads(await self._pool.ask_all(lambda services: services.host.load())):
                interval *= 2
