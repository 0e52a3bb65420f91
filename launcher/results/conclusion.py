"""From a run's records to its figures, and the verdict on them."""

import copy
from importlib.metadata import version
from pathlib import Path
from typing import Literal

from msgspec.structs import asdict

from ejnode.protocol.frames import APPLICATION
from ejnode.protocol.terms import BROADCAST
from launcher.results.caveats import caveats, measure_lag, program_caveats
from launcher.results.facts import Facts
from launcher.results.judging import Circumstances, judge
from launcher.results.messages import MessageWriter
from launcher.results.programs import count_programs, measure_endings, run_check
from launcher.results.spool import Spool
from launcher.results.summary import Block, Counts, Lag, Programs, Summary, Tap, Verdict
from launcher.results.tally import Interval, Tally
from launcher.results.transits import Hop, Transits
from launcher.scenarios.expectations import KINDS, Expectation
from launcher.scenarios.scenario import VIRTUAL, Scenario
from launcher.workers import patterns
from launcher.workers.traffic import HEARTBEAT

_ROUNDING = 1e-7
_TURNS_A_HOP = 2


def conclude(scenario: Scenario, facts: Facts, spool: Spool, rows: MessageWriter) -> Summary:
    """Every count comes from the very rows that it writes."""
    network, lag = scenario.trees.network, measure_lag(facts)
    hop, slack = _timing(scenario, facts, lag)
    transits = Transits(scenario.trees, hop, (lane for figures in facts.figures for lane in figures.lanes))
    frames, plaintexts, tapped = (facts.merged(name) for name in ("frames", "plaintexts", "tapped"))
    overall, blocks = Tally(spool.folder / "all"), []
    measured: dict[str | None, dict[str, float | None]] = {}
    for name, block in scenario.blocks.items():
        flow, mode = block.terms.flow, block.terms.mode
        given = Circumstances(
            block.terms, block.size, network.size, facts.outages.by_node, transits, slack, facts.own_clocks
        )
        tally, interval = Tally(spool.folder / str(flow)), _sending_interval(block, facts, spool)
        tally.sends_during(interval)
        overall.sends_during(interval)
        for attempts, arrivals in spool.buckets(flow, network.size if mode == BROADCAST else 1):
            judgements = [judge(attempt, arrivals.get(attempt.number, ()), given) for attempt in attempts]
            rows.write(block, attempts, judgements)
            tally.add(attempts, judgements, interval)
            overall.add(attempts, judgements, interval)
        counts = tally.counts(name, plaintexts[flow])
        blocks.append(Block(**asdict(counts), pattern=block.pattern, mode=mode, size=block.size, frames=frames[flow]))
        measured[name] = _measured(counts, tally.receipts, tapped[flow])
    flows = [block.terms.flow for block in scenario.blocks.values()]
    counts = overall.counts(scenario.name, sum(plaintexts[flow] for flow in flows))
    measured[None] = _measured(counts, overall.receipts, sum(tapped[flow] for flow in flows))
    programs, check = _judge_programs(scenario, facts, frames[APPLICATION], measured[None])
    verdicts = [check if e.key == "check" else _verdict(e, measured[e.block]) for e in scenario.expectations]
    taps = sorted((node, tap) for figures in facts.figures for node, tap in figures.taps.items())
    return Summary(
        **asdict(counts),
        ejnet=version("ejnet"),
        description=scenario.description,
        alpha=network.alpha,
        trees=scenario.trees.name,
        seed=scenario.seed,
        clock="virtual" if scenario.clock == VIRTUAL else "real",
        workers=facts.workers,
        nodes=network.size,
        status=_status(facts, all(verdict.met for verdict in verdicts)),
        interrupted=facts.interrupted,
        duration=round(facts.duration, 6),
        reply_frames=sum(figures.replies for figures in facts.figures),
        lag_ms=lag,
        warnings=[
            *scenario.warnings,
            *facts.warnings,
            *caveats(scenario, facts, lag, blocks),
            *program_caveats(scenario, facts, programs),
        ],
        errors=facts.errors,
        expectations=verdicts,
        taps=[Tap(network.address(node), **asdict(tap)) for node, tap in taps],
        traffic=blocks,
        programs=programs,
    )


def _judge_programs(
    scenario: Scenario, facts: Facts, frames: int, measured: dict[str, float | None]
) -> tuple[Programs | None, Verdict]:
    """Also adds to what was measured. The verdict is that of the scenario's check."""
    source, endings = scenario.check, facts.endings
    check = Verdict(None, "check", f"{Path(source.path).name}:{source.function}" if source else "", None, False)
    if endings is None:
        return None, check
    programs = count_programs(scenario.trees.network, endings, [f.program_messages for f in facts.figures], frames)
    measured |= measure_endings(endings)
    programs.share_returned = measured["share_returned"]
    if endings.problem and any(KINDS[expectation.key].of_programs for expectation in scenario.expectations):
        facts.errors.append(endings.problem)
    if source and endings.values:
        programs.metrics, check.detail = run_check(source, copy.deepcopy(endings.values))
        check.met = check.detail is None
        check.observed = int(check.met)
    return programs, check


def _sending_interval(block: patterns.Block, facts: Facts, spool: Spool) -> Interval:
    """From the end of the warm-up to the end of the time in which messages were due."""
    if block.duration is not None:
        end = block.start + block.duration
    elif block.rate and block.count and not block.poisson:
        end = block.start + block.count / block.rate
    else:
        end = spool.last_due(block.terms.flow)
    return round(block.start + block.warmup, 9), min(round(end, 9), facts.stopped_at)


def _timing(scenario: Scenario, facts: Facts, lag: Lag) -> tuple[Hop, float]:
    """What a hop takes, and by how much any time may be off."""
    if scenario.clock == VIRTUAL:
        return Hop(scenario.hop_time, scenario.hop_time + _ROUNDING), 0.0
    return Hop(0.0, _TURNS_A_HOP * lag.p99 / 1000), facts.clock_spread + lag.max / 1000 + HEARTBEAT


def _measured(counts: Counts, receipts: int, tapped: int) -> dict[str, float | None]:
    """The figures that can be expected of a run. None where there was nothing to measure."""
    return {
        "share_delivered": counts.share_delivered,
        "duplicates": counts.duplicates if receipts else None,
        "corrupted": counts.corrupted if receipts else None,
        "plaintexts": counts.plaintexts if tapped else None,
        "latency_p99_ms": counts.latency_ms.p99 if counts.latency_ms else None,
    }


def _verdict(expectation: Expectation, measured: dict[str, float | None]) -> Verdict:
    kind, bound = KINDS[expectation.key], expectation.bound
    observed = measured.get(kind.figure)
    met = observed is not None and (observed >= bound if kind.least else observed <= bound)
    wanted = f"at {'least' if kind.least else 'most'} {bound}{kind.unit}"
    return Verdict(expectation.block, expectation.key, wanted, observed, met)


def _status(facts: Facts, met: bool) -> Literal["passed", "failed", "interrupted", "error"]:
    if facts.broken:
        return "error"
    if facts.interrupted:
        return "interrupted"
    return "passed" if met and not facts.errors else "failed"
