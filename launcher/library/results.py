"""Result folders, of runs and of studies, as Python objects."""

import base64
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from ejnode.errors import InputError
from launcher.experiments.results.messages_file import Row, read_rows
from launcher.experiments.results.program_outcomes import read_history, read_returned
from launcher.experiments.results.summary_file import read_summary, stored_summary
from launcher.experiments.studies.summary_file import STUDY_SUMMARY
from launcher.experiments.studies.tables import POINTS, RUNS, read_typed
from launcher.views.html import rendering
from launcher.views.run_report import page as run_page
from launcher.views.study_report.page import CHARTS, finished_study_summary, write_study_report
from launcher.views.study_report.tables import leading_chart, tabulate
from launcher.views.wording import run_summary

Place = str | os.PathLike[str]


@dataclass(frozen=True)
class Result:
    """One run."""

    folder: Path
    summary: dict[str, Any] = field(repr=False)
    """summary.json."""

    def messages(self) -> list[Row]:
        return read_rows(self.folder)

    def results(self) -> dict[str, Any]:
        """programs.json: what each live node's program returned."""
        return read_returned(self.folder)

    def history(self) -> list[dict[str, Any]]:
        """history.jsonl: what the programs recorded and returned, in time order."""
        return list(read_history(self.folder))

    def _repr_html_(self) -> str:
        summary = read_summary(self.folder)[0]
        rows, lines = list(map(run_summary.row, summary.traffic)), [*run_summary.lines(summary), *summary.warnings]
        return _inline(run_summary.title(summary), summary.headline, self.folder, run_summary.HEADER, rows, lines)


@dataclass(frozen=True)
class StudyResult:
    folder: Path
    summary: dict[str, Any] = field(repr=False)
    """study.json, with the `command` that replays each of its `failures`."""

    def runs(self, *, numbers: bool = False) -> list[dict[str, Any]]:
        """runs.csv. With `numbers`, a varied value like "20ms" or "1kB" comes as seconds or bytes."""
        return read_typed(self.folder, RUNS, finished_study_summary(self.folder).axes, numbers)

    def points(self, *, numbers: bool = False) -> list[dict[str, Any]]:
        """points.csv, likewise."""
        return read_typed(self.folder, POINTS, finished_study_summary(self.folder).axes, numbers)

    def _repr_html_(self) -> str:
        study_summary, lines = finished_study_summary(self.folder), list(self.summary["warnings"])
        lines += [
            f"{one['run']}: {one['why']}. Replay it with {one['command']}" for one in self.summary["failures"][:10]
        ]
        constant, chart = leading_chart(self.folder, study_summary)
        name, verdict = study_summary.name, study_summary.verdict
        if chart is None:
            return _inline(name, verdict, self.folder, [], [], constant + lines)
        file = self.folder / CHARTS / f"{chart.file}.svg"
        svg = base64.b64encode(file.read_bytes()).decode() if file.exists() else ""
        header, rows, notes = tabulate(chart)
        return _inline(name, verdict, self.folder, header, rows[:40], constant + notes + lines, svg, chart.label)


def _inline(
    name: str, verdict: str, folder: Path, header: list[str], rows: list[list[str]], lines: list[str],
    svg: str = "", caption: str = "",
) -> str:  # fmt: skip
    return rendering.render("inline.html", **locals()).decode()


def read_result(folder: Place) -> Result | StudyResult:
    """The result in a folder that a run or a study wrote."""
    path = _existing(folder)
    return read_study_result(path) if is_study(path) else read_run_result(path)


def read_run_result(folder: Path) -> Result:
    read_summary(folder)  # which checks it
    return Result(folder, stored_summary(folder))


def read_study_result(folder: Path) -> StudyResult:
    study_summary = finished_study_summary(folder)
    summary = msgspec.to_builtins(study_summary)
    for written, failure in zip(summary["failures"], study_summary.failures, strict=True):
        written["command"] = failure.command(folder)
    return StudyResult(folder, summary)


def write_report(folder: Place) -> Path:
    """Writes report.html into the folder of a run or a study, and returns its path."""
    path = _existing(folder)
    return write_study_report(path) if is_study(path) else run_page.write_report(path)


def is_study(folder: Path) -> bool:
    return (folder / STUDY_SUMMARY).exists()


def _existing(folder: Place) -> Path:
    if not Path(folder).is_dir():
        raise InputError(f"{folder} is not a folder: name the result folder that `ejnet run` or `ejnet study` wrote")
    return Path(folder)
