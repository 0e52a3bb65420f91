"""A run in a process of its own, so that nothing of its caller or of an earlier run can reach its result."""

import os
import sys
from pathlib import Path
from typing import Any

from msgspec import Struct

from ejnode.errors import EXPECTED
from ejnode.programs.debugging import pass_over_breakpoints
from ejnode.programs.user_modules import without_bytecode
from launcher.experiments.runs.run import run_scenario
from launcher.experiments.scenarios.scenario import resolve
from launcher.processes.fork_server import ForkServer
from launcher.processes.forked import serve_forks
from launcher.processes.machine import tune_collector
from launcher.processes.signals import stop_on_signals

_GRACE = 60.0
"""Seconds that an interrupted run has to write its partial result."""


class RunRequest(Struct):
    document: dict[str, Any]
    base: str
    """The folder in which its program is looked for."""
    overrides: dict[str, Any]
    out: str | None
    working_folder: str | None = None
    quiet: bool = False
    """Whether what its programs print is thrown away."""


class RunAnswer(Struct):
    folder: str
    digests: dict[str, str]
    """Of the user's files that it read, by path."""


def run_server() -> ForkServer:
    """String hashing is fixed, so that a program which loops over a set repeats."""
    return ForkServer(__name__, "a run's process", _GRACE, PYTHONHASHSEED="0")


@without_bytecode()
def _play(request: RunRequest) -> RunAnswer:
    if request.quiet:
        for descriptor in 1, 2:
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    if request.working_folder:
        os.chdir(request.working_folder)
    scenario = resolve(request.document, Path(request.base), request.overrides)
    with stop_on_signals() as stop:
        folder = run_scenario(scenario, Path(request.out) if request.out else None, None, stop)[0]
    return RunAnswer(str(folder.path), folder.files.digests)


if __name__ == "__main__":
    tune_collector()
    pass_over_breakpoints()
    _lifeline = serve_forks()
    try:
        _answer = _play(_lifeline.take_request(RunRequest, _GRACE, terminate=True))
        sys.stdout.flush()  # what programs have printed
        _lifeline.answer(_answer)
    except EXPECTED as error:
        _lifeline.fail(error)
    os._exit(0)  # a thread that a program has left must not keep the process
