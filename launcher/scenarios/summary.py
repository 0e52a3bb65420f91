"""summary.json: the figures of a run, and the verdict on them."""

from collections import Counter
from importlib.metadata import version
from typing import Any, TextIO

from msgspec.structs import asdict

from launcher.scenarios.journal import Journal
from launcher.scenarios.latencies import locate, rank
from launcher.scenarios.scenario import Scenario
from launcher.scenarios.tally import Tally
from launcher.workers.traffic import HEARTBEAT

FORMAT = 1
_TOLERABLE_LAG_MS = {"p50": 2, "p99": 20, "max": 200}
"""An idle machine runs timers up to 1 ms late. A message pays the lag again at every hop."""
_WORST_LAG_MS = _TOLERABLE_LAG_MS["max"]


def summarise(scenario: Scenario, journal: Journal, csv: TextIO) -> dict[str, Any]:
    """Also writes the rows of messages.csv, from which the counts come."""
    network = scenario.trees.network
    lag = _lag(journal)
    tally = Tally(network, journal.spool, journal.outages, lag["max"] / 1000 + HEARTBEAT, csv)
    frames, plaintexts = _merged(journal, "frames"), _merged(journal, "plaintexts")
    traffic = {
        name: {
            "name": name,
            "pattern": block.pattern,
            "mode": block.terms.mode,
            "size": block.size,
            **tally.add(block).describe(),
            "frames": frames[block.terms.flow],
            "plaintexts": plaintexts[block.terms.flow],
        }
        for name, block in scenario.blocks.items()
    }
    overall = tally.overall.describe() | {"plaintexts": plaintexts.total()}
    verdicts = [e.judge(overall if e.block is None else traffic[e.block]) for e in scenario.expectations]
    taps = sorted((node, tap) for figures in journal.figures for node, tap in figures.taps.items())
    return {
        "format": FORMAT,
        "ejnet": version("ejnet"),
        "name": scenario.name,
        "description": scenario.description,
        "alpha": network.alpha,
        "trees": scenario.trees.name,
        "seed": scenario.seed,
        "workers": journal.workers,
        "nodes": network.size,
        "status": _status(journal, all(verdict["met"] for verdict in verdicts)),
        "interrupted": journal.interrupted,
        **overall,
        "duration": round(journal.duration, 6),
        "reply_frames": sum(figures.replies for figures in journal.figures),
        "lag_ms": lag,
        "warnings": journal.warnings + _window_warnings(scenario) + _lag_warnings(journal, lag),
        "errors": journal.errors,
        "expectations": verdicts,
        "taps": [{"node": network.address(node), **asdict(tap)} for node, tap in taps],
        "traffic": list(traffic.values()),
    }


def _merged(journal: Journal, field: str) -> Counter[int]:
    return sum((Counter(getattr(figures, field)) for figures in journal.figures), Counter())


def _status(journal: Journal, met: bool) -> str:
    if journal.broken.is_set():
        return "error"
    if journal.interrupted:
        return "interrupted"
    return "passed" if met and not journal.errors else "failed"


def _window_warnings(scenario: Scenario) -> list[str]:
    windowed = [name for name, block in scenario.blocks.items() if block.window]
    if not windowed or not any(step.at for step in scenario.steps):
        return []
    return [
        f"a window sends faster while messages are refused and stalls while they are lost, so with timed faults the "
        f"share delivered of {', '.join(windowed)} is not a share of the time; use a rate for that"
    ]


def _lag(journal: Journal) -> dict[str, float]:
    lags = _merged(journal, "lags") or Counter([0])
    ranks = {"p50": 50, "p99": 99, "max": 100}
    return {name: locate(lags.items(), rank(lags.total(), percent))[0] / 10 for name, percent in ranks.items()}


def _lag_warnings(journal: Journal, lag: dict[str, float]) -> list[str]:
    latest_message = max((figures.worst_delay for figures in journal.figures), default=0.0) * 1000
    signs = []
    if any(lag[name] > most for name, most in _TOLERABLE_LAG_MS.items()):
        signs.append(f"timers ran {lag['p50']} ms late as a rule and {lag['max']} ms at worst")
    if latest_message > _WORST_LAG_MS:
        signs.append(f"messages left up to {latest_message:.0f} ms after they were due")
    if journal.latest_fault * 1000 > _WORST_LAG_MS:
        signs.append(f"faults came into force up to {journal.latest_fault * 1000:.0f} ms late")
    if not signs:
        return []
    return [
        f"scheduling lag: the machine was overloaded, and {'; '.join(signs)}. Latencies include that waiting; "
        "lower the rate or window, or add workers"
    ]
