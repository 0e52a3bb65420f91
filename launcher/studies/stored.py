"""Result folders, of runs and of studies, as Python objects."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from ejnode.errors import InputError
from launcher.report import page as run_page
from launcher.results.messages import Row, read_rows
from launcher.results.summary import read_summary, stored_summary
from launcher.studies.folder import OVERVIEW
from launcher.studies.page import finished_overview, replay_command, write_study_report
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


@dataclass(frozen=True)
class StudyResult:
    folder: Path
    summary: dict[str, Any] = field(repr=False)
    """study.json, with the `command` that replays each of its `failures`."""

    def runs(self) -> list[dict[str, Any]]:
        return list(map(typed, read_table(self.folder, RUNS)))

    def points(self) -> list[dict[str, Any]]:
        return list(map(typed, read_table(self.folder, POINTS)))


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
