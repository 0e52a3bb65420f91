"""From a run's records to its figures, and the verdict on them."""

from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Literal

from msgspec.structs import asdict, replace

from ejnode.protocol.frames import APPLICATION
from ejnode.protocol.send_options import BROADCAST
from launcher.experiments.results.ceiling import Ceiling, Prospect
from launcher.experiments.results.figure_warnings import figure_warnings
from launcher.experiments.results.messages_file import MessageWriter
from launcher.experiments.results.observations import RunObservations
from launcher.experiments.results.outcome_rules import BlockContext, Judgement, judge
from launcher.experiments.results.program_outcomes import count_programs, measure_program_outcomes, run_check
from launcher.experiments.results.run_warnings import measure_lag, program_warnings, traffic_warnings
from launcher.experiments.results.saturation import LatencyTrend, is_saturated
from launcher.experiments.results.spool import RecordSpool
from launcher.experiments.results.summary_file import (
    BlockSummary,
    Counts,
    Lag,
    ProgramsSummary,
    Summary,
    TapSummary,
    Verdict,
)
from launcher.experiments.results.totals import Interval, Totals
from launcher.experiments.results.transit_times import HopTime, TransitEstimator
from launcher.experiments.scenarios.expectations import KINDS, Expectation
from launcher.experiments.scenarios.scenario import VIRTUAL, Scenario
from launcher.workers import traffic_patterns
from launcher.workers.traffic_records import SendRecord
from launcher.workers.traffic_service import LAG_INTERVAL

_ROUNDING = 1e-9
_TURNS_A_HOP = 2


def summarise(scenario: Scenario, observations: RunObservations, spool: RecordSpool, rows: MessageWriter) -> Summary:
    """Every count comes from the very rows that it writes."""
    network, lag = scenario.trees.network, measure_lag(observations)
    hop, slack = _timing(scenario, observations, lag)
    shapers = (shaper for figures in observations.figures for shaper in figures.shapers)
    most_hops = max((figures.most_routed_hops for figures in observations.figures), default=0)
    transits = TransitEstimator(scenario.trees, hop, shapers, most_hops)
    frames, plaintexts, tapped = (observations.merged(name) for name in ("frames", "plaintexts", "tapped"))
    replies = sum(figures.replies for figures in observations.figures)
    ceiling = Ceiling(network, observations.instants, spool.sends.total(), frames.total() + replies)
    intervals = {name: _sending_interval(block, observations, spool) for name, block in scenario.blocks.items()}
    starts, ends = zip(*([span for span in intervals.values() if span[0] <= span[1]] or [(0.0, 0.0)]), strict=True)
    overall, added = Totals(spool.folder / "all", (min(starts), max(ends))), {}
    for name, block in scenario.blocks.items():
        given = BlockContext(
            block.options,
            network.size,
            observations.outages.by_node,
            transits,
            slack,
            observations.own_clocks,
        )
        totals, trend = Totals(spool.folder / str(block.options.flow), intervals[name]), LatencyTrend(intervals[name])
        for sends, judgements, prospects in _judge_block(spool, given, ceiling):
            rows.write(block, sends, judgements, prospects)
            totals.add(sends, judgements, prospects)
            if len(scenario.blocks) > 1:
                overall.add(sends, judgements, prospects)
            if not block.window:
                trend.add(sends, judgements)
        added[name] = totals, trend
    blocks = []
    measured: dict[str | None, dict[str, float | None]] = {}
    for name, block in scenario.blocks.items():
        flow, (totals, trend) = block.options.flow, added[name]
        counts = totals.counts(name, plaintexts[flow], with_ceiling=not ceiling.too_costly)
        saturated = not block.window and is_saturated(counts, trend, observations.instants)
        blocks.append(
            BlockSummary(
                **asdict(counts),
                pattern=block.pattern,
                mode=block.options.mode,
                size=block.size,
                frames=frames[flow],
                saturated=saturated,
            )
        )
        measured[name] = _measured(counts, totals.receipts, tapped[flow])
    flows = [block.options.flow for block in scenario.blocks.values()]
    if len(blocks) == 1:
        overall, counts = totals, replace(counts, name=scenario.name)
    else:
        counts = overall.counts(scenario.name, sum(plaintexts[flow] for flow in flows), not ceiling.too_costly)
    measured[None] = _measured(counts, overall.receipts, sum(tapped[flow] for flow in flows))
    programs, check = _judge_programs(scenario, observations, frames[APPLICATION], measured[None])
    verdicts = [check if e.key == "check" else _verdict(e, measured[e.block]) for e in scenario.expectations]
    taps = sorted((node, tap) for figures in observations.figures for node, tap in figures.taps.items())
    return Summary(
        **asdict(counts),
        ejnet=version("ejnet"),
        description=scenario.description,
        alpha=network.alpha,
        trees=scenario.trees.name,
        seed=scenario.seed,
        clock="virtual" if scenario.clock == VIRTUAL else "real",
        workers=observations.workers,
        nodes=network.size,
        status=_status(observations, all(verdict.met for verdict in verdicts)),
        interrupted=observations.interrupted,
        duration=round(observations.duration, 9),
        reply_frames=replies,
        lag_ms=lag,
        warnings=[
            *scenario.warnings,
            *observations.warnings,
            *traffic_warnings(scenario, observations, lag, blocks),
            *figure_warnings(scenario, observations.instants, blocks),
            *program_warnings(scenario, observations, programs),
        ],
        errors=observations.errors,
        expectations=verdicts,
        taps=[TapSummary(network.address(node), **asdict(tap)) for node, tap in taps],
        traffic=blocks,
        programs=programs,
        busiest_link=observations.loads.busiest_over_mean,
    )


