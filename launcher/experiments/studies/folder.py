"""A study's folder, in which the same study goes on where it stopped, and grows.

What always holds:
- A run is played under another name and renamed when it is whole, so whatever stands under its own is finished.
- Every run in the folder is one that the study would make again, from the user's files as they are now.
- One process works in it at a time.
"""

import contextlib
import dataclasses
import fcntl
import hashlib
import itertools
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path

import msgspec
import tomli_w

from ejnode.errors import InputError
from launcher.atomic_write import save
from launcher.experiments.results.folder import RESULTS, folder_stem
from launcher.experiments.results.sources_file import write_sources
from launcher.experiments.results.summary_file import Summary, read_summary
from launcher.experiments.results.user_files import PROGRAM, TRACES, renamed
from launcher.experiments.studies.axes import make_axis
from launcher.experiments.studies.failures import StudyFindings, describe_failure
from launcher.experiments.studies.origins import ORIGIN, UNFINISHED, has_digest, make_origin, read_origins, what_changed
from launcher.experiments.studies.plan import PlannedRun, Study
from launcher.experiments.studies.summary_file import (
    STUDY,
    STUDY_SUMMARY,
    FailedRun,
    StudySummary,
    read_study_summary,
    write_study_summary,
)
from launcher.experiments.studies.tables import (
    ERROR,
    NOT_PLAYED,
    POINTS,
    RUN_FOLDERS,
    RUNS,
    program_figures,
    write_tables,
)

FINISHED = "passed", "failed"
"""The statuses of a run that need not be played again."""


class ChangedFileError(InputError):
    """One of the user's files was edited while the study was being played."""


class StudyFolder:
    def __init__(self, path: Path, study: Study) -> None:
        self.path = path
        self.study = study
        self.errors: dict[str, FailedRun] = {}
        """By the run's name."""
        self.first_failure: FailedRun | None = None
        """Among the runs that were already there."""
        self._done: dict[str, tuple[str, ...]] = {}
        """The finished runs by name, each with the metrics that its programs' row needs columns for."""
        self._lock = threading.Lock()
        write_study_summary(path, self._new_summary())
        (path / RUN_FOLDERS).mkdir(exist_ok=True)
        self.remove_drafts()
        self._renumber()
        self._save_study()
        for run in study.runs():
            with contextlib.suppress(InputError):  # it has not been played, or a crash of the machine has damaged it
                if (summary := read_summary(path / RUN_FOLDERS / run.name)[0]).status in FINISHED:
                    self._note_done(run, summary)
                    self.first_failure = self.first_failure or describe_failure(run, summary)

    @property
    def done(self) -> int:
        return len(self._done)

    def is_done(self, run: PlannedRun) -> bool:
        return run.name in self._done

    def draft(self, run: PlannedRun) -> Path:
        """Where the run is played."""
        return self.path / RUN_FOLDERS / f"{run.name}{UNFINISHED}"

    def keep(self, run: PlannedRun, summary: Summary, digests: dict[str, str], began: float) -> bool:
        """Tells whether it could: a run must be redone if it found a new module that was edited since it `began`."""
        files = self.study.files
        with self._lock:
            known, touched = files.digests, [path for path in digests if _touched_since(Path(path), began)]
            files.add(path for path in digests if path not in known)
            for path, digest in files.digests.items():
                if digests.get(path, digest) != digest or (path in touched and not has_digest(Path(path), digest)):
                    raise ChangedFileError(f"{path} has changed since the first run: restore it, or start again")
        if not known.keys() >= set(touched):
            shutil.rmtree(self.draft(run))
            return False
        (self.draft(run) / ORIGIN).write_bytes(
            msgspec.json.encode(make_origin(self.study, run.point, run.seed, digests))
        )
        shutil.rmtree(self.path / RUN_FOLDERS / run.name, ignore_errors=True)
        self.draft(run).rename(self.path / RUN_FOLDERS / run.name)
        self._note_done(run, summary)
        return True

    def remove_drafts(self) -> None:
        for unfinished in (self.path / RUN_FOLDERS).glob(f"point-*{UNFINISHED}"):
            shutil.rmtree(unfinished, ignore_errors=True)

    def finish(self) -> StudySummary:
        """Writes the tables, which say of each run that has no result why not."""
        findings = StudyFindings(self.study, self._new_summary())

        def results() -> Iterator[tuple[PlannedRun, Summary | str]]:
            for run in self.study.runs():
                if self.is_done(run):
                    yield run, (summary := read_summary(self.path / RUN_FOLDERS / run.name)[0])
                    findings.add(run, summary)
                else:
                    yield run, ERROR if run.name in self.errors else NOT_PLAYED
                    findings.add_missing(self.errors.get(run.name))

        own = dict.fromkeys(name for run in self.study.runs() for name in self._done.get(run.name, ()))
        self._save_study()
        with (
            (self.path / RUNS).open("w", encoding="utf-8", newline="") as runs,
            (self.path / POINTS).open("w", encoding="utf-8", newline="") as points,
        ):
            write_tables(runs, points, list(self.study.varied), list(own), results())
        write_study_summary(self.path, study_summary := findings.conclude(list(own)))
        return study_summary

    def _note_done(self, run: PlannedRun, summary: Summary) -> None:
        self._done[run.name] = tuple(program_figures(summary, list(self.study.varied)))

    def _new_summary(self) -> StudySummary:
        study = self.study
        return StudySummary(
            ejnet=version("ejnet"),
            fingerprint=study.fingerprint,
            name=study.name,
            description=study.document.get("description", ""),
            seed=study.seed,
            repeat=study.repeat,
            runs=study.size,
            clocks=study.clocks,
            axes=[make_axis(key, values, study.document) for key, values in study.varied.items()],
            chart=study.chart,
        )

    def _renumber(self) -> None:
        """Gives each finished run the name that it has in the study as it is now, by way of a name that none has."""
        study, runs, modules = self.study, self.path / RUN_FOLDERS, set[str]()
        points: dict[str, list[int]] = {}
        for point, fingerprint in enumerate(study.fingerprints):
            points.setdefault(fingerprint, []).append(point)
        places: dict[str, Path] = {}
        for folder, origin in list(read_origins(self.path)):
            assert origin is not None
            modules.update(origin.files)
            names = [PlannedRun(point, {}, origin.seed).name for point in points[origin.point]]
            free = [name for name in names if name not in places]
            if free and folder.name in free:
                places[folder.name] = folder
            elif free:
                places[free[0]] = folder.rename(runs / f"point-moving-{os.urandom(8).hex()}")
        for damaged in set(runs.glob("point-*")) - set(places.values()):
            shutil.rmtree(damaged, ignore_errors=True)
        for name, folder in places.items():
            folder.rename(runs / name)
        paths, known = (os.path.normpath(study.base.resolve() / file) for file in sorted(modules)), study.files.digests
        study.files.add(path for path in paths if path not in known)

    def _save_study(self) -> None:
        files = self.study.files
        with tempfile.TemporaryDirectory(dir=self.path) as scratch:  # the files may be the very copies that it replaces
            files.save(Path(scratch))
            for name in PROGRAM, TRACES:
                shutil.rmtree(self.path / name, ignore_errors=True)
                with contextlib.suppress(FileNotFoundError):
                    Path(scratch, name).rename(self.path / name)
        write_sources(self.path, files.sources, self.study.base)
        save(self.path / STUDY, tomli_w.dumps(renamed(self.study.as_document(), files.copies())).encode())


