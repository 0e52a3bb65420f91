"""The files of a node program, so that a saved scenario runs from anywhere."""

import ast
import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from ejnode.driver.program import Source


class Sources:
    """The program and the modules of its own that it names in an import statement, or is seen to import."""

    def __init__(self, program: Source) -> None:
        self._main = Path(program.path)
        self._function = program.function
        self._files: dict[Path, bytes] = {}
        self._keep(self._main, program.text.encode())

    def add(self, files: Iterable[str | Path]) -> bool:
        """Whether any was new."""
        before = len(self._files)
        for file in map(Path, files):
            if file not in self._files:
                with contextlib.suppress(OSError):  # a name that is no module of ours, or is on another host
                    self._keep(file, file.read_bytes())
        return len(self._files) > before

    def save(self, home: Path) -> str:
        """Lays the files out as they lie to each other, and gives the `app` that names the copy."""
        root = Path(os.path.commonpath([file.parent for file in self._files]))
        for file, content in self._files.items():
            copy = home / file.relative_to(root)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
        return f"{home.name}/{self._main.relative_to(root)}:{self._function}"

    def _keep(self, file: Path, content: bytes) -> None:
        self._files[file] = content
        with contextlib.suppress(SyntaxError, ValueError, RecursionError):  # loading it will say what is wrong
            self.add(self._named_in(file, ast.parse(content)))

    def _named_in(self, file: Path, tree: ast.AST) -> Iterator[Path]:
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    yield from _candidates(self._main.parent, alias.name)
            elif isinstance(node, ast.ImportFrom):
                folder = file.parents[min(node.level, len(file.parents)) - 1] if node.level else self._main.parent
                for alias in node.names:
                    yield from _candidates(folder, f"{node.module or ''}.{alias.name}".lstrip("."))


def _candidates(folder: Path, module: str) -> Iterator[Path]:
    if module.partition(".")[0] not in ("ejnode", "launcher"):
        for part in module.split("."):
            yield folder / f"{part}.py"
            folder /= part
            yield folder / "__init__.py"
