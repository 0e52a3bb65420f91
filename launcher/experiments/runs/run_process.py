"""A run in a process of its own, so that nothing of its caller or of an earlier run can reach its result."""

import os
import sys
from pathlib import Path
from typing import Any

from msgspec import Struct

from ejnode.errors import EXPECTED, InputError
from launcher.experiments.results.program_sources import ProgramFiles
from launcher.experiments.runs.run import run_scenario
from launcher.experiments.scenarios.scenario import resolve
from launcher.processes.fork_server import ForkServer
from launcher.processes.forked import serve_forks
from launcher.processes.machine import tune_collector
from launcher.processes.signals import stop_on_signals

_GRACE = 60.0
"""Seconds that an interrupted run has to write its partial result."""


class RunRequest(Struct):
    """The answer is the result folder's path."""

    document: dict[str, Any]
    base: str
    """The folder in which its program is looked for."""
    overrides: dict[str, Any]
    out: str | None
    digests: list[str] = []
    """What the files of the user's code must still be."""


def run_server() -> ForkServer:
    """String hashing is fixed, so that a program which loops over a set repeats."""
    return ForkServer(__name__, "a run's process", _GRACE, PYTHONHASHSEED="0")


def _play(request: RunRequest) -> Path:
    scenario = resolve(request.document, Path(request.base), request.overrides)
    for source in scenario.sources.values():
        if request.digests and ProgramFiles([source]).digest not in request.digests:
            raise InputError(f"{source.path} or a module of it has changed since the first run: restore it")
    with stop_on_signals() as stop:
        return run_scenario(scenario, Path(request.out) if request.out else None, None, stop)[0]


if __name__ == "__main__":
    import trio.testing  # noqa: F401  (each run in virtual time would import it again)

    tune_collector()
    _lifeline = serve_forks()
    try:
        _folder = _play(_lifeline.take_request(RunRequest, _GRACE, terminate=True))
        sys.stdout.flush()  # what programs have printed
        _lifeline.answer(str(_folder))
    except EXPECTED as error:
        _lifeline.fail(error)
    os._exit(0)  # a thread that a program has left must not keep the process