def _touched_since(path: Path, when: float) -> bool:
    with contextlib.suppress(OSError):  # a module that only a Dask worker has
        return path.stat().st_ctime >= when
    return False


@contextlib.contextmanager
def open_study_folder(study: Study, wanted: Path | None, note: Callable[[str], None]) -> Iterator[StudyFolder]:
    """The folder's study has the seed of its earlier runs, where the user gave none."""
    path = wanted or _usual_place(study, note)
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
        if any(path.iterdir()):
            study = dataclasses.replace(study, seed=study.document.get("seed", _take_up(path, study).seed))
        yield StudyFolder(path, study)
    finally:
        os.close(lock)


def _usual_place(study: Study, note: Callable[[str], None]) -> Path:
    """The folder under results/ that has runs of this study, best of all under its own name; or else a new one."""
    stem, changes = folder_stem(study.name), {}
    folders = [file.parent for file in RESULTS.glob(f"*-{'[0-9a-f]' * 8}/{STUDY_SUMMARY}")]
    for path in sorted(folders, key=lambda path: (path.name[:-9] != stem, -os.path.getmtime(path / STUDY_SUMMARY))):
        with contextlib.suppress(InputError):  # it is damaged, or of a later release
            changes[path] = what_changed(study, path, read_study_summary(path))
            if changes[path] is None and (any(read_origins(path)) or path.name[:-9] == stem):
                return path
    digests = (hashlib.sha256(f"{study.fingerprint} {attempt}".encode()).hexdigest() for attempt in itertools.count())
    path = next(path for digest in digests if not (path := RESULTS / f"{stem}-{digest[:8]}").exists())
    if earlier := next((other for other in changes if other.name[:-9] == stem), None):
        note(f"the study has changed since {earlier} ({changes[earlier]}), so it starts afresh in {path}")
    return path


def _take_up(path: Path, study: Study) -> StudySummary:
    if not (path / STUDY_SUMMARY).exists():
        raise InputError(f"{path} is already there, and results are never overwritten: give --out a new folder")
    earlier = read_study_summary(path)
    if change := what_changed(study, path, earlier):
        raise InputError(
            f"the study has changed since the runs in {path} were made ({change}): give --out a new folder, or undo "
            f"the change (it ran as {path / STUDY})"
        )
    return earlier
