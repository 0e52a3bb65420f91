"""The result folder: made without ever touching an earlier result, and filled when the run has ended."""

import contextlib
import itertools
import re
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import tomli_w

from ejnode.errors import InputError
from ejnode.programs.loading import imported_files
from launcher.experiments.results.exchanges_file import ExchangeWriter
from launcher.experiments.results.files import EVENTS, EXCHANGES, MESSAGES, SCENARIO
from launcher.experiments.results.links_file import write_samples
from launcher.experiments.results.messages_file import MessageWriter, clear_shortest
from launcher.experiments.results.observations import RunObservations
from launcher.experiments.results.program_outcomes import write_history, write_returned
from launcher.experiments.results.spool import RecordSpool
from launcher.experiments.results.summarise import summarise
from launcher.experiments.results.summary_file import Summary, write_summary
from launcher.experiments.results.user_files import PROGRAM, TRACES, UserFiles, renamed, written
from launcher.experiments.scenarios.scenario import Scenario
from launcher.experiments.scenarios.toml_file import MAX_SAVED_BYTES
from launcher.workers.traffic_patterns import TrafficBlock

_SPOOL = "spool"
RESULTS = Path("results")


class ResultFolder:
    def __init__(self, scenario: Scenario, wanted: Path | None) -> None:
        self._scenario = scenario
        self.files = UserFiles([scenario])
        with making_folder():
            self.path, self._is_new = make_folder(scenario.name, wanted)
            (self.path / SCENARIO).touch(exist_ok=False)  # of two runs given the same empty folder, only one gets it
            self._save_scenario()
            self.spool = RecordSpool(self.path / _SPOOL)
            self.spool.folder.mkdir()
            self.events = (self.path / EVENTS).open("w", encoding="utf-8", buffering=1)
            self.exchanges = None
            if scenario.program:
                file = (self.path / EXCHANGES).open("w", encoding="utf-8", newline="")
                self.exchanges = ExchangeWriter(file, scenario.trees.network)

    def trace_of(self, block: TrafficBlock) -> Path:
        """The saved copy, which nobody edits while it is played."""
        name = written(self._scenario.document["traffic"][block.options.flow - 1], "file")
        return self.path / self.files.copies()["traffic.file", name]

    def finish(self, observations: RunObservations) -> Summary:
        """summary.json comes last, so a folder that has one is whole."""
        network = self._scenario.trees.network
        self._close()
        if self._scenario.program:
            outcomes = observations.program_outcomes
            write_returned(self.path, outcomes.values if outcomes else {})
            write_history(self.path, outcomes.history if outcomes else None)
        with (self.path / MESSAGES).open("w", encoding="utf-8", newline="") as file:
            summary = summarise(self._scenario, observations, self.spool, MessageWriter(file, network))
        modules = [figures.modules for figures in observations.figures]
        if self.files.add(itertools.chain(*modules, *map(imported_files, self._scenario.sources.values()))):
            shutil.rmtree(self.path / PROGRAM)
            self._save_scenario()
        if summary.eligible and summary.connected_ratio is None:
            clear_shortest(self.path)
        if not observations.loads.times:
            observations.loads.add(network, 0.0, [])
        write_samples(self.path, observations.loads)
        shutil.rmtree(self.spool.folder)
        write_summary(self.path, summary)
        return summary

    def discard(self) -> None:
        """For a run that was refused before it began."""
        self._close()
        for name in _SPOOL, PROGRAM, TRACES:
            shutil.rmtree(self.path / name, ignore_errors=True)
        for name in SCENARIO, EVENTS, EXCHANGES:
            (self.path / name).unlink(missing_ok=True)
        if self._is_new:
            self.path.rmdir()

    def _close(self) -> None:
        self.events.close()
        if self.exchanges:
            self.exchanges.file.close()

    def _save_scenario(self) -> None:
        """If its random choices would make it too large to read again, the seed alone stands for them."""
        self.files.save(self.path)
        for document in self._scenario.document, self._scenario.as_given:
            text = tomli_w.dumps(renamed(document, self.files.copies()) if self.files.digests else document).encode()
            if len(text) <= MAX_SAVED_BYTES:
                break
        (self.path / SCENARIO).write_bytes(text)


@contextlib.contextmanager
def making_folder() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot make the result folder {error.filename}: {error.strerror}; use --out") from None


def make_folder(name: str, wanted: Path | None) -> tuple[Path, bool]:
    """An empty one, and whether it is new."""
    return (_fresh(name), True) if wanted is None else (wanted, _prepare(wanted))


def _prepare(path: Path) -> bool:
    """Whether the folder had to be made."""
    if not path.exists():
        path.mkdir(parents=True)
        return True
    if not path.is_dir() or any(path.iterdir()):
        raise InputError(f"{path} is already there, and results are never overwritten: give --out a new folder")
    return False


def folder_stem(name: str) -> str:
    return re.sub(r"[^\w]+", "-", name).strip("-")[:40] or "run"


def _fresh(name: str) -> Path:
    stem = folder_stem(name) + time.strftime("-%Y%m%d-%H%M%S")
    RESULTS.mkdir(exist_ok=True)
    for attempt in itertools.count(1):
        path = RESULTS / (stem if attempt == 1 else f"{stem}-{attempt}")
        with contextlib.suppress(FileExistsError):
            path.mkdir()
            break
    return path
