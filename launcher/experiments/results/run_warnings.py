"""Warnings that a run's figures may not mean what they seem to."""

from collections.abc import Iterator

from ejnode.errors import quoted
from ejnode.protocol.program_values import unpack_value
from ejnode.tasks import stacks
from launcher.experiments.results.latencies import locate, rank
from launcher.experiments.results.observations import RunObservations
from launcher.experiments.results.summary_file import BlockSummary, Lag, ProgramsSummary
from launcher.experiments.scenarios.expectations import KINDS
from launcher.experiments.scenarios.scenario import VIRTUAL, Scenario

_TOLERABLE_LAG = Lag(p50=2, p99=20, max=200)
"""An idle machine runs timers up to 1 ms late. A message pays the lag again at every hop."""


def measure_lag(observations: RunObservations) -> Lag:
    lags = observations.merged("lags") or {0: 1}
    return Lag(*(locate(lags.items(), rank(sum(lags.values()), percent))[0] / 10 for percent in (50, 99, 100)))


def traffic_warnings(
    scenario: Scenario, observations: RunObservations, lag: Lag, blocks: list[BlockSummary]
) -> Iterator[str]:
    windowed = [name for name, block in scenario.blocks.items() if block.window]
    if windowed and any(instant.at for instant in scenario.timeline):
        yield (
            "a window sends faster while messages are refused and stalls while they are lost, so with timed faults "
            f"the share delivered of {', '.join(windowed)} is not a share of the time; use a rate for that"
        )
    if idle := [
        b.name for b in blocks if not b.sent and scenario.blocks[b.name].warmup and not observations.interrupted
    ]:
        yield f"every message of {', '.join(idle)} was due in its warm-up, so there are no figures: send for longer"
    latest_message = max((figures.worst_delay for figures in observations.figures), default=0.0) * 1000
    if scenario.clock == VIRTUAL:
        if latest_message:
            yield (
                f"so many messages were unanswered that others left up to {latest_message:.0f} ms after they were "
                "due. Latencies include that waiting; lower the rate"
            )
        return
    if signs := list(_signs_of_overload(lag, latest_message, observations.latest_fault * 1000)):
        yield (
            f"scheduling lag: the machine was overloaded, and {'; '.join(signs)}. Latencies include that waiting; "
            "lower the rate or window, or add workers"
        )
    if names := _mostly_our_own_work(observations, blocks):
        yield (
            f"the latency of {', '.join(names)} is mostly the emulator's own work on this machine, not the links' "
            "delay: for latencies that are exact and repeatable, use --clock virtual"
        )


def program_warnings(
    scenario: Scenario, observations: RunObservations, programs: ProgramsSummary | None
) -> Iterator[str]:
    if programs is None or observations.program_outcomes is None:
        return

    def places(state: str) -> str:
        groups = (group for group in programs.unfinished if group.state == state)
        return stacks.describe((f"node {node}", group.where) for group in groups for node in group.nodes)

    expects_results = any(KINDS[expectation.key].of_programs for expectation in scenario.expectations)
    outcomes, keys = observations.program_outcomes, {expectation.key for expectation in scenario.expectations}
    sees_history = bool(observations.check and observations.check.takes_history)
    if sees_history and not outcomes.values:  # servers need never return
        if not programs.records:
            yield "the check saw nothing: no program returned, and none called node.record"
    elif programs.deadlocked:
        advice = "" if expects_results else ". To have this fail the run, add returned = 1 under [expect]"
        yield f"deadlock: no program has returned, and each waits with no timer set: {places('waiting')}{advice}"
    elif programs.running and scenario.duration is None and not observations.interrupted:
        yield f"programs were still working when the run ended ({places('running')}): set a duration to choose when"
    if outcomes.problem and not expects_results:
        yield outcomes.problem
    if "check" in keys and outcomes.values and programs.unfinished:
        stuck = ((f"node {node}", group.where) for group in programs.unfinished for node in group.nodes)
        yield (
            f"the check saw the results of {len(outcomes.values):,} of the {outcomes.live:,} live nodes, as the others "
            f"never returned: {stacks.describe(stuck)}. To have this fail the run, add returned = 1 under [expect]"
        )
    blind = sorted(keys & ({"agree"} if sees_history else {"agree", "check"}))
    if blind and (unseen := outcomes.unseen):
        first = unseen[0]
        yield (
            f"{' and '.join(blind)} did not see {len(unseen):,} of the results, which a crash erased: for one, node "
            f"{scenario.trees.network.address(first.node)} returned {quoted(unpack_value(first.value))} in life "
            f"{first.life}. A check(results, history) sees every life"
        )


def _signs_of_overload(lag: Lag, latest_message: float, latest_fault: float) -> Iterator[str]:
    if lag.p50 > _TOLERABLE_LAG.p50 or lag.p99 > _TOLERABLE_LAG.p99 or lag.max > _TOLERABLE_LAG.max:
        yield f"timers ran {lag.p50} ms late as a rule and {lag.max} ms at worst"
    if latest_message > _TOLERABLE_LAG.max:
        yield f"messages left up to {latest_message:.0f} ms after they were due"
    if latest_fault > _TOLERABLE_LAG.max:
        yield f"faults came into force up to {latest_fault:.0f} ms late"


def _mostly_our_own_work(observations: RunObservations, blocks: list[BlockSummary]) -> list[str]:
    """The blocks whose median round trip is over twice what the links held so many frames for, on average."""
    shapers = [shaper for figures in observations.figures for shaper in figures.shapers]
    if any(shaper.refusals and shaper.periods for shaper in shapers):
        return []  # messages waited for room on a shaped link, which no shaper saw
    frames = observations.merged("frames").total() + sum(figures.replies for figures in observations.figures)
    held_ms = 1000 * sum(period.total for shaper in shapers for period in shaper.periods) / max(1, frames)
    return [b.name for b in blocks if b.latency_ms and b.hops and b.latency_ms.p50 > 2 * (2 * b.hops.mean * held_ms)]
