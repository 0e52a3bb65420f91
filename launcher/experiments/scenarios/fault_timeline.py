"""Reading the [[fault]] tables into the fault states that a run goes through.

What always holds:
- A timed fault is undone by working the state out again without it, so whatever overlaps it stays in force.
- A timed shape changes only the keys that it names, on top of the lasting shapes and of earlier timed ones.
  Only `heal` ends it early.
- An instant has one state: that which follows the last of its steps.
- A repeated fault with no `until` goes on past its plan for as long as the run asks. What came before is the same
  however long that is.
"""

import collections
import heapq
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, field

from msgspec.structs import replace

from ejnode.errors import InputError
from ejnode.maths.network import Network
from launcher.cluster.fault_state import (
    FaultState,
)
from launcher.experiments.scenarios.fault_targets import (
    TargetChooser,
    check_keys,
    depends_on_others,
    give_seeds,
    take_chosen,
)
from launcher.experiments.scenarios.faults_in_force import FaultsInForce, Occurrence
from launcher.experiments.scenarios.toml_file import FaultKeys, within
from launcher.notation import quantities

UNDO = "undo"
MAX_FAULTS = 2000

_MOST_OCCURRENCES = 100_000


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

    def one_by_one(self, until: float) -> list[FaultKeys]:
        """Faults that each come once, and together do as these do."""
        timeline, occurrences = FaultTimeline(self), dict[Occurrence, FaultKeys]()
        timeline.occurrences = occurrences
        collections.deque(self.instants(until, timeline), maxlen=0)
        return [occurrences[which] for which in sorted(occurrences)]

    def instants(self, until: float = -math.inf, timeline: "FaultTimeline | None" = None) -> Iterator[Instant]:
        """As planned, or as if the traffic went on `until` then."""
        timeline = timeline or FaultTimeline(self)
        while timeline.next_time <= until:
            if instant := timeline.take():
                yield instant
        yield from timeline.finish()


class FaultTimeline:
    """Works out the instants one by one. It writes what the seed chose into the tables, for the saved scenario."""

    def __init__(self, plan: FaultPlan) -> None:
        self.last_wanted = 0.0
        """The last start that is there for its own sake, and not to keep up with the traffic."""
        self.cut_short: str | None = None
        """Why some fault could not go on past its plan."""
        self.occurrences: dict[Occurrence, FaultKeys] | None = None
        """If given a dict, it gets each occurrence as a fault that comes once."""
        self._plan = plan
        self._moments: list[tuple[float, bool, Occurrence]] = []
        """A heap of the times at which a fault starts, or is undone."""
        self._planned: list[int] = []
        """How often each fault comes in any case."""
        self._room = _MOST_OCCURRENCES
        self._in_force = FaultsInForce(plan.network)
        self._begun: dict[Occurrence, FaultStep] = {}
        give_seeds(plan.tables)
        for index, keys in enumerate(plan.tables):
            with within(f"[[fault]] {index + 1}"):
                check_keys(keys, plan.network)
                count = _count_starts(keys, plan, self._room)
                if keys.duration is not None and _undone(keys, last := _start(keys, count - 1)) <= last:
                    raise InputError("duration cannot be 0: leave it out for a fault that stays")
            self._planned.append(count)
            if keys.random != 0 or keys.nodes or keys.links or keys.all:
                self._room -= count
                self.last_wanted = max(self.last_wanted, _start(keys, 0 if is_open_ended(keys) else count - 1))
                heapq.heappush(self._moments, (_start(keys, 0), True, (index, 0)))
        self._to_pin = depends_on_others(plan.tables)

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
            take_chosen(keys, again)
            chooser = TargetChooser(keys, self._in_force, rng, plan.spared)
            self._in_force.add(which, chooser.change(), lasts=keys.duration is None)
        step = FaultStep(chooser.action, chooser.nodes, chooser.links, chooser.detail)
        if index in self._to_pin and len(pinned := plan.tables[index].chosen or []) == again < self._planned[index]:
            pinned.append([*(keys.nodes or keys.links or ())])
            plan.tables[index].chosen = pinned
        if self.occurrences is not None:
            self.occurrences[which] = replace(keys, at=at, every=None, until=None, chosen=None)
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
