"""A run in a process of its own, so that nothing of its caller or of an earlier run can reach its result.

A `Runner` starts this module with string hashing fixed. It forks for each job, which spares the imports. Its
standard input is also its lifeline: when that closes, the run in hand is interrupted.
"""

import contextlib
import os
import select
import signal
import subprocess
import sys
import traceback
from pathlib import Path
from typing import Any, NoReturn

import msgspec
from msgspec import Struct

from ejnode.errors import EXPECTED, EmulatorError, InputError, explain
from launcher.results.sources import Sources
from launcher.runs.runner import run_scenario
from launcher.scenarios.scenario import resolve
from launcher.workers.machine import end_what_programs_started, tune_collector

_LAST_WORDS = 60.0


class Job(Struct):
    document: dict[str, Any]
    base: str
    """The folder in which its program is looked for."""
    overrides: dict[str, Any]
    out: str | None
    report: bool = True
    digests: list[str] = []
    """What the files of the user's code must still be."""


class _Answer(Struct):
    folder: str = ""
    error: str | None = None
    bad_input: bool = False


class Runner:
    def __init__(self) -> None:
        # A session of its own spares it the terminal's Ctrl-C: the caller decides how a run ends.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "launcher.runs.job"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONHASHSEED": "0"},
            start_new_session=True,
        )

    def run(self, job: Job) -> Path:
        """Blocks, and gives the result folder."""
        assert self._process.stdin and self._process.stdout
        with contextlib.suppress(BrokenPipeError, ValueError):  # it has ended, or been told to
            self._process.stdin.write(msgspec.json.encode(job) + b"\n")
            self._process.stdin.flush()
        line = self._process.stdout.readline()
        answer = msgspec.json.decode(line, type=_Answer) if line else _Answer(error="a run's process has died")
        if answer.error is not None:
            raise (InputError if answer.bad_input else EmulatorError)(answer.error)
        return Path(answer.folder)

    def interrupt(self) -> None:
        """From any thread. The run in hand leaves a partial result."""
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.close()

    def close(self) -> None:
        """Blocks until its processes are gone. Ctrl-C meanwhile kills them."""
        assert self._process.stdout
        self.interrupt()
        try:
            self._process.wait()
        finally:
            if self._process.poll() is None:
                os.killpg(self._process.pid, signal.SIGKILL)
                self._process.wait()
            self._process.stdout.close()


def _play(job: Job) -> _Answer:
    try:
        scenario = resolve(job.document, Path(job.base), job.overrides)
        for source in scenario.sources.values():
            if job.digests and Sources([source]).digest not in job.digests:
                raise InputError(f"{source.path} or a module of it has changed since the first run: restore it")
        folder, _ = run_scenario(scenario, Path(job.out) if job.out else None, None, report=job.report)
    except EXPECTED as error:
        text, code = explain(error)
        return _Answer(error=text, bad_input=code == 2)
    return _Answer(str(folder))


def _be_the_child(job: Job, pipe: int) -> NoReturn:
    try:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)  # what programs print
        os.write(pipe, msgspec.json.encode(_play(job)) + b"\n")
        sys.stdout.flush()
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _in_a_child(job: Job) -> bytes:
    reading, writing = os.pipe()
    child = os.fork()
    if not child:
        _be_the_child(job, writing)
    os.close(writing)
    if reading not in select.select([reading, 0], [], [])[0]:
        os.kill(child, signal.SIGTERM)
        if not select.select([reading], [], [], _LAST_WORDS)[0]:
            os.kill(child, signal.SIGKILL)
    with open(reading, "rb") as pipe:
        answer = pipe.readline().rstrip()
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    end_what_programs_started()
    cause = f"signal {-code}" if code < 0 else f"code {code}"
    return answer or msgspec.json.encode(_Answer(error=f"a run's process ended with {cause}, and left no result"))


if __name__ == "__main__":
    tune_collector()
    with contextlib.suppress(BrokenPipeError):
        for line in sys.stdin.buffer:
            os.write(1, _in_a_child(msgspec.json.decode(line, type=Job)) + b"\n")
