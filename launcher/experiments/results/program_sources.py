"""The files of a node program, so that a saved scenario runs from anywhere."""

import ast
import contextlib
import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from ejnode.programs.loading import ProgramSource

PROGRAM = "program"


class ProgramFiles:
    """Programs, and the modules of their own that they name in an import statement or are seen to import."""

    def __init__(self, programs: Iterable[ProgramSource]) -> None:
        self._programs = list(programs)
        self._files: dict[Path, bytes] = {}
        for program in self._programs:
            self._keep(Path(program.path), program.text.encode())

    @property
    def digest(self) -> str:
        return hashlib.sha256(
            b"".join(hashlib.sha256(content).digest() for content in self._files.values())
        ).hexdigest()

    def add(self, files: Iterable[str | Path]) -> bool:
        """Whether any was new."""
        before = len(self._files)
        for file in map(Path, files):
            if file not in self._files:
                with contextlib.suppress(OSError):  # a name that is no module of ours, or is on another host
                    self._keep(file, file.read_bytes())
        return len(self._files) > before

    def save(self, folder: Path) -> list[str]:
        """Lays the files out in program/ as they lie to each other, and gives the `app` that names each copy."""
        root = Path(os.path.commonpath([file.parent for file in self._files]))
        for file, content in self._files.items():
            copy = folder / PROGRAM / file.relative_to(root)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
        return [f"{PROGRAM}/{Path(p.path).relative_to(root)}:{p.function}" for p in self._programs]

    def _keep(self, file: Path, content: bytes) -> None:
        self._files[file] = content
        with contextlib.suppress(SyntaxError, ValueError, RecursionError):  # loading it will say what is wrong
            for program in self._programs:
                self.add(_named_in(file, ast.parse(content), Path(program.path).parent))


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
