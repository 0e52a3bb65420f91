"""Puts the page together."""

import dataclasses
from pathlib import Path

from ejnode.errors import EmulatorError, InputError
from ejnode.maths.network import Network
from ejnode.maths.trees import FAMILIES
from launcher.atomic_write import save
from launcher.experiments.results.files import REPORT, Addresses
from launcher.experiments.results.summary_file import Summary, read_summary
from launcher.views.html.rendering import MAP_SCRIPTS, describe_map, join_assets, render
from launcher.views.pictures import palette
from launcher.views.run_report.comparison import compare
from launcher.views.run_report.events import ShownEvents, read_shown_events
from launcher.views.run_report.link_load import read_load
from launcher.views.run_report.programs import read_diagram, read_records, read_values
from launcher.views.run_report.time_series import BinnedMessages, read_binned_messages
from launcher.views.wording.figures import moment

_SCRIPTS = ("run.js", "inspector.js", "charts.js", "spacetime.js", "controls.js")


def write_report(folder: Path) -> Path:
    """Writes report.html into a result folder, and returns its path."""
    summary, network = read_summary(folder)
    addresses = Addresses(network)
    load = read_load(folder, network)
    # A run that broke down may not have noted its duration.
    summary.duration = max(summary.duration, summary.seconds, *load.times)
    events = read_shown_events(folder, addresses)
    binned = read_binned_messages(folder, summary, addresses)
    data = {
        "duration": summary.duration,
        "decimals": 9 if summary.clock == "virtual" else 3,
        "map": describe_map(network),
        "load": vars(load),
        "changes": [dataclasses.asdict(change) for change in events.changes],
        "traffic": _traffic(summary, binned),
        "nodes": _nodes(binned, events),
        "exchanges": read_diagram(folder, addresses),
        "records": read_records(folder, addresses),
        "recorded": summary.programs.records if summary.programs else 0,
        "colours": palette.TREES,
        "sent": summary.programs.messages.sent if summary.programs else 0,
        "logs": [[log.at, addresses[log.node], log.text] for log in (*events.first_logs, *events.last_logs)],
    }
    page = render(
        "run.html",
        summary=summary,
        network=network,
        caveat=_caveat(summary, network),
        events=events,
        returned=read_values(folder),
        comparison=compare(summary.traffic, tapped=bool(summary.taps)),
        colour=palette.series,
        moment=moment if summary.clock == "virtual" else "{:.3f}".format,
        data=data,
        script=join_assets(*MAP_SCRIPTS, *_SCRIPTS),
    )
    path = folder / REPORT
    save(path, page)
    return path


def report_new_run(folder: Path) -> Path:
    """The report checks the folder's counts, and here they are our own work."""
    try:
        return write_report(folder)
    except InputError as error:
        raise EmulatorError(f"the result that was just written does not hold together: {error}") from None


def _caveat(summary: Summary, network: Network) -> str | None:
    """The tree family's caveat, unless the run has already warned of it."""
    caveat = FAMILIES[summary.trees](network).caveat if summary.trees in FAMILIES else None
    return None if caveat in summary.warnings else caveat


def _traffic(summary: Summary, binned: BinnedMessages) -> dict[str, object]:
    blocks = [
        {
            "name": block.name,
            "colour": palette.series(index),
            "dashes": index // len(palette.SERIES),
            "counts": series.counts,
            "p50": series.percentiles(50),
            "p99": series.percentiles(99),
        }
        for index, (block, series) in enumerate(zip(summary.traffic, binned.series, strict=True))
    ]
    broadcasts = any(block.mode == "broadcast" for block in summary.traffic)
    return {"width": binned.width, "bins": binned.bins, "blocks": blocks, "broadcasts": broadcasts}


def _nodes(binned: BinnedMessages, events: ShownEvents) -> dict[str, object]:
    trips = zip(binned.total_ms, binned.confirmed, strict=True)
    return {
        "sentBy": binned.sent_by,
        "sentTo": binned.sent_to,
        "meanMs": [round(total / number, 9) if number else None for total, number in trips],
        "logs": events.logs_by_node,
    }
