"""Reading the [[fault]] tables into the fault states that a run goes through.

A timed fault is undone by working the state out again without it, so whatever overlaps it stays in force.
"""

import functools
import random
from collections.abc import Callable
from dataclasses import dataclass, field

from msgspec.structs import asdict

from ejnode.errors import InputError, choose
from ejnode.maths.network import Network
from launcher import quantities
from launcher.cluster import regions
from launcher.cluster.faults import (
    NODE_FAULTS,
    End,
    Faults,
    border,
    make_shape,
    pick,
    read_link,
    spell_link,
    spell_shape,
)
from launcher.scenarios.document import FaultKeys, within

UNDO = "undo"
MAX_FAULTS = 2000

_ON_NODES = {"nodes", "random", "duration"}
_ON_LINKS = {"links", "random", "duration"}
_KEYS = {
    **dict.fromkeys(NODE_FAULTS, _ON_NODES | {"all"}),
    "revive": {"nodes", "random", "all"},
    "cut": _ON_LINKS,
    "partition": _ON_NODES,
    "shape": _ON_LINKS | {"all", "delay", "jitter", "loss", "rate", "one_way"},
    "heal": {"links", "all"},
}

Change = Callable[[Faults], Faults]


@dataclass(frozen=True)
class Step:
    at: float
    action: str
    state: Faults
    """Everything that is in force after this step."""
    nodes: list[str] = field(default_factory=list)
    links: list[list[str]] = field(default_factory=list)
    detail: str = ""


def read_timeline(tables: list[FaultKeys], network: Network, seed: int, spared: set[int]) -> list[Step]:
    """Also writes what the seed chose into the tables. Random faults avoid the `spared` nodes."""
    moments = []
    for index, keys in enumerate(tables):
        with within(f"[[fault]] {index + 1}"):
            moments += [(at, starts, index) for at, starts in _times(keys)]
    steps: list[Step] = []
    active: dict[int, tuple[Change, Step]] = {}
    state = Faults(network)
    for at, starts, index in sorted(moments):
        if starts:
            with within(f"[[fault]] {index + 1}"):
                chooser = _Chooser(tables[index], state, random.Random(f"{seed} fault {index}"), spared)
                change = chooser.change()
            state = change(state)
            step = Step(at, chooser.action, state, chooser.nodes, chooser.links, chooser.detail)
            active[index] = change, step
        else:
            _, began = active.pop(index)
            state = functools.reduce(lambda faults, entry: entry[0](faults), active.values(), Faults(network))
            step = Step(at, UNDO, state, began.nodes, began.links, began.action)
        steps.append(step)
    return steps


def _times(keys: FaultKeys) -> list[tuple[float, bool]]:
    """When the fault starts, and when it is undone if it is."""
    if keys.action is None:
        raise InputError(f"it has no action: add one of {', '.join(_KEYS)}")
    keys.action = choose("action", keys.action, _KEYS)
    for key, value in asdict(keys).items():
        if value is not None and key not in {"at", "action", *_KEYS[keys.action]}:
            raise InputError(
                f"{key} does not apply to {keys.action}, which takes {', '.join(sorted(_KEYS[keys.action]))}"
            )
    at = quantities.seconds(keys.at or 0, "at")
    if keys.duration is None:
        return [(at, True)]
    until = round(at + quantities.seconds(keys.duration, "duration"), 9)
    if until <= at:
        raise InputError("duration cannot be 0: leave it out for a fault that stays")
    return [(at, True), (until, False)]


class _Chooser:
    """Works out what one fault touches."""

    def __init__(self, keys: FaultKeys, state: Faults, rng: random.Random, spared: set[int]) -> None:
        assert keys.action is not None
        self.action = keys.action
        self.nodes: list[str] = []
        self.links: list[list[str]] = []
        self.detail = ""
        self._keys, self._state, self._rng, self._spared = keys, state, rng, spared
        self._network = state.network

    def change(self) -> Change:
        keys, action = self._keys, self.action
        targets = [key for key in ("nodes", "links", "random") if getattr(keys, key) is not None]
        if len(targets) + bool(keys.all) > 1:
            raise InputError(f"{' and '.join(targets + ['all'] * bool(keys.all))} each say what it touches: keep one")
        if keys.nodes == [] or keys.links == []:
            raise InputError(f"{targets[0]} is empty: name some, or remove the fault")
        if not targets and not keys.all and (action in (*NODE_FAULTS, "cut") or keys.all is False):
            example = 'links = [["0", "1"]]' if "links" in _KEYS[action] else 'nodes = ["1", "rho"]'
            raise InputError(f"{action} does not say what it touches: add {example}")
        if action == "partition":
            return functools.partial(Faults.cut, links=self._partition())
        if "nodes" in _KEYS[action]:
            nodes = self._nodes() if targets else list(range(self._network.size))
            return (lambda f: f.revive(nodes)) if action == "revive" else (lambda f: f.strike(action, nodes))
        return self._on_links(self._links() if targets else None)

    def _on_links(self, links: list[End] | None) -> Change:
        keys = self._keys
        if self.action == "shape":
            if keys.one_way and links is None:
                raise InputError('one_way needs links, like links = [["0", "1"]]')
            shape = make_shape(keys.delay, keys.jitter, keys.loss, keys.rate)
            self.detail = spell_shape(shape)
            return lambda faults: faults.shape(links, shape, bool(keys.one_way))
        if links is None:
            return lambda faults: Faults(faults.network)
        return functools.partial(Faults.cut if self.action == "cut" else Faults.heal, links=links)

    def _partition(self) -> list[End]:
        named = self._keys.nodes or self._keys.random is not None
        links = border(self._network, self._nodes() if named else regions.split(self._network, 2)[0])
        self.links = [spell_link(self._network, link) for link in links]
        return links

    def _nodes(self) -> list[int]:
        keys = self._keys
        with within("nodes" if keys.random is None else "random"):
            if keys.random is None:
                nodes = [self._network.node(address) for address in keys.nodes or ()]
            else:
                spared = () if self.action == "revive" else self._spared
                candidates = [node for node in self._state.candidates(self.action) if node not in spared]
                nodes = pick(candidates, keys.random, self._rng, "nodes")
        self.nodes = [self._network.address(node) for node in nodes]
        keys.nodes, keys.random = list(self.nodes), None
        return nodes

    def _links(self) -> list[End]:
        keys = self._keys
        with within("links" if keys.random is None else "random"):
            if keys.random is None:
                links = [read_link(self._network, a, b) for a, b in keys.links or ()]
            else:
                links = pick(self._state.uncut_links(), keys.random, self._rng, "links")
        self.links = [spell_link(self._network, link) for link in links]
        keys.links, keys.random = [(a, b) for a, b in self.links], None
        return links
