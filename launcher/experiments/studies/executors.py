"""Where a study's runs are played: here, or on Dask. Either way each has a fresh process."""

import contextlib
import io
import os
import tempfile
import threading
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Protocol

import msgspec

from ejnode.errors import EmulatorError, InputError, quoted
from launcher.cluster.dask import DaskConnection, unwanted
from launcher.experiments.results.user_files import PROGRAM, UserFiles, renamed
from launcher.experiments.runs.run_process import RunAnswer, RunRequest, run_server
from launcher.experiments.studies.plan import Study
from launcher.processes.machine import cores

_POLL = 0.05
_MOST_JOBS = 1024


def check_jobs(jobs: int | None) -> None:
    if jobs is not None and (type(jobs) is not int or not 1 <= jobs <= _MOST_JOBS):
        raise InputError(f"cannot use {quoted(jobs)} jobs: choose from 1 to {_MOST_JOBS:,}")


class Executor(Protocol):
    def run(self, request: RunRequest, on_start: Callable[[], None]) -> RunAnswer:
        """Blocks. Many threads may call it."""


class LocalExecutor:
    def __init__(self, time_limit: float | None, given_up: Callable[[], bool]) -> None:
        """A run that is over its time or has been `given_up` is killed, since half a result is of no use to a study."""
        self._server = run_server()
        self.time_limit = time_limit
        self._given_up = given_up

    def run(self, request: RunRequest, on_start: Callable[[], None] = lambda: None) -> RunAnswer:
        over = threading.Event()

        def cause_to_end() -> str | None:
            if self.time_limit and time.monotonic() - began > self.time_limit:
                return f"it passed its time limit of {self.time_limit:g} s"
            return "it was interrupted" if self._given_up() else None

        def watch() -> None:
            while not over.wait(_POLL):
                if cause_to_end():
                    process.kill()

        with contextlib.closing(self._server.fork(request)) as process:
            began = time.monotonic()
            on_start()
            threading.Thread(target=watch, daemon=True).start()
            try:
                answer = process.answer(RunAnswer)
            except EmulatorError as error:
                raise EmulatorError(cause_to_end() or str(error)) from None
            finally:
                over.set()
            if cause := cause_to_end():
                raise EmulatorError(cause)
            return answer

    def close(self) -> None:
        self._server.close()


class DaskExecutor:
    """Sends a run to whichever Dask worker is free, with the user's files, and brings its folder back."""

    def __init__(self, dask: DaskConnection, study: Study, interrupted: threading.Event) -> None:
        self._dask, self._time_limit, self._interrupted = dask, study.time_limit, interrupted
        self._copies, self._working_folder = study.files.copies(), _copy_of_working_folder(study.files)
        self._originals = {copy: str(file) for file, copy in study.files.layout().items()}
        with tempfile.TemporaryDirectory() as scratch:
            study.files.save(Path(scratch))
            self._files = _pack(Path(scratch))

    def run(self, request: RunRequest, on_start: Callable[[], None]) -> RunAnswer:
        assert request.out is not None
        document, overrides = renamed(request.document, self._copies), renamed(request.overrides, self._copies)
        sent = msgspec.json.encode(RunRequest(document, "", overrides, None, self._working_folder))
        on_start()
        archive, digests = self._dask.call(_play_there, (sent, self._files, self._time_limit), self._interrupted)
        _unpack(archive, Path(request.out))
        return RunAnswer(request.out, {self._originals.get(path, path): digest for path, digest in digests.items()})


@contextlib.contextmanager
def open_executor(study: Study, dask: Any, interrupted: threading.Event) -> Iterator[tuple[Executor, int]]:
    """With the number of runs that it can play at a time: one for each core, or for each Dask thread."""
    if dask is None:
        with contextlib.closing(LocalExecutor(study.time_limit, interrupted.is_set)) as executor:
            yield executor, cores()
        return
    with contextlib.closing(DaskConnection(dask)) as connection:
        connection.measure()
        yield DaskExecutor(connection, study, interrupted), connection.threads()


def _copy_of_working_folder(files: UserFiles) -> str | None:
    """So that a program which opens an input by a relative path finds it."""
    for file in files.inputs:
        copy = os.path.normpath(Path(files.layout()[file]).parent / os.path.relpath(Path.cwd(), file.parent))
        if Path(copy).parts[:1] == (PROGRAM,):
            return copy
    return None


def _play_there(encoded: bytes, files: bytes, time_limit: float | None) -> tuple[bytes, dict[str, str]]:
    """The Dask task. It gives the result folder, and the digests of the user's files by their places in `files`."""
    request = msgspec.json.decode(encoded, type=RunRequest)
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.closing(LocalExecutor(time_limit, unwanted())) as executor,
    ):
        _unpack(files, home := Path(scratch).resolve())
        (working_folder := home / (request.working_folder or "")).mkdir(parents=True, exist_ok=True)
        request.base, request.out, request.working_folder = str(home), str(home / "out"), str(working_folder)
        answer = executor.run(request)
        return _pack(home / "out"), {path.removeprefix(f"{home}/"): digest for path, digest in answer.digests.items()}


def _pack(folder: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for file in sorted(folder.rglob("*")):
            archive.write(file, file.relative_to(folder))
    return buffer.getvalue()


def _unpack(packed: bytes, folder: Path) -> None:
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        archive.extractall(folder)
