import subprocess
import sys

import pytest

from ejnode.maths.trees import FAMILIES, Ist
from launcher.cli.main import main


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs `ejnet` in this process, which loads numba once for all tests."""

    def run(line):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["ejnet", *line.split()])
        with pytest.raises(SystemExit) as ending:
            main()
        return subprocess.CompletedProcess(line, ending.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def regraft(monkeypatch):
    """Registers the family `altered`: `ist`, with some nodes given another parent in tree 1."""

    def register(parents):
        class Altered(Ist):
            name = "altered"

            def parent(self, tree, offset):
                other = parents.get(self.network.address(offset)) if tree == 1 else None
                return super().parent(tree, offset) if other is None else self.network.node(other)

            def path(self, tree, root, node):
                return [*self.path(tree, root, self.parent(tree, node)), node] if node else [0]

        monkeypatch.setitem(FAMILIES, "altered", Altered)

    return register
