"""A study's folder, which the same study can take up again where it stopped.

What always holds:
- A run is played under another name and renamed when it is whole, so whatever stands under its own is finished.
- A folder holds the runs of one fingerprint, and one process works in it at a time.
"""

import contextlib
import dataclasses
import fcntl
import json
import os
import shutil
from collections import Counter
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Literal

import msgspec
import tomli_w

from ejnode.errors import InputError
from launcher.atomic_write import save
from launcher.experiments.results.files import SCENARIO, reading
from launcher.experiments.results.folder import RESULTS, folder_stem
from launcher.experiments.results.program_sources import ProgramFiles
from launcher.experiments.results.summary_file import FORMAT, Summary, check_format, read_summary
from launcher.experiments.studies.axes import Axis, make_axis
from launcher.experiments.studies.plan import PlannedRun, Study, renamed
from launcher.experiments.studies.tables import POINTS, RUN_FOLDERS, RUNS, program_figures, write_tables

STUDY_SUMMARY = "study.json"
FINISHED = "passed", "failed"
"""The statuses of a run that need not be played again."""
_STUDY = "study.toml"
_UNFINISHED = ".part"
_MOST_FAILURES = 1000
_MOST_WARNINGS = 10


class FailedRun(msgspec.Struct):
    run: str
    """Its values and its seed."""
    scenario: str
    """The file that replays it, within the study's folder."""
    why: str


class StudySummary(msgspec.Struct, kw_only=True):
    """study.json."""

    format: int = FORMAT
    ejnet: str
    fingerprint: str
    name: str
    description: str
    seed: int
    repeat: int
    runs: int
    clocks: list[str]
    axes: list[Axis]
    status: Literal["unfinished", "passed", "failed"] = "unfinished"
    judged: bool = False
    """Whether its runs had expectations."""
    failed_runs: int = 0
    failures: list[FailedRun] = []
    warnings: list[str] = []

    @property
    def headline(self) -> str:
        return "finished" if self.status == "passed" and not self.judged else self.status

    @property
    def verdict(self) -> str:
        return f"{self.failed_runs:,} of {self.runs:,} runs failed" if self.failed_runs else self.headline


def read_study_summary(folder: Path) -> StudySummary:
    with reading(folder / STUDY_SUMMARY) as file:
        written = json.load(file)
        check_format(folder / STUDY_SUMMARY, written)
        return msgspec.convert(written, StudySummary)


class StudyFolder:
    def __init__(self, path: Path, study: Study, study_summary: StudySummary) -> None:
        self.path = path
        self.study = study
        self._study_summary = study_summary
        self._done: dict[str, tuple[str, ...]] = {}
        """The finished runs by name, each with the metrics that its programs' row needs columns for."""
        for run in study.runs():
            with contextlib.suppress(InputError):  # it has not been played, or a crash of the machine has damaged it
                if (summary := read_summary(path / RUN_FOLDERS / run.name)[0]).status in FINISHED:
                    self._note_done(run, summary)

    @property
    def done(self) -> int:
        return len(self._done)

    def is_done(self, run: PlannedRun) -> bool:
        return run.name in self._done

    def draft(self, run: PlannedRun) -> Path:
        """Where the run is played."""
        return self.path / RUN_FOLDERS / f"{run.name}{_UNFINISHED}"

    def keep(self, run: PlannedRun, summary: Summary) -> None:
        shutil.rmtree(self.path / RUN_FOLDERS / run.name, ignore_errors=True)
        self.draft(run).rename(self.path / RUN_FOLDERS / run.name)
        self._note_done(run, summary)

    def remove_drafts(self) -> None:
        for unfinished in (self.path / RUN_FOLDERS).glob(f"point-*{_UNFINISHED}"):
            shutil.rmtree(unfinished, ignore_errors=True)

    def finish(self) -> StudySummary:
        """Writes the tables, once every run is done."""
        study_summary = msgspec.structs.replace(self._study_summary, failures=[], failed_runs=0)
        warnings: Counter[str] = Counter()

        def results() -> Iterator[tuple[PlannedRun, Summary]]:
            for run in self.study.runs():
                summary = read_summary(self.path / RUN_FOLDERS / run.name)[0]
                _note(study_summary, run, summary)
                unforeseen = [text for text in summary.warnings if text not in self.study.warnings]
                warnings.update(text for text in unforeseen if text in warnings or len(warnings) < _MOST_WARNINGS)
                yield run, summary

        own = dict.fromkeys(name for run in self.study.runs() for name in self._done[run.name])
        with (
            (self.path / RUNS).open("w", encoding="utf-8", newline="") as runs,
            (self.path / POINTS).open("w", encoding="utf-8", newline="") as points,
        ):
            write_tables(runs, points, list(self.study.varied), list(own), results())
        study_summary.warnings = [
            *self.study.warnings,
            *(f"in {n:,} of the runs: {text}" for text, n in warnings.items()),
        ]
        if self.study.repeat == 1:
            study_summary.warnings.append("one run a point gives no confidence interval: add repeat = 10")
        study_summary.status = "failed" if study_summary.failed_runs else "passed"
        _write_study_summary(self.path, study_summary)
        return study_summary

    def _note_done(self, run: PlannedRun, summary: Summary) -> None:
        self._done[run.name] = tuple(program_figures(summary, list(self.study.varied)))


