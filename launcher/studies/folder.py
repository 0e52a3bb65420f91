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
from launcher.drawing.saving import save
from launcher.results.folder import RESULTS, folder_stem
from launcher.results.reading import SCENARIO, reading
from launcher.results.sources import Sources
from launcher.results.summary import FORMAT, Summary, check_format, read_summary
from launcher.studies.axes import Axis, make_axis
from launcher.studies.plan import Run, Study, renamed
from launcher.studies.tables import POINTS, RUN_FOLDERS, RUNS, program_figures, write_tables

OVERVIEW = "study.json"
_STUDY = "study.toml"
_UNFINISHED = ".part"
_MOST_FAILURES = 1000
_MOST_WARNINGS = 10


class Failure(msgspec.Struct):
    run: str
    """Its values and its seed."""
    scenario: str
    """The file that replays it, within the study's folder."""
    why: str


class Overview(msgspec.Struct, kw_only=True):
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
    failures: list[Failure] = []
    warnings: list[str] = []

    @property
    def headline(self) -> str:
        return "finished" if self.status == "passed" and not self.judged else self.status

    @property
    def verdict(self) -> str:
        return f"{self.failed_runs:,} of {self.runs:,} runs failed" if self.failed_runs else self.headline


def read_overview(folder: Path) -> Overview:
    with reading(folder / OVERVIEW) as file:
        written = json.load(file)
        check_format(folder / OVERVIEW, written)
        return msgspec.convert(written, Overview)


class StudyFolder:
    def __init__(self, path: Path, study: Study, overview: Overview) -> None:
        self.path = path
        self.study = study
        self._overview = overview

    def is_done(self, run: Run) -> bool:
        """A run that a crash of the machine has damaged is not done."""
        folder = self.path / RUN_FOLDERS / run.name
        if folder.exists():
            with contextlib.suppress(InputError):
                return read_summary(folder)[0].status in ("passed", "failed")
        return False

    def workplace(self, run: Run) -> Path:
        return self.path / RUN_FOLDERS / f"{run.name}{_UNFINISHED}"

    def keep(self, run: Run) -> None:
        shutil.rmtree(self.path / RUN_FOLDERS / run.name, ignore_errors=True)
        self.workplace(run).rename(self.path / RUN_FOLDERS / run.name)

    def sweep(self) -> None:
        for unfinished in (self.path / RUN_FOLDERS).glob(f"point-*{_UNFINISHED}"):
            shutil.rmtree(unfinished, ignore_errors=True)

    def conclude(self) -> Overview:
        """Writes the tables, once every run is done."""
        overview = msgspec.structs.replace(self._overview, failures=[], failed_runs=0)
        warnings: Counter[str] = Counter()

        def results() -> Iterator[tuple[Run, Summary]]:
            for run in self.study.runs():
                summary = read_summary(self.path / RUN_FOLDERS / run.name)[0]
                _note(overview, run, summary)
                news = [text for text in summary.warnings if text not in self.study.warnings]
                warnings.update(text for text in news if text in warnings or len(warnings) < _MOST_WARNINGS)
                yield run, summary

        with (
            (self.path / RUNS).open("w", encoding="utf-8", newline="") as runs,
            (self.path / POINTS).open("w", encoding="utf-8", newline="") as points,
        ):
            write_tables(runs, points, list(self.study.varied), list(self._own_metrics()), results())
        overview.warnings = [*self.study.warnings, *(f"in {n:,} of the runs: {text}" for text, n in warnings.items())]
        if self.study.repeat == 1:
            overview.warnings.append("one run a point gives no confidence interval: add repeat = 10")
        overview.status = "failed" if overview.failed_runs else "passed"
        _write_overview(self.path, overview)
        return overview

    def _own_metrics(self) -> dict[str, None]:
        """The names that its programs' rows need columns for."""
        names: dict[str, None] = {}
        for run in self.study.runs() if self.study.sources else ():
            summary = read_summary(self.path / RUN_FOLDERS / run.name)[0]
            names |= dict.fromkeys(program_figures(summary, list(self.study.varied)))
        return names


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
        overview = _take_up(path, fingerprint) if any(path.iterdir()) else _begin(path, study, fingerprint)
        folder = StudyFolder(path, dataclasses.replace(study, seed=overview.seed), overview)
        _save_study(folder)
        folder.sweep()
        yield folder
    finally:
        os.close(lock)


def _usual_place(study: Study, fingerprint: str, note: Callable[[str], None]) -> Path:
    stem = folder_stem(study.name)
    path = RESULTS / f"{stem}-{fingerprint[:8]}"
    earlier = [other.parent for other in RESULTS.glob(f"{stem}-{'?' * 8}/{OVERVIEW}")]
    if earlier and not path.exists():
        note(f"the study has changed since {max(earlier, key=os.path.getmtime)}, so it starts afresh in {path}")
    return path


def _begin(path: Path, study: Study, fingerprint: str) -> Overview:
    overview = Overview(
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
    _write_overview(path, overview)
    return overview


def _take_up(path: Path, fingerprint: str) -> Overview:
    if not (path / OVERVIEW).exists():
        raise InputError(f"{path} is already there, and results are never overwritten: give --out a new folder")
    overview = read_overview(path)
    if overview.fingerprint != fingerprint:
        raise InputError(
            f"the study, its program or ejnet has changed since the runs in {path} were made: give --out a new "
            f"folder, or undo the change (it ran as {path / _STUDY})"
        )
    return overview


def _save_study(folder: StudyFolder) -> None:
    study = folder.study
    paths = Sources(study.sources.values()).save(folder.path) if study.sources else []
    copies = dict(zip(study.sources, paths, strict=True))
    vary = {key: [copies.get((key, str(value)), value) for value in values] for key, values in study.varied.items()}
    document = renamed(study.document, copies) | {"seed": study.seed, "repeat": study.repeat, "vary": vary}
    save(folder.path / _STUDY, tomli_w.dumps(document).encode())
    (folder.path / RUN_FOLDERS).mkdir(exist_ok=True)


def _write_overview(folder: Path, overview: Overview) -> None:
    save(folder / OVERVIEW, json.dumps(msgspec.to_builtins(overview), indent=2).encode() + b"\n")


def _note(overview: Overview, run: Run, summary: Summary) -> None:
    overview.judged |= bool(summary.expectations)
    if summary.status != "passed":
        overview.failed_runs += 1
        if len(overview.failures) < _MOST_FAILURES:
            reasons = [verdict.sentence for verdict in summary.expectations if not verdict.met]
            reasons += [error.strip().splitlines()[-1] for error in summary.errors[:1]]
            overview.failures.append(
                Failure(run.description, f"{RUN_FOLDERS}/{run.name}/{SCENARIO}", "; ".join(reasons))
            )
