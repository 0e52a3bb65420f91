"""The user's code, inputs and traces, saved so that a scenario runs from anywhere."""

import ast
import contextlib
import hashlib
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ejnode.programs.loading import ProgramSource
from launcher.experiments.scenarios.data_files import DataFile
from launcher.experiments.scenarios.scenario import Scenario
from launcher.experiments.scenarios.toml_file import plain_key

PROGRAM, TRACES = "program", "traces"

FileName = tuple[str, str]
"""The key that names a file, without any table's number, and the value that it has."""


class UserFiles:
    """With each program go the modules of the user's that it names in an import statement, or is seen to load."""

    def __init__(self, scenarios: Iterable[Scenario] = ()) -> None:
        self._programs: dict[FileName, ProgramSource] = {}
        self._inputs: dict[str, DataFile] = {}
        self._traces: dict[str, DataFile] = {}
        self._files: dict[Path, bytes] = {}
        for scenario in scenarios:
            self.include(scenario)

    @property
    def code(self) -> list[Path]:
        return list(self._files)

    @property
    def sources(self) -> dict[str, ProgramSource]:
        """By key. Of a key that has several values, it is the last."""
        return {key: source for (key, _), source in self._programs.items()}

    @property
    def inputs(self) -> list[Path]:
        return [file.path for file in self._inputs.values()]

    @property
    def digests(self) -> dict[str, str]:
        """By path."""
        code = {str(file): hashlib.sha256(content).hexdigest() for file, content in self._files.items()}
        return code | {str(file.path): file.digest for file in (*self._inputs.values(), *self._traces.values())}

    def include(self, scenario: Scenario) -> None:
        self._inputs |= scenario.inputs
        self._traces |= scenario.traces
        for key, source in scenario.sources.items():
            name = key, written(scenario.document, key)
            if name not in self._programs:
                self._programs[name] = source
                self._keep(Path(source.path), source.text.encode())

    def add(self, files: Iterable[str | Path]) -> bool:
        """Takes modules, and tells whether any was new."""
        before = len(self._files)
        for file in map(Path, files):
            if file not in self._files:
                with contextlib.suppress(OSError):  # a name that is no module of ours, or is on another host
                    self._keep(file, file.read_bytes())
        return len(self._files) > before

    def layout(self) -> dict[Path, str]:
        """Where each file's copy goes. In program/ they lie to each other as they did."""
        places = {file: self._beside_program(file) or file for file in self._files}
        places |= {file.path: file.path for file in self._inputs.values()}
        root = Path(os.path.commonpath([place.parent for place in places.values()] or [Path()]))
        traces = {file.path: f"{TRACES}/{file.digest[:8]}/{file.path.name}" for file in self._traces.values()}
        return traces | {file: f"{PROGRAM}/{place.relative_to(root)}" for file, place in places.items()}

    def copies(self) -> dict[FileName, str]:
        """What a saved scenario calls each file that it names."""
        layout = self.layout()
        copies = {name: f"{layout[Path(one.path)]}:{one.function}" for name, one in self._programs.items()}
        copies |= {("inputs", name): layout[file.path] for name, file in self._inputs.items()}
        return copies | {("traffic.file", name): layout[file.path] for name, file in self._traces.items()}

    def save(self, folder: Path) -> None:
        layout = self.layout()
        for file, content in self._files.items():
            (folder / layout[file]).parent.mkdir(parents=True, exist_ok=True)
            (folder / layout[file]).write_bytes(content)
        for data in *self._inputs.values(), *self._traces.values():
            data.copy_to(folder / layout[data.path])

    def _beside_program(self, file: Path) -> Path | None:
        """A module must move there if its folder is found by PYTHONPATH, or by anything but a program's own place."""
        homes = [Path(program.path).parent for program in self._programs.values()]
        given = {Path(entry).resolve() for entry in os.environ.get("PYTHONPATH", "").split(os.pathsep) if entry}
        on_path = {Path(entry).resolve() for entry in sys.path} - {above for home in homes for above in home.parents}
        roots = (folder for folder in file.parents if folder in {*homes, *given, *on_path})
        root = next(roots, None) or next(folder for folder in file.parents if not (folder / "__init__.py").exists())
        relative = any(b"__file__" in content for content in self._files.values())
        place = homes[0] / file.relative_to(root)
        return place if root not in homes and (root in given or not relative) and place not in self._files else None

    def _keep(self, file: Path, content: bytes) -> None:
        self._files[file] = content
        with contextlib.suppress(SyntaxError, ValueError, RecursionError):  # loading it will say what is wrong
            for home in dict.fromkeys([*(Path(one.path).parent for one in self._programs.values()), file.parent]):
                self.add(_named_in(file, ast.parse(content), home))


def written(document: dict[str, Any], path: str) -> Any:
    """The value of a key like expect.check, if it has one."""
    value: Any = document
    for key in path.split("."):
        value = next((inner for name, inner in (value or {}).items() if plain_key(name) == plain_key(key)), None)
    return value


def renamed(value: Any, copies: Mapping[FileName, str], path: str = "") -> Any:
    """A document, or overrides, with each name of a user's file changed to that of its copy."""
    if isinstance(value, dict):
        return {key: renamed(inner, copies, f"{path}.{key}") for key, inner in value.items()}
    if isinstance(value, list):
        return [renamed(inner, copies, path) for inner in value]
    key = re.sub(r"^\.(vary\.|case\.)?|\.\d+(?=\.)", "", plain_key(path))
    return next((copy for (own, name), copy in copies.items() if (plain_key(own), name) == (key, value)), value)


def _named_in(file: Path, tree: ast.AST, home: Path) -> Iterator[Path]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _candidates(home, alias.name)
        elif isinstance(node, ast.ImportFrom):
            folder = file.parents[min(node.level, len(file.parents)) - 1] if node.level else home
            for alias in node.names:
                yield from _candidates(folder, f"{node.module or ''}.{alias.name}".lstrip("."))


def _candidates(folder: Path, module: str) -> Iterator[Path]:
    if module.partition(".")[0] not in ("ejnode", "launcher"):
        for part in module.split("."):
            yield folder / f"{part}.py"
            folder /= part
            yield folder / "__init__.py"
