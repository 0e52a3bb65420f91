"""When each node was dead or frozen, which decides whether an undelivered message is excused."""

import math

from launcher.cluster.faults import Faults


class Outages:
    def __init__(self) -> None:
        self.slack = 0.0
        """How far a worker's clock may be from the launcher's."""
        self._spans: dict[int, list[tuple[float, float, str]]] = {}

    def begin(self, state: Faults, now: float) -> None:
        """Before a state is imposed: its victims may be down from now on."""
        for how, nodes in ("killed", state.killed), ("frozen", state.frozen):
            for node in nodes:
                spans = self._spans.setdefault(node, [])
                if not any(span[1:] == (math.inf, how) for span in spans[-2:]):
                    spans.append((now, math.inf, how))

    def end(self, state: Faults, now: float) -> None:
        """After a state has come into force: the others are surely back."""
        for node, spans in self._spans.items():
            for index in range(max(0, len(spans) - 2), len(spans)):
                began, ended, how = spans[index]
                if ended == math.inf and node not in getattr(state, how):
                    spans[index] = began, now, how

    def during(self, node: int, start: float, end: float) -> str | None:
        """How the node was down at some time in between, if it was."""
        for began, ended, how in self._spans.get(node, ()):
            if began <= end + self.slack and start - self.slack <= ended:
                return how
        return None
