"""Warnings that a figure leaves out enough to mislead, or has another cause than it seems to."""

from collections.abc import Iterator, Sequence

from launcher.cluster.fault_state import FaultState, shattered
from launcher.experiments.results.summary_file import BlockSummary
from launcher.experiments.scenarios.fault_timeline import Instant
from launcher.experiments.scenarios.scenario import Scenario

_MOST_FLATTERY = 0.01
_MOST_UNCONFIRMED = 0.1
_MOST_UNCONFIRMED_IF_EXPECTED = 0.01
"""Where the 99th percentile decides whether the run passes."""


def figure_warnings(scenario: Scenario, instants: Sequence[Instant], blocks: list[BlockSummary]) -> Iterator[str]:
    partitioned = (one.state for one in instants if any(step.action == "partition" for step in one.steps))
    if warning := next(filter(None, map(shattered, partitioned)), None):
        yield warning
    sound = all(_loses_nothing(instant.state) for instant in instants)
    for block in blocks:
        expected = any(e.key == "latency_p99" and e.block in (None, block.name) for e in scenario.expectations)
        yield from _of_excuses(block)
        yield from _of_round_trips(block, _MOST_UNCONFIRMED_IF_EXPECTED if expected else _MOST_UNCONFIRMED)
        if block.saturated:
            yield (
                f"{block.name} is past saturation: {block.offered_per_second or 0:,g} messages a second were offered "
                f"and {block.accepted_per_second or 0:,g} accepted, so its latency is no steady state and depends on "
                "how long it sends"
            )
        if sound and (late := sum(block.reasons.get(reason, 0) for reason in ("timeout", "congested"))):
            yield (
                f"the timeout, and no fault, lost {late:,} of the messages of {block.name}: the network was sound, "
                "and they were still waiting. Give a longer timeout, or lower the load"
            )
    if any(block.eligible and block.connected_ratio is None for block in blocks):
        yield (
            "connected_ratio, stretch and shortest are left out, since finding the shortest paths round these faults "
            "would add over a fifth to the run's time"
        )


def _loses_nothing(state: FaultState) -> bool:
    return not (state.killed or state.frozen or state.cuts or any(shape.loss for shape in state.all_shapes))


def _of_excuses(block: BlockSummary) -> Iterator[str]:
    share, ratio = block.share_delivered, block.delivery_ratio
    if share is not None and ratio is not None and share - ratio > _MOST_FLATTERY:
        yield (
            f"the share delivered of {block.name}, {share:.1%}, excuses messages whose end went down while they were "
            f"on their way, which flatters a slow mode. To compare modes use delivery_ratio, {ratio:.1%}"
        )


def _of_round_trips(block: BlockSummary, tolerated: float) -> Iterator[str]:
    trips, one_way = block.latency_ms, block.one_way_ms
    unconfirmed = block.delivered - block.confirmed
    if (
        trips
        and unconfirmed > 0
        and (unconfirmed > tolerated * block.delivered or (one_way and one_way.p99 > trips.p99))
    ):
        whole = f". One way, the 99th percentile of them all is {one_way.p99:,g} ms" if one_way else ""
        yield (
            f"the round trips of {block.name} are those of the {block.confirmed:,} messages that were confirmed, of "
            f"{block.delivered:,} delivered, so they and latency_p99 may leave out the slowest{whole}"
        )
