"""One [[fault]] table: the keys that it may have, and the nodes or links that it touches."""

import functools
import itertools
import random
from collections import Counter

from msgspec.structs import asdict

from ejnode.errors import InputError, choose
from ejnode.maths.network import Network
from ejnode.protocol.link_shaping import Shape
from launcher.cluster import regions
from launcher.cluster.fault_state import (
    NODE_FAULTS,
    End,
    FaultState,
    border,
    read_link,
    spell_link,
)
from launcher.cluster.random_targets import either_way, pick_links, pick_nodes, read_count
from launcher.experiments.scenarios.faults_in_force import Change, FaultsInForce, TimedShape
from launcher.experiments.scenarios.toml_file import FaultKeys, within
from launcher.notation.shapes import SHAPE_KEYS, read_shape, spell_shape

_AT_RANDOM = "random", "clustered", "seed", "chosen"
_ON_NODES = {"nodes", "duration", *_AT_RANDOM}
_ON_LINKS = {"links", "duration", *_AT_RANDOM}
_KEYS = {
    **dict.fromkeys(NODE_FAULTS, _ON_NODES | {"all"}),
    "revive": {"nodes", "all", *_AT_RANDOM},
    "cut": _ON_LINKS,
    "partition": _ON_NODES,
    "shape": _ON_LINKS | {"all", "one_way", *SHAPE_KEYS},
    "heal": {"links", "all"},
}


def check_keys(keys: FaultKeys, network: Network) -> None:
    """Also makes a share a number."""
    if keys.action is None:
        raise InputError(f"it has no action: add one of {', '.join(_KEYS)}")
    keys.action = choose("action", keys.action, _KEYS)
    for key, value in asdict(keys).items():
        if value is not None and key not in {"at", "action", "every", "until", *_KEYS[keys.action]}:
            raise InputError(
                f"{key} does not apply to {keys.action}, which takes {', '.join(sorted(_KEYS[keys.action]))}"
            )
    if keys.chosen is not None and (keys.random is None or keys.every is None):
        raise InputError("chosen is for a random fault that repeats: use nodes or links")
    if keys.random is not None:
        keys.random = read_count(keys.random, network.size if "nodes" in _KEYS[keys.action] else network.link_count)
    elif keys.clustered or keys.seed is not None:
        raise InputError('clustered and seed are for a random choice: add random = 5, or random = "10%"')


def depends_on_others(tables: list[FaultKeys]) -> set[int]:
    """The places of the repeated random faults whose candidates another fault may change."""
    counts = Counter(keys.action for keys in tables)
    return {
        place
        for place, keys in enumerate(tables)
        if keys.random and keys.every is not None
        if sum(counts[action] - (action == keys.action) for action in _changers(keys))
    }


def _changers(keys: FaultKeys) -> set[str]:
    if "links" in _KEYS[keys.action or ""]:
        return {"cut", "partition", "heal"}
    return {"kill", "revive", "heal", *(NODE_FAULTS if keys.action == "revive" else NODE_FAULTS.keys() & {keys.action})}


def take_chosen(keys: FaultKeys, again: int) -> None:
    """Puts the targets that were saved for this occurrence in the place of a random choice."""
    if keys.chosen and again < len(keys.chosen):
        targets, on_links = keys.chosen[again], "links" in _KEYS[keys.action or ""]
        if len(targets) != keys.random or any(isinstance(one, tuple) != on_links for one in targets):
            raise InputError(f"chosen does not have the {keys.random} that random asks for: remove chosen to draw anew")
        setattr(keys, "links" if on_links else "nodes", targets)
        keys.random = keys.clustered = keys.seed = None


def give_seeds(tables: list[FaultKeys]) -> None:
    """A random fault with no seed takes its place in the file, counted from 1, unless another fault has that seed."""
    taken = {keys.seed for keys in tables}
    spare = (seed for seed in itertools.count(len(tables) + 1) if seed not in taken)
    for place, keys in enumerate(tables, 1):
        if keys.random and keys.seed is None:
            keys.seed = next(spare) if place in taken else place


class TargetChooser:
    """Works out what one fault touches."""

    def __init__(self, keys: FaultKeys, in_force: FaultsInForce, rng: random.Random, spared: set[int]) -> None:
        assert keys.action is not None
        self.action = keys.action
        self.nodes: list[str] = []
        self.links: list[list[str]] = []
        self.detail = ""
        self._keys, self._state, self._rng, self._spared = keys, in_force.beneath, rng, spared
        self._in_force = in_force
        self._network = self._state.network

    def change(self) -> Change | TimedShape:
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
            return functools.partial(FaultState.cut, links=self._partition())
        if "nodes" in _KEYS[action]:
            nodes = self._nodes() if targets else list(range(self._network.size))
            return (lambda f: f.revive(nodes)) if action == "revive" else (lambda f: f.add(action, nodes))
        return self._on_links(self._links() if targets else None)

    def _on_links(self, links: list[End] | None) -> Change | TimedShape:
        keys = self._keys
        if self.action == "shape":
            if keys.one_way and links is None:
                raise InputError('one_way needs links, like links = [["0", "1"]]')
            given = read_shape(asdict(keys))
            self.detail = spell_shape(given, zeros=keys.duration is not None)
            if keys.duration is not None:
                return TimedShape(None if links is None else self._state.ends(links, bool(keys.one_way)), given)
            return lambda faults: faults.shape(links, Shape(**given), bool(keys.one_way))
        if self.action == "heal":
            self._in_force.heal(links)
        if links is None:
            return lambda faults: FaultState(faults.network)
        return functools.partial(FaultState.cut if self.action == "cut" else FaultState.heal, links=links)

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
                nodes = pick_nodes(self._network, candidates, keys.random, bool(keys.clustered), self._rng)
        self.nodes = [self._network.address(node) for node in nodes]
        keys.nodes, keys.random, keys.clustered, keys.seed = list(self.nodes), None, None, None
        return nodes

    def _links(self) -> list[End]:
        keys = self._keys
        with within("links" if keys.random is None else "random"):
            if keys.random is None:
                links = [read_link(self._network, a, b) for a, b in keys.links or ()]
            else:
                links = pick_links(
                    self._network, self._state.uncut_links(), keys.random, bool(keys.clustered), self._rng
                )
                links = either_way(self._network, links, self._rng) if keys.one_way else links
        self.links = [spell_link(self._network, link) for link in links]
        keys.links, keys.random, keys.clustered, keys.seed = [(a, b) for a, b in self.links], None, None, None
        return links
