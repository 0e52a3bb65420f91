"""Plays a study's runs side by side, here or on Dask. Either way each has a fresh process."""

import contextlib
import io
import queue
import tempfile
import threading
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Protocol

import msgspec

from ejnode.driver.stopping import Stop
from ejnode.errors import EmulatorError, InputError
from launcher.cluster.dask import OnDask
from launcher.results.sources import Sources
from launcher.results.summary import read_summary
from launcher.runs.job import Job, Runner
from launcher.scenarios.overrides import override
from launcher.studies.folder import StudyFolder
from launcher.studies.plan import Run, Study, renamed
from launcher.workers.machine import cores

_LOOK = 0.1


class Player(Protocol):
    def run(self, job: Job) -> Path: ...
    def interrupt(self) -> None: ...
    def close(self) -> None: ...


def play(folder: StudyFolder, players: list[Player], stop: Stop, played: Callable[[], None]) -> None:
    """Until every run is done, one has gone wrong, or a stop is asked for. It closes the players."""
    study, lock = folder.study, threading.Lock()
    digests = study.digests
    remaining = (run for run in study.runs() if not folder.is_done(run))
    news: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()

    def next_run() -> Run | None:
        with lock:
            return None if stop.asked else next(remaining, None)

    def work(player: Player) -> None:
        try:
            while run := next_run():
                overrides, out = run.values | {"seed": run.seed}, str(folder.workplace(run))
                _play_one(player, Job(study.document, str(study.base), overrides, out, False, digests), run)
                folder.keep(run)
                news.put(None)
        except BaseException as error:
            news.put(error)

    threads = [threading.Thread(target=work, args=(player,), daemon=True) for player in players]
    try:
        for thread in threads:
            thread.start()
        while not stop.asked and (any(thread.is_alive() for thread in threads) or not news.empty()):
            with contextlib.suppress(queue.Empty):
                if error := news.get(timeout=_LOOK):
                    raise error
                played()
    finally:
        for player in players:
            player.interrupt()
        for thread in threads:
            thread.join()
        for player in players:
            player.close()
        folder.sweep()


def _play_one(player: Player, job: Job, run: Run) -> None:
    try:
        summary = read_summary(player.run(job))[0]
        if summary.status not in ("passed", "failed"):
            raise EmulatorError(summary.errors[-1] if summary.errors else "it was interrupted")
    except (InputError, EmulatorError) as error:
        raise type(error)(f"the run with {run.description}: {error}") from None


class DaskPlayer:
    """Sends a job to whichever Dask worker is free, with its program, and brings its folder back."""

    def __init__(self, dask: OnDask, study: Study) -> None:
        self._dask = dask
        self._code = list(study.sources), Sources(study.sources.values())
        self._interrupted = threading.Event()

    def run(self, job: Job) -> Path:
        assert job.out is not None
        out = Path(job.out)
        archive = self._dask.call(_play_there, (msgspec.json.encode(job), *self._code), self._interrupted)
        with zipfile.ZipFile(io.BytesIO(archive)) as files:
            files.extractall(out)
        return out

    def interrupt(self) -> None:
        self._interrupted.set()

    def close(self) -> None:
        pass


@contextlib.contextmanager
def open_players(folder: StudyFolder, jobs: int | None, most: int, dask: str | None) -> Iterator[list[Player]]:
    """One for each core, or each Dask thread, unless `jobs` says otherwise; and at most `most`."""
    if dask is None:
        yield [Runner() for _ in range(min(most, jobs or cores()))]
        return
    with contextlib.closing(OnDask(dask)) as on_dask:
        on_dask.survey()
        yield [DaskPlayer(on_dask, folder.study) for _ in range(min(most, jobs or on_dask.threads()))]


def _play_there(encoded: bytes, names: list[tuple[str, str]], sources: Sources) -> bytes:
    """The Dask task."""
    job, buffer = msgspec.json.decode(encoded, type=Job), io.BytesIO()
    with tempfile.TemporaryDirectory() as home, contextlib.closing(Runner()) as runner:
        copies = dict(zip(names, sources.save(Path(home)), strict=True)) if names else {}
        document = renamed(override(job.document, job.overrides), copies)
        out = runner.run(Job(document, home, {}, f"{home}/out", report=False))
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as files:
            for file in sorted(out.rglob("*")):
                files.write(file, file.relative_to(out))
    return buffer.getvalue()
