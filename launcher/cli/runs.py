"""Commands that run a scenario, shrink one that fails, and report on it."""

import contextlib
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ejnode.console import note, warn
from launcher.cli.options import Clock, Dask, Encrypt, Json, Params, Routers, RunSeed, Settings, Workers, read_settings
from launcher.cli.output import EXIT_CODES, complain, progress_bar, say, say_json, say_table

if TYPE_CHECKING:
    from launcher.experiments.results.summary_file import Summary

_ERRORS_SHOWN = 3


def run(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A TOML file, like those in configs/.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder; under results/ if left out.")] = None,
    seed: RunSeed = None,
    clock: Clock = None,
    settings: Settings = None,
    params: Params = None,
    routers: Routers = None,
    workers: Workers = None,
    dask: Dask = None,
    encrypt: Encrypt = None,
    as_json: Json = False,
) -> None:
    """Run an experiment, and write its numbers and its report to a folder.

    Example:
        ejnet run configs/five-crashes.toml --out results/first
        ejnet run configs/five-crashes.toml --clock virtual
    """
    from launcher.experiments.results.sources_file import replay_note, write_sources
    from launcher.experiments.runs.run import run_scenario, settings_of
    from launcher.experiments.scenarios.overrides import with_options
    from launcher.experiments.scenarios.scenario import VIRTUAL, load_scenario
    from launcher.processes.machine import tune_collector
    from launcher.processes.signals import stop_on_signals
    from launcher.views.run_report.page import report_new_run

    if scenario.exists() and not scenario.is_file():  # a pipe cannot be read again after a restart
        _fix_string_hashing()
    overrides = with_options(
        read_settings(settings, params, routers), seed=seed, clock=clock, workers=workers, encrypt=encrypt
    )
    loaded = load_scenario(scenario, overrides)
    if loaded.clock == VIRTUAL and loaded.sources:
        _fix_string_hashing()
    if loaded.clock == VIRTUAL and (unused := settings_of(loaded, dask).unused_in_virtual_time):
        note(f"note: {unused}")
    if loaded.clock != VIRTUAL and "hop_time" in loaded.document:
        note("note: on the real clock a hop takes what the machine takes: ignoring hop_time")
    if replay := replay_note(scenario, loaded.sources):
        note(f"note: {replay}")
    for warning in loaded.warnings:
        warn(warning)
    tune_collector()
    printed_by_programs = contextlib.redirect_stdout(sys.stderr)
    with printed_by_programs, progress_bar(loaded.name) as progress, stop_on_signals() as stop:
        result, summary = run_scenario(loaded, out, dask, stop, progress)
        folder = result.path
        write_sources(folder, loaded.sources, scenario.parent)
        page = report_new_run(folder)
    for warning in summary.warnings[len(loaded.warnings) :]:
        warn(warning)
    for error in summary.errors[:_ERRORS_SHOWN]:
        complain(error.rstrip())
    if len(summary.errors) > _ERRORS_SHOWN:
        complain(f"there are more errors in {folder / 'events.jsonl'}")
    if as_json:
        say_json({"folder": str(folder), **summary.as_json()})
    else:
        _show(summary, page)
    raise typer.Exit(EXIT_CODES[summary.status])


def shrink(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario, or the folder of a run.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder; under results/ if left out.")] = None,
    seed: RunSeed = None,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Runs at a time; one a core if left out.")] = None,
    settings: Settings = None,
    params: Params = None,
    as_json: Json = False,
) -> None:
    """Cut a run that fails in virtual time down to the faults that it needs. Ctrl-C keeps the best so far.

    Example:
        ejnet shrink configs/election-bug.toml --seed 12 --out results/cause
    """
    from launcher.experiments.results.summary_file import read_summary
    from launcher.experiments.scenarios.overrides import with_options
    from launcher.experiments.shrinking.shrink import shrink_run
    from launcher.library.experiments import read_failing_run
    from launcher.processes.signals import stop_on_signals
    from launcher.views.run_report.page import report_new_run

    overrides = with_options(read_settings(settings, params, None), seed=seed)
    loaded, base = read_failing_run(scenario, overrides)
    with stop_on_signals() as stop:
        shrunk = shrink_run(loaded, base, out, jobs, lambda: bool(stop.asked), note)
        page = report_new_run(shrunk.folder)
    summary = read_summary(shrunk.folder)[0]
    if as_json:
        sizes = {"before": shrunk.before._asdict(), "after": shrunk.after._asdict(), "runs": shrunk.runs}
        say_json({"folder": str(shrunk.folder), **sizes, "minimal": shrunk.minimal, **summary.as_json()})
    else:
        say(f"{'shrunk' if shrunk.minimal else 'stopped at the best so far:'} from {shrunk.before} to {shrunk.after}")
        say(f"it still fails with {shrunk.failure}")
        say(f"the scenario is {shrunk.folder / 'scenario.toml'}, and the report is {page}")
    raise typer.Exit(0 if shrunk.minimal else EXIT_CODES["interrupted"])


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run or a study.")],
    as_json: Json = False,
) -> None:
    """Show a result folder's figures, and write its report.html afresh.

    Example:
        ejnet report results/first
    """
    from launcher.cli.studies import show_study
    from launcher.experiments.results.summary_file import read_summary, stored_summary
    from launcher.library.results import is_study, write_report

    page = write_report(folder)
    if is_study(folder):
        show_study(folder, as_json)
    elif as_json:
        say_json({"folder": str(folder), "report": str(page), **stored_summary(folder)})
    else:
        _show(read_summary(folder)[0], page)


def _fix_string_hashing() -> None:
    """A program that loops over a set of strings repeats only under one hash seed, and that is set as Python starts."""
    if os.environ.get("PYTHONHASHSEED") != "0":
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | {"PYTHONHASHSEED": "0"})


def _show(summary: "Summary", page: Path) -> None:
    from launcher.views.wording import run_summary

    say(run_summary.title(summary))
    if summary.traffic:
        say_table(run_summary.HEADER, map(run_summary.row, summary.traffic))
    for line in run_summary.lines(summary):
        say(line)
    say(f"{summary.headline}; the report is {page}")
