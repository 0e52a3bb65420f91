"""The command that runs a study."""

import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ejnode.console import note, warn
from launcher.cli.options import Clock, Json, Params, Routers, RunSeed, Settings, read_settings
from launcher.cli.output import EXIT_CODES, progress_bar, say, say_json, say_table

if TYPE_CHECKING:
    from launcher.views.study_report.curves import Chart

_FAILURES_SHOWN = 10
_MOST_ROWS, _MOST_COLUMNS = 40, 9


def study(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A scenario with repeat, [vary] or [[case]].")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Its folder; under results/ if left out.")] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Runs at a time; if left out, one a core, or one in all if live.")
    ] = None,
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Play the runs on this Dask scheduler.")] = None,
    time_limit: Annotated[
        str | None, typer.Option(metavar="TIME", help="Real time for one run, after which it counts as an error.")
    ] = None,
    fail_fast: Annotated[bool, typer.Option("--fail-fast", help="Stop at the first run that fails.")] = False,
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
    from launcher.experiments.studies.run import StudyOptions, run_study
    from launcher.views.study_report.page import write_study_report

    overrides = with_options(read_settings(settings, params, routers), seed=seed, clock=clock, time_limit=time_limit)
    with contextlib.redirect_stdout(sys.stderr), within(str(file)):  # a program may print as it is loaded
        plan = read_study(read_document(file), file.parent, overrides)
    for warning in plan.warnings:
        warn(warning)
    with progress_bar(plan.name) as progress:
        options = StudyOptions(jobs, dask, fail_fast)
        folder, study_summary = run_study(plan, out, options, progress, lambda text: note(f"note: {text}"))
        write_study_report(folder)
    for warning in study_summary.warnings[len(plan.warnings) :]:
        warn(warning)
    show_study(folder, as_json)
    raise typer.Exit(EXIT_CODES[study_summary.status])


def show_study(folder: Path, as_json: bool) -> None:
    from launcher.library.results import read_study_result
    from launcher.views.study_report.curves import read_charts
    from launcher.views.study_report.page import finished_study_summary
    from launcher.views.study_report.tables import leading_chart
    from launcher.views.wording.figures import counted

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
    runs, clocks = counted(study_summary.runs, "run"), " and ".join(study_summary.clocks)
    say(f"{study_summary.name}: {runs}, {seeds}, {clocks} clock")
    constant, chart = leading_chart(folder, study_summary)
    for line in constant:
        say(line)
    further = [one for one in read_charts(folder, study_summary) if one.metric in study_summary.chart.metrics[1:]]
    for one in filter(None, [chart, *further]):
        _show_table(one, study_summary.repeat > 1)
    for failure in study_summary.failures[:_FAILURES_SHOWN]:
        say(f"{'ERROR' if failure.options else 'FAILED'} {failure.run}: {failure.why}\n    {failure.command(folder)}")
    if (more := study_summary.failed_runs + study_summary.error_runs - _FAILURES_SHOWN) > 0:
        say(f"and {more:,} more, which the report lists")
    say(f"{study_summary.verdict}; the report is {page}")


def _show_table(chart: "Chart", intervals: bool) -> None:
    """One with many columns comes in parts."""
    from launcher.views.study_report.tables import tabulate

    header, rows, notes = tabulate(chart)
    parts = -(-(len(header) - 1) // _MOST_COLUMNS)
    if len(rows) * parts > _MOST_ROWS:
        say(f"the table of {chart.metric} is too large to print: the report and points.csv have it")
        return
    say(chart.metric + ", with its 95% interval:" * intervals)
    width = -(-(len(header) - 1) // parts)
    for at in range(1, len(header), width):
        first, *rest = ([row[0], *row[at : at + width]] for row in (header, *rows))
        say_table(first, rest)
    for line in notes:
        say(line)
