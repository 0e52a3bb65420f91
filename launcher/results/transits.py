"""How long a copy can have been on its way, from what the links on its path were seen to hold frames for.

It bounds which faults can have met a message. It never says whether one arrived.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ejnode.maths.network import opposite
from ejnode.maths.trees import Trees
from ejnode.protocol.terms import Terms
from launcher.workers.traffic import LaneFigures


class Transit(NamedTuple):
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
class Hop:
    """What crossing a link takes, beyond what its shape adds."""

    shortest: float
    longest: float


class Transits:
    def __init__(self, trees: Trees, hop: Hop, lanes: Iterable[LaneFigures]) -> None:
        self._trees = trees
        self._hop = hop
        self._lanes = {(lane.node, lane.link): lane for lane in lanes}

    def __call__(self, terms: Terms, source: int, node: int, first: float, last: float) -> Transit:
        """For copies that left between the times `first` and `last`."""
        offset = self._trees.network.offset(node, source)
        numbers = list(self._trees.numbers)
        if terms.mode == "single":
            numbers = [terms.tree or next(iter(self._trees.by_length(offset)))]
        earliest, clear, latest, answered, crowded = zip(
            *(self._along(tree, source, offset, first, last) for tree in numbers), strict=True
        )
        return Transit(min(earliest), max(clear), max(latest), max(answered), any(crowded))

    def _along(self, tree: int, source: int, offset: int, first: float, last: float) -> Transit:
        runs = self._trees.runs(tree, offset)
        links = [link for link, steps in runs for _ in range(steps)]
        nodes = self._trees.network.walk(source, runs)
        out = list(zip(nodes[:-1], links, strict=True))
        back = list(zip(nodes[:0:-1], map(opposite, reversed(links)), strict=True))
        spans = list(itertools.accumulate(out + back, self._cross, initial=(first, last)))
        crowded = any(self._lanes[end].refusals for end in out if end in self._lanes)
        return Transit(spans[len(out) - 1][0], spans[1][1], spans[len(out)][1], spans[-1][1], crowded)

    def _cross(self, span: tuple[float, float], end: tuple[int, int]) -> tuple[float, float]:
        """When a frame comes off a link that it entered at some time in the span."""
        first, last = span
        spells = self._lanes[end].spells if end in self._lanes else []
        shortest = next((spell.shortest for spell in spells if spell.since <= first and last < spell.until), 0.0)
        ends = [min(last, s.until) + s.longest for s in spells if s.since <= last and first <= s.until]
        return first + shortest + self._hop.shortest, max([last, *ends]) + self._hop.longest