@contextlib.contextmanager
def open_study_folder(study: Study, wanted: Path | None, note: Callable[[str], None]) -> Iterator[StudyFolder]:
    """The folder's study has the seed of its earlier runs, where the user gave none."""
    fingerprint = study.fingerprint
    path = wanted or _usual_place(study, fingerprint, note)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = os.open(path, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"cannot make the study's folder {path}: {error.strerror}; use --out") from None
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another study is running in {path}: wait for it, or give --out a new folder") from None
        study_summary = _take_up(path, fingerprint) if any(path.iterdir()) else _begin(path, study, fingerprint)
        folder = StudyFolder(path, dataclasses.replace(study, seed=study_summary.seed), study_summary)
        _save_study(folder)
        folder.remove_drafts()
        yield folder
    finally:
        os.close(lock)


def _usual_place(study: Study, fingerprint: str, note: Callable[[str], None]) -> Path:
    stem = folder_stem(study.name)
    path = RESULTS / f"{stem}-{fingerprint[:8]}"
    earlier = [other.parent for other in RESULTS.glob(f"{stem}-{'?' * 8}/{STUDY_SUMMARY}")]
    if earlier and not path.exists():
        note(f"the study has changed since {max(earlier, key=os.path.getmtime)}, so it starts afresh in {path}")
    return path


def _begin(path: Path, study: Study, fingerprint: str) -> StudySummary:
    study_summary = StudySummary(
        ejnet=version("ejnet"),
        fingerprint=fingerprint,
        name=study.name,
        description=study.document.get("description", ""),
        seed=study.seed,
        repeat=study.repeat,
        runs=study.size,
        clocks=study.clocks,
        axes=[make_axis(key, values, study.document) for key, values in study.varied.items()],
    )
    _write_study_summary(path, study_summary)
    return study_summary


def _take_up(path: Path, fingerprint: str) -> StudySummary:
    if not (path / STUDY_SUMMARY).exists():
        raise InputError(f"{path} is already there, and results are never overwritten: give --out a new folder")
    study_summary = read_study_summary(path)
    if study_summary.fingerprint != fingerprint:
        raise InputError(
            f"the study, its program or ejnet has changed since the runs in {path} were made: give --out a new "
            f"folder, or undo the change (it ran as {path / _STUDY})"
        )
    return study_summary


def _save_study(folder: StudyFolder) -> None:
    study = folder.study
    paths = ProgramFiles(study.sources.values()).save(folder.path) if study.sources else []
    copies = dict(zip(study.sources, paths, strict=True))
    vary = {key: [copies.get((key, str(value)), value) for value in values] for key, values in study.varied.items()}
    document = renamed(study.document, copies) | {"seed": study.seed, "repeat": study.repeat, "vary": vary}
    save(folder.path / _STUDY, tomli_w.dumps(document).encode())
    (folder.path / RUN_FOLDERS).mkdir(exist_ok=True)


def _write_study_summary(folder: Path, study_summary: StudySummary) -> None:
    save(folder / STUDY_SUMMARY, json.dumps(msgspec.to_builtins(study_summary), indent=2).encode() + b"\n")


def _note(study_summary: StudySummary, run: PlannedRun, summary: Summary) -> None:
    study_summary.judged |= bool(summary.expectations)
    if summary.status != "passed":
        study_summary.failed_runs += 1
        if len(study_summary.failures) < _MOST_FAILURES:
            reasons = [verdict.sentence for verdict in summary.expectations if not verdict.met]
            reasons += [error.strip().splitlines()[-1] for error in summary.errors[:1]]
            study_summary.failures.append(
                FailedRun(run.description, f"{RUN_FOLDERS}/{run.name}/{SCENARIO}", "; ".join(reasons))
            )
