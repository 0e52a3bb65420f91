"""Reading the [[fault]] tables into the fault states that a run goes through.

What always holds:
- A timed fault is undone by working the state out again without it, so whatever overlaps it stays in force.
- A timed shape changes only the keys that it names, on top of the lasting shapes and of earlier timed ones.
  Only `heal` ends it early.
- An instant has one state: that which follows the last of its steps.
- A repeated fault with no `until` goes on past its plan for as long as the run asks. What came before is the same
  however long that is.
"""

import functools
import heapq
import itertools
import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import asdict, replace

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
from launcher.experiments.scenarios.toml_file import FaultKeys, within
from launcher.notation import quantities
from launcher.notation.shapes import SHAPE_KEYS, read_shape, spell_shape

UNDO = "undo"
MAX_FAULTS = 2000

_MOST_OCCURRENCES = 100_000

_AT_RANDOM = "random", "clustered", "seed"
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

Occurrence = tuple[int, int]
"""A fault's place in the file, and how often it has come before."""
Change = Callable[[FaultState], FaultState]


@dataclass(frozen=True)
class FaultStep:
    action: str
    nodes: list[str] = field(default_factory=list)
    links: list[list[str]] = field(default_factory=list)
    detail: str = ""


@dataclass(frozen=True)
class Instant:
    at: float
    steps: list[FaultStep]
    state: FaultState
    """Everything that is in force from then on."""

    @property
    def only_undoes(self) -> bool:
        return all(step.action == UNDO for step in self.steps)


@dataclass
class _TimedShape:
    ends: frozenset[End] | None
    changes: dict[str, Any]
    healed: set[End] = field(default_factory=set)


class _FaultsInForce:
    """The faults that have begun and are not undone."""

    def __init__(self, network: Network) -> None:
        self._settled = FaultState(network)
        """What the lasting faults before the oldest timed one have made."""
        self._changes: dict[Occurrence, tuple[Change, bool]] = {}
        """The others in order, each with whether it lasts."""
        self._timed_shapes: dict[Occurrence, _TimedShape] = {}
        self.beneath = self._settled
        """The state without the timed shapes."""

    @property
    def state(self) -> FaultState:
        state = self.beneath
        for timed in self._timed_shapes.values():
            state = state.adjust(timed.ends, timed.changes, timed.healed)
        return state

    def add(self, which: Occurrence, change: Change | _TimedShape, lasts: bool) -> None:
        if isinstance(change, _TimedShape):
            self._timed_shapes[which] = change
        else:
            self._changes[which] = change, lasts
            self.beneath = change(self.beneath)

    def heal(self, links: list[End] | None) -> None:
        if links is None:
            self._timed_shapes.clear()
        for timed in self._timed_shapes.values():
            timed.healed |= self.beneath.ends(links or ())

    def undo(self, which: Occurrence) -> None:
        self._timed_shapes.pop(which, None)
        if self._changes.pop(which, None):
            for settled, _ in list(itertools.takewhile(lambda entry: entry[1][1], self._changes.items())):
                self._settled = self._changes.pop(settled)[0](self._settled)
            self.beneath = functools.reduce(lambda f, entry: entry[0](f), self._changes.values(), self._settled)


@dataclass(frozen=True)
class FaultPlan:
    tables: list[FaultKeys]
    network: Network
    seed: int
    spared: set[int]
    """The nodes that random faults avoid."""
    end: float | None
    """A repeated fault with no `until` goes on at least until then."""
    may_run_longer: bool
    """Whether some traffic sends until a time that cannot be known beforehand."""

    def instants(self, until: float = -math.inf) -> Iterator[Instant]:
        """As planned, or as if the traffic went on `until` then."""
        timeline = FaultTimeline(self)
        while timeline.next_time <= until:
            if instant := timeline.take():
                yield instant
        yield from timeline.finish()


