"""Puts the page together."""

import dataclasses
from pathlib import Path

from ejnode.maths.network import Network
from ejnode.maths.trees import FAMILIES
from launcher.drawing import palette
from launcher.drawing.saving import save
from launcher.report.comparison import compare
from launcher.report.history import History, read_history
from launcher.report.load import read_load
from launcher.report.programs import read_diagram, read_values
from launcher.report.rendering import MAP_SCRIPTS, describe_map, join_assets, render
from launcher.report.series import Tally, read_tally
from launcher.results.reading import REPORT, Addresses
from launcher.results.summary import Summary, read_summary

_SCRIPTS = ("run.js", "inspector.js", "charts.js", "spacetime.js", "controls.js")


def write_report(folder: Path) -> Path:
    """Writes report.html into a result folder, and returns its path."""
    summary, network = read_summary(folder)
    addresses = Addresses(network)
    load = read_load(folder, network)
    # A run that broke down may not have noted its duration.
    summary.duration = max(summary.duration, summary.seconds, *load.times)
    history = read_history(folder, addresses)
    tally = read_tally(folder, summary, addresses)
    data = {
        "duration": summary.duration,
        "map": describe_map(network),
        "load": vars(load),
        "changes": [dataclasses.asdict(change) for change in history.changes],
        "traffic": _traffic(summary, tally),
        "nodes": _nodes(tally, history),
        "exchanges": read_diagram(folder, addresses),
        "sent": summary.programs.messages.sent if summary.programs else 0,
        "logs": [[log.at, addresses[log.node], log.text] for log in (*history.first_logs, *history.last_logs)],
    }
    page = render(
        "page.html",
        summary=summary,
        network=network,
        caveat=_caveat(summary, network),
        history=history,
        returned=read_values(folder),
        comparison=compare(summary.traffic, tapped=bool(summary.taps)),
        colour=palette.series,
        data=data,
        script=join_assets(*MAP_SCRIPTS, *_SCRIPTS),
    )
    path = folder / REPORT
    save(path, page)
    return path


def _caveat(summary: Summary, network: Network) -> str | None:
    """The tree family's caveat, unless the run has already warned of it."""
    caveat = FAMILIES[summary.trees](network).caveat if summary.trees in FAMILIES else None
    return None if caveat in summary.warnings else caveat


def _traffic(summary: Summary, tally: Tally) -> dict[str, object]:
    blocks = [
        {
            "name": block.name,
            "colour": palette.series(index),
            "dashes": index // len(palette.SERIES),
            "counts": series.counts,
            "p50": series.percentiles(50),
            "p99": series.percentiles(99),
        }
        for index, (block, series) in enumerate(zip(summary.traffic, tally.series, strict=True))
    ]
    broadcasts = any(block.mode == "broadcast" for block in summary.traffic)
    return {"width": tally.width, "bins": tally.bins, "blocks": blocks, "broadcasts": broadcasts}


def _nodes(tally: Tally, history: History) -> dict[str, object]:
    trips = zip(tally.total_ms, tally.confirmed, strict=True)
    return {
        "sentBy": tally.sent_by,
        "sentTo": tally.sent_to,
        "meanMs": [round(total / number, 6) if number else None for total, number in trips],
        "logs": history.logs_by_node,
    }
