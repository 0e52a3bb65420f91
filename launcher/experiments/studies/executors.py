"""Where a study's runs are played: here, or on Dask. Either way each has a fresh process."""

import contextlib
import io
import tempfile
import threading
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

import msgspec

from launcher.cluster.dask import DaskConnection
from launcher.experiments.results.program_sources import ProgramFiles
from launcher.experiments.runs.run_process import RunRequest, run_server
from launcher.experiments.scenarios.overrides import override
from launcher.experiments.studies.plan import Study, renamed
from launcher.processes.fork_server import ForkedProcess
from launcher.processes.machine import cores


class Executor(Protocol):
    def run(self, request: RunRequest) -> Path:
        """Blocks, and gives the result folder. Many threads may call it."""

    def interrupt(self) -> None:
        """Ends the runs under way, and any that start later."""


class LocalExecutor:
    def __init__(self) -> None:
        self._server = run_server()
        self._running: set[ForkedProcess] = set()
        self._interrupted = False

    def run(self, request: RunRequest) -> Path:
        with contextlib.closing(self._server.fork(request)) as process:
            self._running.add(process)
            try:
                if self._interrupted:
                    process.interrupt()
                return Path(process.answer(str))
            finally:
                self._running.remove(process)

    def interrupt(self) -> None:
        self._interrupted = True
        for process in self._running.copy():
            process.interrupt()

    def close(self) -> None:
        self._server.close()


class DaskExecutor:
    """Sends a run to whichever Dask worker is free, with its program, and brings its folder back."""

    def __init__(self, dask: DaskConnection, study: Study) -> None:
        self._dask = dask
        self._code = list(study.sources), ProgramFiles(study.sources.values())
        self._interrupted = threading.Event()

    def run(self, request: RunRequest) -> Path:
        assert request.out is not None
        out = Path(request.out)
        archive = self._dask.call(_play_there, (msgspec.json.encode(request), *self._code), self._interrupted)
        with zipfile.ZipFile(io.BytesIO(archive)) as files:
            files.extractall(out)
        return out

    def interrupt(self) -> None:
        self._interrupted.set()


@contextlib.contextmanager
def open_executor(study: Study, dask: str | None) -> Iterator[tuple[Executor, int]]:
    """With the number of runs that it can play at a time: one for each core, or for each Dask thread."""
    if dask is None:
        with contextlib.closing(LocalExecutor()) as executor:
            yield executor, cores()
        return
    with contextlib.closing(DaskConnection(dask)) as connection:
        connection.measure()
        yield DaskExecutor(connection, study), connection.threads()


def _play_there(encoded: bytes, names: list[tuple[str, str]], sources: ProgramFiles) -> bytes:
    """The Dask task."""
    request, buffer = msgspec.json.decode(encoded, type=RunRequest), io.BytesIO()
    with tempfile.TemporaryDirectory() as home, contextlib.closing(LocalExecutor()) as executor:
        copies = dict(zip(names, sources.save(Path(home)), strict=True)) if names else {}
        document = renamed(override(request.document, request.overrides), copies)
        out = executor.run(RunRequest(document, home, {}, f"{home}/out"))
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as files:
            for file in sorted(out.rglob("*")):
                files.write(file, file.relative_to(out))
    return buffer.getvalue()
