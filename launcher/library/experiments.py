"""`run`, `study` and `shrink`. They block, and need no Trio: the work is done in other processes."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec

from ejnode.console import note, warn
from ejnode.errors import EXPECTED, InputError, quoted
from ejnode.programs.loading import ProgramSource
from ejnode.programs.user_code import Routers, read_user_code
from launcher.experiments.results.files import SCENARIO
from launcher.experiments.results.sources_file import replay_note, write_sources
from launcher.experiments.runs.recorder import Progress
from launcher.experiments.runs.run_process import RunAnswer, RunRequest, run_server
from launcher.experiments.scenarios import scenario as scenarios
from launcher.experiments.scenarios.overrides import with_options
from launcher.experiments.scenarios.scenario import read_document, resolve
from launcher.experiments.scenarios.toml_file import check_shape, within
from launcher.experiments.shrinking.shrink import shrink_run
from launcher.experiments.studies.plan import read_study
from launcher.experiments.studies.run import StudyOptions, run_study
from launcher.library.results import Place, Result, StudyResult, is_study, read_run_result, read_study_result
from launcher.processes.signals import stop_on_signals
from launcher.views.run_report.page import report_new_run
from launcher.views.study_report.page import write_study_report

Scenario = Place | Mapping[str, Any]


def run(
    scenario: Scenario,
    *,
    out: Place | None = None,
    seed: int | None = None,
    clock: str | None = None,
    set: Mapping[str, Any] | None = None,
    routers: Routers | None = None,
) -> Result:
    """Plays a scenario, from a file or from a dict with the same keys, as `ejnet run` does."""
    overrides = with_options(_overrides(set, routers), seed=seed, clock=clock)
    with _reading(scenario, "run") as (document, base):
        sources = resolve(document, base, overrides).sources
    _note_replay(scenario, sources)
    request = RunRequest(document, str(base), overrides, None if out is None else os.fspath(out))
    with contextlib.closing(run_server()) as server, contextlib.closing(server.fork(request)) as process:
        try:
            folder = Path(process.answer(RunAnswer).folder)
        except KeyboardInterrupt:
            process.interrupt()
            with contextlib.suppress(*EXPECTED):  # it may have been too early for a partial result
                report_new_run(Path(process.answer(RunAnswer).folder))
            raise
    write_sources(folder, sources, base)
    report_new_run(folder)
    result = read_run_result(folder)
    for warning in result.summary["warnings"]:
        warn(warning)
    return result


def study(
    scenario: Scenario,
    *,
    out: Place | None = None,
    seed: int | None = None,
    clock: str | None = None,
    set: Mapping[str, Any] | None = None,
    routers: Routers | None = None,
    jobs: int | None = None,
    dask: Any = None,
    progress: Progress | None = None,
    time_limit: float | str | None = None,
    fail_fast: bool = False,
) -> StudyResult:
    """Plays a scenario that has `repeat`, `vary` or `case`, as `ejnet study` does. `dask` is an address or a Client."""
    overrides = with_options(_overrides(set, routers), seed=seed, clock=clock, time_limit=time_limit)
    with _reading(scenario, "study") as (document, base):
        plan = read_study(document, base, overrides)
    folder, study_summary = run_study(
        plan,
        None if out is None else Path(out),
        StudyOptions(jobs, dask, fail_fast),
        progress or (lambda done, total: None),
        lambda text: note(f"note: {text}"),
    )
    write_study_report(folder)
    for warning in study_summary.warnings:
        warn(warning)
    return read_study_result(folder)


def shrink(
    scenario: Scenario,
    *,
    out: Place | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    jobs: int | None = None,
) -> Result:
    """Cuts a run that fails in virtual time down to its cause, as `ejnet shrink` does. Ctrl-C keeps the best so far."""
    loaded, base = read_failing_run(scenario, with_options(_overrides(set, None), seed=seed))
    with stop_on_signals() as stop:
        shrunk = shrink_run(loaded, base, None if out is None else Path(out), jobs, lambda: bool(stop.asked), note)
        report_new_run(shrunk.folder)
    if not shrunk.minimal:
        note(f"the best so far is in {shrunk.folder}")
        raise KeyboardInterrupt
    return read_run_result(shrunk.folder)


def read_failing_run(scenario: Scenario, overrides: dict[str, Any]) -> tuple[scenarios.Scenario, Path]:
    """From a scenario or a run's folder, with the folder in which its program is looked for."""
    if isinstance(scenario, str | os.PathLike) and Path(scenario).is_dir():
        if is_study(Path(scenario)):
            raise InputError(f"{scenario} is a study: name the folder of one of its failed runs, under runs/")
        scenario = Path(scenario) / SCENARIO
    with _reading(scenario, "run") as (document, base):
        loaded = resolve(document, base, overrides | {"clock": scenarios.VIRTUAL})
    _note_replay(scenario, loaded.sources, "shrink")
    return loaded, base


def _note_replay(scenario: Scenario, sources: Mapping[str, ProgramSource], command: str = "run") -> None:
    if not isinstance(scenario, Mapping) and (text := replay_note(Path(scenario), sources, command)):
        note(f"note: {text}")


@contextlib.contextmanager
def _reading(scenario: Scenario, name: str) -> Iterator[tuple[dict[str, Any], Path]]:
    """The document, and the folder in which its program is looked for."""
    if isinstance(scenario, Mapping):
        yield {"name": name} | _plain(scenario, "the scenario"), Path()
    elif isinstance(scenario, str | os.PathLike):
        with within(str(scenario)):
            yield read_document(Path(scenario)), Path(scenario).parent
    else:
        raise InputError(f"a scenario is a file's path or a dict, not {quoted(scenario)}")


def _overrides(settings: Mapping[str, Any] | None, routers: Routers | None) -> dict[str, Any]:
    sources = read_user_code(None, routers)[1]
    named = {f"routers.{name}": source.spec for name, source in sources.items()}
    return _plain(settings or {}, "set") | named


def _plain(table: Mapping[str, Any], what: str) -> dict[str, Any]:
    """As TOML would have given it."""

    def convert(value: Any) -> object:
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, range) or hasattr(value, "tolist"):  # NumPy's arrays and numbers
            return list(value) if isinstance(value, range) else value.tolist()
        raise TypeError(f"it has a {type(value).__name__}")

    try:
        plain = _listed(msgspec.to_builtins(dict(table), str_keys=True, enc_hook=convert))
    except (TypeError, RecursionError) as error:
        raise InputError(f"cannot use {what}: {error}; give only text, numbers, lists and dicts") from None
    check_shape(plain, what)
    return dict(plain)


def _listed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _listed(inner) for key, inner in value.items() if inner is not None}
    return list(map(_listed, value)) if isinstance(value, list | tuple) else value
