"""What the best router could have done with each message, by the faults in force when it was due.

What always holds:
- It reads only the fault timeline, and never says whether a message arrived.
- Its work is counted in steps of search, never in seconds, so that a run in virtual time repeats.
"""

import bisect
import functools
from collections.abc import Iterable, Sequence

from msgspec import Struct

from ejnode.maths.network import Network
from launcher.cluster.fault_state import End, FaultState
from launcher.experiments.scenarios.fault_timeline import Instant
from launcher.workers.traffic_records import ArrivalRecord, SendRecord

_STEPS_A_FRAME = 1
_STEPS_A_MESSAGE = 5
_STEPS_A_NODE = 15
_FREE_STEPS = 100_000
"""So many steps take about a fifth as long as a frame, a message, and the start of a node and of a run do."""
_REMEMBERED_PAIRS = 50_000


class Prospect(Struct, frozen=True, gc=False):
    """How a message stood when it was due."""

    eligible: bool
    shortest: int | None = None
    """For a broadcast, to the farthest live node, if it was joined to them all."""
    audience: int = 0
    reached: int = 0
    """For a broadcast: the other nodes that were live, and how many of those got the right bytes."""


_INELIGIBLE = Prospect(False)


class Ceiling:
    def __init__(self, network: Network, instants: Iterable[Instant], messages: int, frames: int) -> None:
        """How many messages and frames the run played sets how much searching it can afford."""
        steps = _FREE_STEPS + _STEPS_A_NODE * network.size + _STEPS_A_MESSAGE * messages + _STEPS_A_FRAME * frames
        self._paths = _Paths(network, steps)
        self._times: list[float] = []
        self._states = [FaultState(network)]
        for instant in instants:
            new, old = instant.state, self._states[-1]
            if (new.killed, new.frozen, new.cuts) != (old.killed, old.frozen, old.cuts):
                self._times.append(instant.at)
                self._states.append(new)
        self._survivors = functools.lru_cache(4)(lambda index: _Survivors(self._paths, self._states[index]))

    @property
    def too_costly(self) -> bool:
        """Whether the search was given up, after which no message has a `shortest`."""
        return self._paths.steps_left < 0

    def of_message(self, send: SendRecord) -> Prospect:
        survivors = self._when_due(send)
        if send.source in survivors.down or send.destination in survivors.down:
            return _INELIGIBLE
        return _eligible(survivors.shortest(send.source, send.destination))

    def of_broadcast(self, send: SendRecord, arrivals: Sequence[ArrivalRecord]) -> Prospect:
        survivors = self._when_due(send)
        if send.source in survivors.down:
            return _INELIGIBLE
        reached = {arrival.node for arrival in arrivals if arrival.intact} - survivors.down
        return Prospect(True, survivors.farthest(send.source), survivors.live - 1, len(reached))

    def _when_due(self, send: SendRecord) -> "_Survivors":
        return self._survivors(bisect.bisect_right(self._times, send.due + 5e-10))  # to the nearest nanosecond


@functools.cache
def _eligible(shortest: int | None) -> Prospect:
    return Prospect(True, shortest)


class _Paths:
    """The network with no faults, as seen from node 0, and the steps of search that are left."""

    def __init__(self, network: Network, steps: int) -> None:
        self.network = network
        self.steps_left = steps
        self.neighbours = functools.cache(network.neighbours)
        self.links_by_detour = functools.cache(self._links_by_detour)

    @functools.cached_property
    def distances(self) -> dict[int, int]:
        return FaultState(self.network).distances(0)

    def _links_by_detour(self, offset: int) -> list[list[tuple[int, int]]]:
        """The links that lead nearer to 0, no nearer, and farther, each with the offset that it leads to."""
        groups: list[list[tuple[int, int]]] = [[], [], []]
        for link, other in enumerate(self.neighbours(offset)):
            groups[self.distances[other] + 1 - self.distances[offset]].append((link, other))
        return groups


class _Survivors:
    """The live nodes and the uncut links of one fault state."""

    def __init__(self, paths: _Paths, state: FaultState) -> None:
        self.down = state.down
        self.live = state.network.size - len(self.down)
        self._paths, self._state = paths, state
        self._cuts: frozenset[End] = state.cuts
        self._pieces: dict[int, int] = {}
        """The nodes of each piece that a search has exhausted, with the node from which it began."""
        self._known: dict[tuple[int, int], int | None] = {}

    def shortest(self, source: int, destination: int) -> int | None:
        paths = self._paths
        if not (self.down or self._cuts):
            return paths.distances[paths.network.offset(destination, source)]
        if paths.steps_left < 0 or self._pieces.get(source) != self._pieces.get(destination):
            return None
        if (source, destination) not in self._known:
            if len(self._known) > _REMEMBERED_PAIRS:
                self._known.clear()
            self._known[source, destination] = self._search(source, destination)
        return self._known[source, destination]

    def farthest(self, source: int) -> int | None:
        if not (self.down or self._cuts):
            return self._paths.network.diameter
        if self._paths.steps_left < 0:
            return None
        if (source, source) not in self._known:
            distances = self._state.distances(source)
            self._paths.steps_left -= 2 * len(distances)
            self._known[source, source] = max(distances.values()) if 1 < len(distances) == self.live else None
        return self._known[source, source]

    def _search(self, source: int, destination: int) -> int | None:
        """A*, with the distance under no faults as its estimate. A node's longer links are tried only when needed."""
        paths, down, cuts = self._paths, self.down, self._cuts
        start = paths.network.offset(source, destination)
        length, seen, steps = paths.distances[start], {source}, 0
        # Each entry has a node, its offset from the destination, and which group of its links is next.
        now, later = [(source, start, 0)], []
        while now:
            node, offset, detour = now.pop()
            steps += 1
            if detour < 2:
                later.append((node, offset, detour + 1))
            around = paths.neighbours(node)
            for link, next_offset in paths.links_by_detour(offset)[detour]:
                if (other := around[link]) not in seen and other not in down and (node, link) not in cuts:
                    if other == destination:
                        paths.steps_left -= steps
                        return length
                    seen.add(other)
                    now.append((other, next_offset, 0))
            if not now:
                now, later, length = later, [], length + 1
        paths.steps_left -= steps
        self._pieces |= dict.fromkeys(seen, source)
        return None
