"""What each finished run was made from, and whether a study would still make it.

A run's folder says so itself, so that its name may change when the study grows.
"""

import contextlib
import functools
import hashlib
import os
import tomllib
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec

from ejnode.text_files import decode
from launcher.experiments.results.files import SUMMARY
from launcher.experiments.results.user_files import renamed
from launcher.experiments.scenarios.data_files import digest_of
from launcher.experiments.scenarios.variation import flattened
from launcher.experiments.studies.plan import Study
from launcher.experiments.studies.summary_file import STUDY, StudySummary
from launcher.experiments.studies.tables import RUN_FOLDERS

ORIGIN = "origin.json"
UNFINISHED = ".part"

_MOST_KEYS_NAMED = 5
_CHANGE_NO_RUN = ("name", "description", "chart", "time_limit", "repeat", "seed")


class Origin(msgspec.Struct):
    point: str
    """Its fingerprint."""
    seed: int
    files: dict[str, str]
    """The digest of each file of the user's that it read, by its path from the study's file."""
    python_path: str
    """Which decides where modules are found."""


def make_origin(study: Study, point: int, seed: int, digests: dict[str, str]) -> Origin:
    files = {os.path.relpath(path, study.base.resolve()): digest for path, digest in digests.items()}
    return Origin(study.fingerprints[point], seed, files, _python_path(study))


def read_origins(folder: Path) -> Iterator[tuple[Path, Origin | None]]:
    """Of the finished runs. An earlier release wrote none; one that a crash has damaged is passed over."""
    for run in sorted((folder / RUN_FOLDERS).glob("point-*")):
        if (run / SUMMARY).exists() and run.suffix != UNFINISHED:
            try:
                yield run, msgspec.json.decode((run / ORIGIN).read_bytes(), type=Origin)
            except FileNotFoundError:
                yield run, None
            except msgspec.DecodeError:
                continue


def what_changed(study: Study, folder: Path, earlier: StudySummary) -> str | None:
    """Why some finished run in the folder is no longer one of the study's, if that is so."""
    points, first = set(study.fingerprints), study.document.get("seed", earlier.seed)
    unchanged = functools.cache(lambda file, digest: has_digest(study.base.resolve() / file, digest))
    for _, origin in read_origins(folder):
        if origin is None or earlier.ejnet != version("ejnet"):
            return f"its runs were made by ejnet {earlier.ejnet}"
        if origin.point not in points:
            return _changed_keys(study, folder) or "the modules that its program names have changed"
        if not first <= origin.seed < first + study.repeat:
            return f"seed {origin.seed} is no longer one of its seeds"
        if file := next((file for file, digest in origin.files.items() if not unchanged(file, digest)), None):
            return f"{os.path.normpath(study.base / file)} has changed"
        if origin.python_path != _python_path(study):
            return "PYTHONPATH has changed"
    return None


def has_digest(path: Path, digest: str) -> bool:
    """A program's digest is that of its text, whatever its encoding and line ends."""
    with contextlib.suppress(OSError):
        return (
            digest_of(path) == digest
            or hashlib.sha256((decode(path.read_bytes()) or "\0").encode()).hexdigest() == digest
        )
    return False


def _python_path(study: Study) -> str:
    return os.environ.get("PYTHONPATH", "") if study.files.code else ""


def _changed_keys(study: Study, folder: Path) -> str | None:
    try:
        before = _by_key(tomllib.loads((folder / STUDY).read_text(encoding="utf-8")))
    except (OSError, ValueError):
        return f"its {STUDY} cannot be read"
    now = _by_key(renamed(study.as_document(), study.files.copies()))
    keys = [key for key in before | now if before.get(key) != now.get(key) and key.split(".")[0] not in _CHANGE_NO_RUN]
    grown = [k for k in keys if k.startswith("vary.") and all(v in now.get(k, ()) for v in before.get(k, [None]))]
    named = [key for key in keys if key not in grown][:_MOST_KEYS_NAMED]
    return f"{', '.join(named)} {'has' if len(named) == 1 else 'have'} changed" if named else None


def _by_key(document: dict[str, Any]) -> dict[str, Any]:
    numbered = {key: dict(enumerate(document.get(key, ()), 1)) for key in ("traffic", "fault", "case")}
    tables = {key: {str(number): table for number, table in each.items()} for key, each in numbered.items()}
    return {key: value for key, value in flattened(document | tables, lambda path, table: False) if value != {}}
