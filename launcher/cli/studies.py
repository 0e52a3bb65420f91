"""The command that runs a study."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from launcher.cli.options import Clock, Json, Params, Routers, RunSeed, Settings, read_settings
from launcher.cli.output import note, progress_bar, say, say_json, say_table, warn

_FAILURES_SHOWN = 10
_LARGEST_TABLE = 40, 8


def study(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A scenario with repeat or [vary].")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Its folder; under results/ if left out.")] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Runs at a time; if left out, one a core, or one in all if live.")
    ] = None,
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Play the runs on this Dask scheduler.")] = None,
    seed: RunSeed = None,
    clock: Clock = None,
    settings: Settings = None,
    params: Params = None,
    routers: Routers = None,
    as_json: Json = False,
) -> None:
    """Run a scenario over many seeds and values, and chart the results. The same command goes on after a stop.

    Example:
        ejnet study configs/dead-nodes.toml --out results/dead-nodes
        ejnet study configs/five-crashes.toml --set repeat=20
    """
    from launcher.experiments.scenarios.overrides import with_options
    from launcher.experiments.scenarios.scenario import read_document
    from launcher.experiments.scenarios.toml_file import within
    from launcher.experiments.studies.plan import read_study
    from launcher.experiments.studies.run import run_study
    from launcher.views.study_report.page import write_study_report

    overrides = with_options(read_settings(settings, params, routers), seed=seed, clock=clock)
    with contextlib.redirect_stdout(sys.stderr), within(str(file)):  # a program may print as it is loaded
        plan = read_study(read_document(file), file.parent, overrides)
    for warning in plan.warnings:
        warn(warning)
    with progress_bar(plan.name) as progress:
        folder, study_summary = run_study(plan, out, jobs, dask, progress, lambda text: note(f"note: {text}"))
        write_study_report(folder)
    for warning in study_summary.warnings[len(plan.warnings) :]:
        warn(warning)
    show_study(folder, as_json)
    raise typer.Exit(int(study_summary.status != "passed"))


def show_study(folder: Path, as_json: bool) -> None:
    from launcher.library.results import read_study_result
    from launcher.views.study_report.curves import leading_metric
    from launcher.views.study_report.page import finished_study_summary, replay_command, table

    page = folder / "report.html"
    if as_json:
        say_json({"folder": str(folder), "report": str(page), **read_study_result(folder).summary})
        return
    study_summary = finished_study_summary(folder)
    seeds = (
        f"seeds {study_summary.seed} to {study_summary.seed + study_summary.repeat - 1}"
        if study_summary.repeat > 1
        else f"seed {study_summary.seed}"
    )
    say(f"{study_summary.name}: {study_summary.runs:,} runs, {seeds}, {' and '.join(study_summary.clocks)} clock")
    if leading := leading_metric(folder, study_summary.axes):
        metric, curves = leading
        header, rows = table(study_summary, metric, curves)
        if len(rows) <= _LARGEST_TABLE[0] and len(curves) <= _LARGEST_TABLE[1]:
            say(metric + ", with its 95% interval:" * (study_summary.repeat > 1))
            say_table(header, rows)
    for failure in study_summary.failures[:_FAILURES_SHOWN]:
        say(f"FAILED {failure.run}: {failure.why}\n    {replay_command(folder, failure)}")
    if study_summary.failed_runs > _FAILURES_SHOWN:
        say(f"and {study_summary.failed_runs - _FAILURES_SHOWN:,} more, which the report lists")
    say(f"{study_summary.verdict}; the report is {page}")