class FaultTimeline:
    """Works out the instants one by one. It writes what the seed chose into the tables of faults that come once."""

    def __init__(self, plan: FaultPlan) -> None:
        self.last_wanted = 0.0
        """The last start that is there for its own sake, and not to keep up with the traffic."""
        self.cut_short: str | None = None
        """Why some fault could not go on past its plan."""
        self._plan = plan
        self._moments: list[tuple[float, bool, Occurrence]] = []
        """A heap of the times at which a fault starts, or is undone."""
        self._planned: list[int] = []
        """How often each fault comes in any case."""
        self._room = _MOST_OCCURRENCES
        self._in_force = _FaultsInForce(plan.network)
        self._begun: dict[Occurrence, FaultStep] = {}
        _give_seeds(plan.tables)
        for index, keys in enumerate(plan.tables):
            with within(f"[[fault]] {index + 1}"):
                _check_keys(keys, plan.network)
                count = _count_starts(keys, plan, self._room)
                if keys.duration is not None and _undone(keys, last := _start(keys, count - 1)) <= last:
                    raise InputError("duration cannot be 0: leave it out for a fault that stays")
            self._planned.append(count)
            if keys.random != 0 or keys.nodes or keys.links or keys.all:
                self._room -= count
                self.last_wanted = max(self.last_wanted, _start(keys, 0 if is_open_ended(keys) else count - 1))
                heapq.heappush(self._moments, (_start(keys, 0), True, (index, 0)))

    @property
    def next_time(self) -> float:
        return self._moments[0][0] if self._moments else math.inf

    def take(self, go_on: bool = True) -> Instant | None:
        """What happens at `next_time`, if anything. Unless it is to `go_on`, no fault starts beyond the plan."""
        at, steps = self.next_time, []
        while self.next_time == at:
            _, starts, which = heapq.heappop(self._moments)
            if not starts:
                self._in_force.undo(which)
                step = self._begun.pop(which)
                steps.append(FaultStep(UNDO, step.nodes, step.links, step.action))
            elif which[1] < self._planned[which[0]]:
                steps.append(self._begin(at, which))
            elif go_on:
                steps += self._begin_beyond_plan(at, which)
        return Instant(at, steps, self._in_force.state) if steps else None

    def finish(self) -> Iterator[Instant]:
        """The rest of the plan."""
        while self._moments:
            if instant := self.take(go_on=False):
                yield instant

    def _begin(self, at: float, which: Occurrence) -> FaultStep:
        (index, again), plan = which, self._plan
        keys = plan.tables[index] if plan.tables[index].every is None else replace(plan.tables[index])
        with within(f"[[fault]] {index + 1}" + f", at {at:g} s" * bool(again)):
            rng = random.Random(f"{plan.seed} fault {(keys.seed or 0) - 1}" + f" {again}" * bool(again))
            chooser = _TargetChooser(keys, self._in_force, rng, plan.spared)
            self._in_force.add(which, chooser.change(), lasts=keys.duration is None)
        step = FaultStep(chooser.action, chooser.nodes, chooser.links, chooser.detail)
        if keys.duration is not None:
            self._begun[which] = step
            heapq.heappush(self._moments, (_undone(keys, at), False, which))
        if again + 1 < self._planned[index] or is_open_ended(keys):
            heapq.heappush(self._moments, (_start(keys, again + 1), True, (index, again + 1)))
        return step

    def _begin_beyond_plan(self, at: float, which: Occurrence) -> list[FaultStep]:
        """It is too late to refuse the scenario, so a fault that cannot come again just ends."""
        self._room -= 1
        try:
            if self._room < 0:
                raise InputError(f"at {at:g} s it reached the limit of {_MOST_OCCURRENCES:,} faults in all")
            return [self._begin(at, which)]
        except InputError as error:
            self.cut_short = f"a repeated fault stopped before every message had its outcome: {error}"
            return []


def is_open_ended(keys: FaultKeys) -> bool:
    return keys.every is not None and keys.until is None


def _start(keys: FaultKeys, again: int) -> float:
    return round(quantities.seconds(keys.at or 0, "at") + again * quantities.seconds(keys.every or 0, "every"), 9)


def _undone(keys: FaultKeys, start: float) -> float:
    return round(start + quantities.seconds(keys.duration or 0, "duration"), 9)


def _count_starts(keys: FaultKeys, plan: FaultPlan, room: int) -> int:
    at = quantities.seconds(keys.at or 0, "at")
    if keys.every is None:
        if keys.until is not None:
            raise InputError("until ends a repeated fault: add every = 1, or use duration to undo this one")
        return 1
    every = quantities.seconds(keys.every, "every")
    until = plan.end if keys.until is None else quantities.seconds(keys.until, "until")
    if keys.until is None and plan.may_run_longer:
        until = max(until or 0, at + (every or 1))
    if until is None:
        raise InputError("it would repeat for ever, as the run has no set length: add until = 10")
    if until <= at:
        raise InputError(f"it would never happen, as it starts at {at:g} s and ends at {until:g} s: change at or until")
    if every < 1e-9 or (until - at) / every > room:
        raise InputError(f"the limit is {_MOST_OCCURRENCES:,} faults in all: give a longer every, or an earlier until")
    return max(1, math.ceil(round((until - at) / every, 6)))


def _check_keys(keys: FaultKeys, network: Network) -> None:
    """Also makes a share a number."""
    if keys.action is None:
        raise InputError(f"it has no action: add one of {', '.join(_KEYS)}")
    keys.action = choose("action", keys.action, _KEYS)
    for key, value in asdict(keys).items():
        if value is not None and key not in {"at", "action", "every", "until", *_KEYS[keys.action]}:
            raise InputError(
                f"{key} does not apply to {keys.action}, which takes {', '.join(sorted(_KEYS[keys.action]))}"
            )
    if keys.random is not None:
        keys.random = read_count(keys.random, network.size if "nodes" in _KEYS[keys.action] else network.link_count)
    elif keys.clustered or keys.seed is not None:
        raise InputError('clustered and seed are for a random choice: add random = 5, or random = "10%"')


def _give_seeds(tables: list[FaultKeys]) -> None:
    """A random fault with no seed takes its place in the file, counted from 1, unless another fault has that seed."""
    taken = {keys.seed for keys in tables}
    spare = (seed for seed in itertools.count(len(tables) + 1) if seed not in taken)
    for place, keys in enumerate(tables, 1):
        if keys.random and keys.seed is None:
            keys.seed = next(spare) if place in taken else place


class _TargetChooser:
    """Works out what one fault touches."""

    def __init__(self, keys: FaultKeys, in_force: _FaultsInForce, rng: random.Random, spared: set[int]) -> None:
        assert keys.action is not None
        self.action = keys.action
        self.nodes: list[str] = []
        self.links: list[list[str]] = []
        self.detail = ""
        self._keys, self._state, self._rng, self._spared = keys, in_force.beneath, rng, spared
        self._in_force = in_force
        self._network = self._state.network

    def change(self) -> Change | _TimedShape:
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

    def _on_links(self, links: list[End] | None) -> Change | _TimedShape:
        keys = self._keys
        if self.action == "shape":
            if keys.one_way and links is None:
                raise InputError('one_way needs links, like links = [["0", "1"]]')
            given = read_shape(asdict(keys))
            self.detail = spell_shape(given, zeros=keys.duration is not None)
            if keys.duration is not None:
                return _TimedShape(None if links is None else self._state.ends(links, bool(keys.one_way)), given)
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
