"""Result folders, of runs and of studies, as Python objects."""

import base64
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from ejnode.errors import InputError
from launcher.report import brief, rendering
from launcher.report import page as run_page
from launcher.results.messages import Row, read_rows
from launcher.results.programs import read_returned
from launcher.results.summary import read_summary, stored_summary
from launcher.studies.curves import leading_metric
from launcher.studies.folder import OVERVIEW
from launcher.studies.metrics import label_of
from launcher.studies.page import CHARTS, chart_name, finished_overview, replay_command, table, write_study_report
from launcher.studies.tables import POINTS, RUNS, read_table, typed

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

    def _repr_html_(self) -> str:
        summary = read_summary(self.folder)[0]
        rows, lines = list(map(brief.row, summary.traffic)), [*brief.lines(summary), *summary.warnings]
        return _inline(brief.title(summary), summary.headline, self.folder, brief.HEADER, rows, lines)


@dataclass(frozen=True)
class StudyResult:
    folder: Path
    summary: dict[str, Any] = field(repr=False)
    """study.json, with the `command` that replays each of its `failures`."""

    def runs(self) -> list[dict[str, Any]]:
        return list(map(typed, read_table(self.folder, RUNS)))

    def points(self) -> list[dict[str, Any]]:
        return list(map(typed, read_table(self.folder, POINTS)))

    def _repr_html_(self) -> str:
        overview, lines = finished_overview(self.folder), list(self.summary["warnings"])
        lines += [
            f"{one['run']}: {one['why']}. Replay it with {one['command']}" for one in self.summary["failures"][:10]
        ]
        if (leading := leading_metric(self.folder, overview.axes)) is None:
            return _inline(overview.name, overview.verdict, self.folder, [], [], lines)
        chart = self.folder / CHARTS / f"{chart_name(leading[0])}.svg"
        svg = base64.b64encode(chart.read_bytes()).decode() if chart.exists() else ""
        header, rows = table(overview, *leading)
        return _inline(
            overview.name, overview.verdict, self.folder, header, rows[:40], lines, svg, label_of(leading[0])
        )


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
    overview = finished_overview(folder)
    summary = msgspec.to_builtins(overview)
    for written, failure in zip(summary["failures"], overview.failures, strict=True):
        written["command"] = replay_command(folder, failure)
    return StudyResult(folder, summary)


def write_report(folder: Place) -> Path:
    """Writes report.html into the folder of a run or a study, and returns its path."""
    path = _existing(folder)
    return write_study_report(path) if is_study(path) else run_page.write_report(path)


def is_study(folder: Path) -> bool:
    return (folder / OVERVIEW).exists()


def _existing(folder: Place) -> Path:
    if not Path(folder).is_dir():
        raise InputError(f"{folder} is not a folder: name the result folder that `ejnet run` or `ejnet study` wrote")
    return Path(folder)
