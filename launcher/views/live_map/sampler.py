"""Follows the cluster of one name through its lives, and samples its state for however many pages ask."""

import itertools
import os
import shlex
import threading
import time
from dataclasses import dataclass

import msgspec

from ejnode.errors import EmulatorError, InputError
from ejnode.maths.trees import Trees, make_trees
from launcher.control.handle import Handle, connect
from launcher.control.state_folder import DEFAULT_NAME

_FRESH = 0.15
_REST = 4
_LONGEST_REST = 0.4
"""A sample serves every page for _FRESH seconds, or _REST times as long as it took, up to this."""


@dataclass(frozen=True)
class WatchedCluster:
    cluster: Handle
    trees: Trees
    routers: list[str]
    life: str
    """Tells a page that this is no longer the cluster that it was made for."""

    def command(self, verb: str, *plain: str, **options: object) -> str:
        """What to type for the same effect. An option that is True is a flag, and one that is None is left out."""
        words = ["ejnet", verb]
        options = {"name": None if self.cluster.name == DEFAULT_NAME else self.cluster.name} | options
        flags = [
            word
            for option, value in options.items()
            if value is not None
            for word in ([f"--{option}"] if value is True else [f"--{option}", str(value)])
        ]
        if any(word.startswith("-") and word not in self.cluster.nodes for word in plain):
            return shlex.join([*words, *flags, "--", *plain])
        return shlex.join([*words, *plain, *flags])


class Sampler:
    def __init__(self, name: str) -> None:
        self.name = name
        self._lock = threading.Lock()
        self._watched: WatchedCluster | None = None
        self._sample, self._stale_at = b"", 0.0

    def latest(self) -> WatchedCluster | None:
        """The cluster that is up, or else the last that was."""
        self.sample()
        return self._watched

    def running(self) -> WatchedCluster:
        if watched := self._watched or self.latest():
            return watched
        raise InputError(f"the cluster {self.name} is down: start another")

    def sample(self) -> bytes:
        with self._lock:
            if (began := time.monotonic()) >= self._stale_at:
                self._sample = msgspec.json.encode(self._observe())
                ended = time.monotonic()
                self._stale_at = ended + max(_FRESH, min(_LONGEST_REST, _REST * (ended - began)))
            return self._sample

    def expire(self) -> None:
        with self._lock:  # a sample that is being taken may be from before the change
            self._stale_at = 0.0

    def _observe(self) -> dict[str, object]:
        try:
            watched = self._watched
            if watched is None or not watched.cluster.is_up():
                cluster = connect(self.name)
                status = cluster.status()
                trees, routers = make_trees(cluster.alpha, status["trees"]), status.get("routers", [])
                watched = self._watched = WatchedCluster(cluster, trees, routers, os.urandom(8).hex())
            status, load = watched.cluster.status(), watched.cluster.load()
        except (InputError, EmulatorError) as error:
            up = self._watched is not None and self._watched.cluster.is_up()
            return {"condition": "stuck" if up else "down", "why": str(error)}
        return {
            "condition": "up",
            "life": watched.life,
            "at": time.monotonic(),
            **{key: status[key] for key in ("nodes", "links")},
            "faults": status["faults"] | {"raised": status.get("raised", [])},
            "tunnels": status.get("tunnels", []),
            "frames": list(itertools.chain.from_iterable(load.values())),
        }
