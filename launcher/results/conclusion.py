"""From a run's records to its figures, and the verdict on them."""

from importlib.metadata import version
from typing import Literal

from msgspec.structs import asdict

from ejnode.protocol.terms import BROADCAST
from launcher.results.caveats import caveats, measure_lag
from launcher.results.facts import Facts
from launcher.results.judging import Circumstances, judge
from launcher.results.messages import MessageWriter
from launcher.results.spool import Spool
from launcher.results.summary import Block, Counts, Lag, Summary, Tap, Verdict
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
    verdicts = [_verdict(expectation, measured[expectation.block]) for expectation in scenario.expectations]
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
        warnings=[*scenario.warnings, *facts.warnings, *caveats(scenario, facts, lag, blocks)],
        errors=facts.errors,
        expectations=verdicts,
        taps=[Tap(network.address(node), **asdict(tap)) for node, tap in taps],
        traffic=blocks,
    )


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
    observed = measured[kind.figure]
    met = observed is not None and (observed >= bound if kind.least else observed <= bound)
    wanted = f"at {'least' if kind.least else 'most'} {bound}{kind.unit}"
    return Verdict(expectation.block, expectation.key, wanted, observed, met)


def _status(facts: Facts, met: bool) -> Literal["passed", "failed", "interrupted", "error"]:
    if facts.broken:
        return "error"
    if facts.interrupted:
        return "interrupted"
    return "passed" if met and not facts.errors else "failed"
