"""How long a copy can have been on its way, from what the links on its path were seen to hold frames for.

It bounds which faults can have met a message. It never says whether one arrived.
"""

import functools
import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ejnode.maths.network import opposite
from ejnode.maths.trees import Trees
from ejnode.protocol.send_options import SendOptions
from ejnode.protocol.tree_cache import shared_tree_cache
from launcher.workers.traffic_service import ShaperFigures


class TransitTimes(NamedTuple):
    """Times in the run, over all the paths that a message could take to one node."""

    earliest: float
    """Before this, no copy had reached its last link."""
    clear: float
    """By this, every copy had crossed its first link."""
    latest: float
    """By this, every copy that was going to arrive had done so."""
    answered: float
    """By this, every reply that was going to come had done so."""
    crowded: bool
    """Whether a link on the way ever turned a frame back, which only its source could then send again."""


@dataclass(frozen=True)
class HopTime:
    """What crossing a link takes, beyond what its shape adds."""

    shortest: float
    longest: float


class TransitEstimator:
    def __init__(self, trees: Trees, hop: HopTime, shapers: Iterable[ShaperFigures], most_routed_hops: int = 0) -> None:
        self._most_routed_hops = most_routed_hops
        self._trees = trees
        self._tree_cache = shared_tree_cache(trees.network.alpha, trees.name)
        self._hop = hop
        self._shapers = {(shaper.node, shaper.link): shaper for shaper in shapers}

    def __call__(self, options: SendOptions, source: int, node: int, first: float, last: float) -> TransitTimes:
        """For copies that left between the times `first` and `last`."""
        offset = self._trees.network.offset(node, source)
        if options.routed:
            return self._along_any_path(self._trees.network.distance(offset), first, last)
        numbers = [options.tree] if options.tree else list(self._trees.numbers)
        if options.mode == "single" and not options.tree:
            numbers = [routes[0].tree for routes in self._tree_cache.route_orders(offset)]
        earliest, clear, latest, answered, crowded = zip(
            *(self._along(tree, source, offset, first, last) for tree in numbers), strict=True
        )
        return TransitTimes(min(earliest), max(clear), max(latest), max(answered), any(crowded))

    @functools.cached_property
    def _worst_link(self) -> tuple[float, bool]:
        """The longest that any link took, and whether any turned a frame back."""
        held = [period.longest for shaper in self._shapers.values() for period in shaper.periods]
        return max(held, default=0.0) + self._hop.longest, any(shaper.refusals for shaper in self._shapers.values())

    def _along_any_path(self, distance: int, first: float, last: float) -> TransitTimes:
        """A router's path is not known, but none was longer than the longest that a node saw, and one more link."""
        (hop, crowded), hops = self._worst_link, max(distance, self._most_routed_hops + 1)
        earliest = first + (distance - 1) * self._hop.shortest
        return TransitTimes(earliest, last + hop, last + hops * hop, last + 2 * hops * hop, crowded)

    def _along(self, tree: int, source: int, offset: int, first: float, last: float) -> TransitTimes:
        runs = self._trees.runs(tree, offset)
        links = [link for link, steps in runs for _ in range(steps)]
        nodes = self._trees.network.walk(source, runs)
        out = list(zip(nodes[:-1], links, strict=True))
        back = list(zip(nodes[:0:-1], map(opposite, reversed(links)), strict=True))
        spans = list(itertools.accumulate(out + back, self._cross, initial=(first, last)))
        crowded = any(self._shapers[end].refusals for end in out if end in self._shapers)
        return TransitTimes(spans[len(out) - 1][0], spans[1][1], spans[len(out)][1], spans[-1][1], crowded)

    def _cross(self, span: tuple[float, float], end: tuple[int, int]) -> tuple[float, float]:
        """When a frame comes off a link that it entered at some time in the span."""
        first, last = span
        periods = self._shapers[end].periods if end in self._shapers else []
        shortest = next((period.shortest for period in periods if period.since <= first and last < period.until), 0.0)
        ends = [min(last, s.until) + s.longest for s in periods if s.since <= last and first <= s.until]
        return first + shortest + self._hop.shortest, max([last, *ends]) + self._hop.longest
