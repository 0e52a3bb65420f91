"""When each node was dead or frozen."""

import math
from dataclasses import dataclass

from launcher.cluster.fault_state import FaultState

KILLED, FROZEN = "killed", "frozen"


@dataclass(slots=True)
class Outage:
    how: str
    began: float
    ended: float = math.inf
    thawed: bool = False
    """Whether the node went on from a freeze, and so read all that had come meanwhile."""


class Outages:
    def __init__(self) -> None:
        self.by_node: dict[int, list[Outage]] = {}
        self._open: dict[tuple[int, str], Outage] = {}

    def begin(self, state: FaultState, now: float) -> None:
        """Before a state is applied: its victims may be down from now on."""
        for how, nodes in (KILLED, state.killed), (FROZEN, state.frozen):
            for node in nodes:
                if (node, how) not in self._open:
                    outage = self._open[node, how] = Outage(how, now)
                    self.by_node.setdefault(node, []).append(outage)

    def end(self, state: FaultState, now: float) -> None:
        """After a state has come into force: the others are surely back."""
        for node, how in list(self._open):
            if node not in getattr(state, how):
                outage = self._open.pop((node, how))
                outage.ended, outage.thawed = now, how == FROZEN and node not in state.killed
