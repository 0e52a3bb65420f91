"""Arithmetic on written addresses, remembered, for users' code that does it at every hop."""

from collections.abc import Callable
from typing import TypeVar

from ejnode.maths.network import Network

K = TypeVar("K")
V = TypeVar("V")

_REMEMBERED = 1 << 17


class _Memo(dict[K, V]):
    def __init__(self, work_out: Callable[[K], V]) -> None:
        self._work_out = work_out

    def __missing__(self, key: K) -> V:
        if len(self) >= _REMEMBERED:
            self.clear()
        value = self[key] = self._work_out(key)
        return value


class AddressBook:
    """All of it is for the network with no faults."""

    def __init__(self, network: Network) -> None:
        self.names = _Memo(network.address)
        self.numbers: dict[str | int, int] = _Memo(network.node)
        self._offset = network.offset
        self._distances = _Memo(network.distance)
        self._neighbours = _Memo[int, tuple[str, ...]](
            lambda node: tuple(self.names[other] for other in network.neighbours(node))
        )

    def distance(self, a: str, b: str) -> int:
        """The hops on a shortest path."""
        return self._distances[self._offset(self.numbers[a], self.numbers[b])]

    def neighbours_of(self, address: str) -> tuple[str, ...]:
        """In link order."""
        return self._neighbours[self.numbers[address]]
