"""The result folder: making one without ever touching an earlier result, and the files that go in first."""

import contextlib
import itertools
import json
import re
import shutil
import sys
import time
from pathlib import Path

import tomli_w

from ejnode.driver.program import Source
from ejnode.errors import InputError
from launcher.scenarios.scenario import Scenario

SCENARIO, SUMMARY, MESSAGES, EVENTS, LINKS = (
    "scenario.toml",
    "summary.json",
    "messages.csv",
    "events.jsonl",
    "links.json",
)
SPOOL = "spool"
_PROGRAM = "program"


class ResultFolder:
    def __init__(self, scenario: Scenario, wanted: Path | None) -> None:
        try:
            self.path, self._is_new = (_fresh(scenario.name), True) if wanted is None else (wanted, _prepare(wanted))
            # Exclusive, so that of two runs given the same empty folder only one gets it.
            with (self.path / SCENARIO).open("xb") as file:
                tomli_w.dump(scenario.document | self._copy_program(scenario.program), file)
            (self.path / SPOOL).mkdir()
        except OSError as error:
            raise InputError(f"cannot make the result folder {error.filename}: {error.strerror}; use --out") from None

    def write_json(self, name: str, value: object, indent: int | None = None) -> None:
        (self.path / name).write_text(json.dumps(value, indent=indent, allow_nan=False) + "\n")

    def discard(self) -> None:
        """For a run that was refused before it began."""
        for name in SPOOL, _PROGRAM:
            shutil.rmtree(self.path / name, ignore_errors=True)
        for name in SCENARIO, EVENTS:
            (self.path / name).unlink(missing_ok=True)
        if self._is_new:
            self.path.rmdir()

    def _copy_program(self, program: Source | None) -> dict[str, str]:
        """With the modules beside it that it imports, so that the saved scenario runs from anywhere."""
        if program is None:
            return {}
        original, home = Path(program.path), self.path / _PROGRAM
        home.mkdir()
        for name, module in list(sys.modules.items()):
            beside = original.parent.joinpath(*name.split("."))
            file = Path(getattr(module, "__file__", None) or "")
            if file in (beside.parent / f"{beside.name}.py", beside / "__init__.py") and not _is_ours(name):
                copy = home / file.relative_to(original.parent)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)
        (home / original.name).write_text(program.text, encoding="utf-8")
        return {"app": f"{_PROGRAM}/{original.name}:{program.function}"}


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] in ("ejnode", "launcher")


def _prepare(path: Path) -> bool:
    """Whether the folder had to be made."""
    if not path.exists():
        path.mkdir(parents=True)
        return True
    if not path.is_dir() or any(path.iterdir()):
        raise InputError(f"{path} is already there, and results are never overwritten: give --out a new folder")
    return False


def _fresh(name: str) -> Path:
    stem = re.sub(r"[^\w]+", "-", name).strip("-")[:40] or "run"
    stem += time.strftime("-%Y%m%d-%H%M%S")
    Path("results").mkdir(exist_ok=True)
    for attempt in itertools.count(1):
        path = Path("results", stem if attempt == 1 else f"{stem}-{attempt}")
        with contextlib.suppress(FileExistsError):
            path.mkdir()
            break
    return path
