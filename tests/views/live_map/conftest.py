import json

import pytest

import launcher


class Watching:
    """A real cluster with its live map."""

    def __init__(self, shell, alpha, *options):
        self.alpha = alpha
        self.process = shell.start("up", alpha, "--watch", "--no-open", "--json", *options)
        self.url = json.loads(self.process.stdout.readline())["url"]
        self.net = launcher.connect()


@pytest.fixture
def watching(shell, monkeypatch):
    monkeypatch.setenv("EJNET_HOME", str(shell.home))
    return lambda *arguments: Watching(shell, *arguments)
