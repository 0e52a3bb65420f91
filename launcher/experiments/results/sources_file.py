"""sources.json: where the saved copies of the user's code came from, so that a replay can name the edited files."""

import contextlib
import json
import os
import shlex
from collections.abc import Mapping
from pathlib import Path

import msgspec

from ejnode.programs.loading import ProgramSource
from launcher.experiments.results.files import SCENARIO
from launcher.experiments.results.user_files import PROGRAM

SOURCES = "sources.json"


def write_sources(folder: Path, sources: Mapping[str, ProgramSource], base: Path) -> None:
    """By key. A replay, whose scenario lay in `base`, hands on where its own copies came from."""
    if sources:
        named = {key: one.spec for key, one in sources.items()} | _originals(sources, base)
        (folder / SOURCES).write_text(json.dumps(named, indent=2) + "\n")


def replay_note(scenario: Path, sources: Mapping[str, ProgramSource], verb: str = "run") -> str | None:
    saved = _saved(sources, scenario.parent)
    if not saved or scenario.name != SCENARIO:
        return None
    originals = {key: f"YOUR/{Path(one.path).name}:{one.function}" for key, one in saved.items()}
    originals |= _originals(sources, scenario.parent)
    command = [
        "ejnet",
        verb,
        str(scenario),
        *(word for pair in originals.items() for word in ("--set", "=".join(pair))),
    ]
    return (
        f"this runs the program as it was saved in {scenario.parent / PROGRAM}. "
        f"For the one that you have edited: {shlex.join(command)}"
    )


def _saved(sources: Mapping[str, ProgramSource], base: Path) -> dict[str, ProgramSource]:
    return {key: one for key, one in sources.items() if Path(one.path).is_relative_to(base.resolve() / PROGRAM)}


def _originals(sources: Mapping[str, ProgramSource], base: Path) -> dict[str, str]:
    """Of the saved ones that can still be found. A study keeps one file for all its runs."""
    for folder in base, base.resolve().parent.parent:
        with contextlib.suppress(OSError, msgspec.DecodeError):
            named = msgspec.json.decode((folder / SOURCES).read_bytes(), type=dict[str, str])
            files = {key: spec.rpartition(":")[0] for key, spec in named.items()}
            return {
                key: f"{files[key]}:{one.function}"
                for key, one in _saved(sources, base).items()
                if os.path.basename(files.get(key, "")) == Path(one.path).name and os.path.exists(files[key])
            }
    return {}
