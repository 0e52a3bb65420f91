"""What the programs of a cluster have returned or raised, in their nodes' present lives."""

from collections.abc import Container, Iterable
from typing import Any

from ejnode.errors import program_failure
from ejnode.maths.network import Network
from ejnode.protocol.program_values import unpack_value
from ejnode.tasks import stacks
from launcher.cluster.history import History
from launcher.workers.rpc_types import ProgramStatus, Raised, Returned


class ProgramResults:
    def __init__(self, network: Network) -> None:
        self.lives: dict[int, int] = {}
        """How often each node has been revived."""
        self.ends: dict[int, Returned | Raised] = {}
        self.failures = 0
        self.history = History(network)
        self._network = network

    def on_event(self, end: Returned | Raised) -> None:
        if end.life == self.lives.get(end.node, 0):
            self.ends[end.node] = end
            self.failures += isinstance(end, Raised) or end.problem is not None

    def revive(self, nodes: Iterable[int]) -> None:
        for node in nodes:
            self.lives[node] = self.lives.get(node, 0) + 1
            self.ends.pop(node, None)

    def values(self, nodes: Iterable[int]) -> dict[str, Any]:
        """By address, for those of the nodes that have returned a value that could be packed."""
        ends = (self.ends.get(node) for node in nodes)
        return {
            self._network.address(end.node): unpack_value(end.value)
            for end in ends
            if isinstance(end, Returned) and end.problem is None
        }

    def unseen(self, dead: Container[int]) -> list[Returned]:
        """What was returned in a life that a crash ended, where the node's present result is not the same."""
        last = {node: end for node, end in self.ends.items() if isinstance(end, Returned) and node not in dead}
        return [one for one in self.history.returns if one.node not in last or last[one.node].value != one.value]

    def raised(self, dead: Container[int]) -> list[str]:
        """The nodes, other than these, whose programs have raised."""
        failed = (node for node, end in self.ends.items() if isinstance(end, Raised) and node not in dead)
        return list(map(self._network.address, sorted(failed)))

    def problem(self, nodes: Iterable[int]) -> str | None:
        """Why the first of these nodes that has ended without a value has none."""
        for end in map(self.ends.get, nodes):
            if isinstance(end, Raised):
                return program_failure(self._network.address(end.node), end.traceback)
            if end is not None and end.problem is not None:
                return f"the program on node {self._network.address(end.node)} has no result: {end.problem}"
        return None

    def describe(self, statuses: Iterable[ProgramStatus]) -> str:
        return stacks.describe((f"node {self._network.address(s.node)}", s.where) for s in statuses)
