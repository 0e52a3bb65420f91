"""Commands that run a scenario and report on it."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from launcher.cli.options import Dask, Json, Workers
from launcher.cli.output import complain, progress_bar, say, say_json, say_table, warn
from launcher.report.wording import percent

_EXIT_CODES = {"passed": 0, "failed": 1, "error": 3, "interrupted": 130}
_ERRORS_SHOWN = 3


def run(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A TOML file, like those in configs/.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder; under results/ if left out.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="S", help="Use this seed, not the file's.")] = None,
    workers: Workers = None,
    dask: Dask = None,
    as_json: Json = False,
) -> None:
    """Run an experiment, and write its numbers and its report to a folder.

    Example:
        ejnet run configs/five-crashes.toml --out results/first
    """
    import trio

    from launcher.scenarios.runner import run_scenario
    from launcher.scenarios.scenario import load_scenario
    from launcher.workers.machine import tune_collector

    with contextlib.redirect_stdout(sys.stderr):  # what node programs print is no part of the result
        loaded = load_scenario(scenario, seed, workers)
        tune_collector()
        with progress_bar(loaded.name) as progress:
            folder, summary = trio.run(run_scenario, loaded, out, dask, progress)
    for warning in summary["warnings"]:
        warn(warning)
    for error in summary["errors"][:_ERRORS_SHOWN]:
        complain(error.rstrip())
    if len(summary["errors"]) > _ERRORS_SHOWN:
        complain(f"there are more errors in {folder / 'events.jsonl'}")
    if as_json:
        say_json({"folder": str(folder), **summary})
    else:
        _show(summary)
        say(f"{summary['status']}; the report is {folder / 'report.html'}")
    raise typer.Exit(_EXIT_CODES[summary["status"]])


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `ejnet run` wrote.")],
    as_json: Json = False,
) -> None:
    """Show a result folder's figures, and write its report.html afresh.

    Example:
        ejnet report results/first
    """
    import json

    from launcher.report.page import write_report

    page = write_report(folder)
    summary = json.loads((folder / "summary.json").read_bytes())
    if as_json:
        say_json({"folder": str(folder), "report": str(page), **summary})
    else:
        _show(summary)
        say(f"{summary['status']}; the report is {page}")


def _show(summary: dict[str, Any]) -> None:
    say(f"{summary['name']}: {summary['alpha']}, {summary['trees']} trees, seed {summary['seed']}")
    if summary["traffic"]:
        header = ["traffic", "sent", "delivered", "failed", "excused", "share", "p50 ms", "p99 ms", "hops", "frames"]
        say_table([*header, "failures"], map(_row, summary["traffic"]))
    for verdict in summary["expectations"]:
        observed = "nothing to measure" if verdict["observed"] is None else f"got {verdict['observed']:.10g}"
        subject = f"{verdict['block']}: " if verdict["block"] else ""
        say(f"{'met   ' if verdict['met'] else 'UNMET '} {subject}{verdict['key']} {verdict['wanted']}, {observed}")


def _row(block: dict[str, Any]) -> list[str]:
    latency = block["latency_ms"]
    return [
        " ".join(block["name"].split()),
        *(f"{block[key]:,}" for key in ("sent", "delivered", "failed", "excused")),
        percent(block["share_delivered"]),
        *(f"{latency[key]:.2f}" if latency else "-" for key in ("p50", "p99")),
        f"{block['hops']['mean']:.2f}" if block["hops"] else "-",
        f"{block['frames']:,}",
        ", ".join(f"{count:,} {reason}" for reason, count in block["reasons"].items()),
    ]