def _judge_block(
    spool: RecordSpool, given: BlockContext, ceiling: Ceiling
) -> Iterator[tuple[list[SendRecord], list[Judgement], list[Prospect]]]:
    broadcast = given.options.mode == BROADCAST
    for sends, arrivals, tries in spool.batches(given.options.flow, given.nodes if broadcast else 1):
        judgements = [judge(send, arrivals.get(send.number, ()), given, tries.get(send.number, ())) for send in sends]
        if broadcast:
            yield sends, judgements, [ceiling.of_broadcast(send, arrivals.get(send.number, ())) for send in sends]
        else:
            yield sends, judgements, list(map(ceiling.of_message, sends))


def _judge_programs(
    scenario: Scenario, observations: RunObservations, frames: int, measured: dict[str, float | None]
) -> tuple[ProgramsSummary | None, Verdict]:
    """Also adds to what was measured. The verdict is that of the scenario's check."""
    source, program_outcomes = scenario.check, observations.program_outcomes
    check = Verdict(None, "check", f"{Path(source.path).name}:{source.function}" if source else "", None, False)
    if program_outcomes is None:
        return None, check
    programs = count_programs(
        scenario.trees.network, program_outcomes, [f.program_messages for f in observations.figures], frames
    )
    measured |= measure_program_outcomes(program_outcomes)
    programs.share_returned = measured["share_returned"]
    if program_outcomes.problem and any(KINDS[expectation.key].of_programs for expectation in scenario.expectations):
        observations.errors.append(program_outcomes.problem)
    if observations.check and (program_outcomes.values or observations.check.takes_history):
        programs.metrics, check.detail = run_check(observations.check, program_outcomes)
        check.met = check.detail is None
        check.observed = int(check.met)
    return programs, check


def _sending_interval(
    block: traffic_patterns.TrafficBlock, observations: RunObservations, spool: RecordSpool
) -> Interval:
    """From the end of the warm-up to the end of the time in which messages were due."""
    end = block.planned_end
    if end is None:
        end = spool.last_due(block.options.flow)
    return round(block.start + block.warmup, 9), min(round(end, 9), observations.stopped_at)


def _timing(scenario: Scenario, observations: RunObservations, lag: Lag) -> tuple[HopTime, float]:
    """What a hop takes, and by how much any time may be off."""
    if scenario.clock == VIRTUAL:
        return HopTime(scenario.hop_time, scenario.hop_time + _ROUNDING), 0.0
    return HopTime(0.0, _TURNS_A_HOP * lag.p99 / 1000), observations.clock_spread + lag.max / 1000 + LAG_INTERVAL


def _measured(counts: Counts, receipts: int, tapped: int) -> dict[str, float | None]:
    """The figures that can be expected of a run. None where there was nothing to measure."""
    return {
        "share_delivered": counts.share_delivered,
        "duplicates": counts.duplicates if receipts else None,
        "corrupted": counts.corrupted if receipts else None,
        "plaintexts": counts.plaintexts if tapped else None,
        "latency_p99_ms": counts.latency_ms.p99 if counts.latency_ms else None,
        "delivery_ratio": counts.delivery_ratio,
        "one_way_p99_ms": counts.one_way_ms.p99 if counts.one_way_ms else None,
    }


def _verdict(expectation: Expectation, measured: dict[str, float | None]) -> Verdict:
    kind, bound = KINDS[expectation.key], expectation.bound
    observed = measured.get(kind.figure)
    met = observed is not None and (observed >= bound if kind.least else observed <= bound)
    wanted = f"at {'least' if kind.least else 'most'} {bound}{kind.unit}"
    return Verdict(expectation.block, expectation.key, wanted, observed, met)


def _status(observations: RunObservations, met: bool) -> Literal["passed", "failed", "interrupted", "error"]:
    if observations.broken:
        return "error"
    if observations.interrupted:
        return "interrupted"
    return "passed" if met and not observations.errors else "failed"
