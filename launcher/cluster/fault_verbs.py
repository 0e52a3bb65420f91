"""The fault verbs of a cluster. Each is idempotent, and returns once it is in force."""

import functools
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from random import Random

from ejnode.console import warn
from ejnode.errors import InputError
from ejnode.protocol.link_shaping import Shape
from launcher.cluster import regions
from launcher.cluster.fault_state import End, FaultState, border, read_link, shattered, spell_link
from launcher.cluster.random_targets import HowMany, either_way, pick_links, pick_nodes
from launcher.cluster.reconciler import Reconciler
from launcher.notation.quantities import Quantity, doubts
from launcher.notation.shapes import read_shape, shape_doubts

Address = str | int
Nodes = Address | Iterable[Address]
"""One address, or a collection of them."""
WARN: ContextVar[Callable[[str], None]] = ContextVar("warn", default=warn)
"""Tells whoever called the verb, who may be in another process."""


class FaultVerbs:
    def __init__(self, reconciler: Reconciler, seed: int, depth: int) -> None:
        """`depth` is that of the trees."""
        self._depth = depth
        self._reconciler = reconciler
        self._network = reconciler.network
        self._random = Random(seed)

    async def kill(
        self, *nodes: Nodes, random: HowMany | None = None, seed: int | None = None, clustered: bool = False
    ) -> list[str]:
        """Crashes the nodes: their tasks end, their sockets close, and their state is gone."""
        return await self._add_fault("kill", nodes, random, seed, clustered)

    async def freeze(
        self, *nodes: Nodes, random: HowMany | None = None, seed: int | None = None, clustered: bool = False
    ) -> list[str]:
        """Hangs the nodes: their sockets stay open, and nothing is read or sent."""
        return await self._add_fault("freeze", nodes, random, seed, clustered)

    async def corrupt(
        self, *nodes: Nodes, random: HowMany | None = None, seed: int | None = None, clustered: bool = False
    ) -> list[str]:
        """Makes the nodes alter every payload that they forward."""
        return await self._add_fault("corrupt", nodes, random, seed, clustered)

    async def tap(
        self, *nodes: Nodes, random: HowMany | None = None, seed: int | None = None, clustered: bool = False
    ) -> list[str]:
        """Makes the nodes record every frame that they forward, for `captured`."""
        return await self._add_fault("tap", nodes, random, seed, clustered)

    async def revive(
        self, *nodes: Nodes, random: HowMany | None = None, seed: int | None = None, clustered: bool = False
    ) -> list[str]:
        """Undoes kill, freeze, corrupt and tap, on these nodes or on all."""
        everyone = not nodes and random is None and not clustered
        chosen = (
            sorted(self._reconciler.faults.faulty)
            if everyone
            else self._nodes("revive", nodes, random, seed, clustered)
        )
        await self._reconciler.apply(lambda faults: faults.revive(chosen))
        return [self._network.address(node) for node in chosen]

    async def cut(
        self,
        a: Address | None = None,
        b: Address | None = None,
        *,
        random: HowMany | None = None,
        seed: int | None = None,
        clustered: bool = False,
    ) -> list[list[str]]:
        """Closes the link between two neighbours, and keeps it closed."""
        links = self._links("cut", a, b, random, seed, clustered)
        await self._reconciler.apply(lambda faults: faults.cut(links))
        return self._spell(links)

    async def partition(
        self, *nodes: Nodes, random: HowMany | None = None, seed: int | None = None, clustered: bool = False
    ) -> list[list[str]]:
        """Cuts every link between these nodes and the rest. With no nodes, cuts the network in half."""
        halve = not nodes and random is None and not clustered
        side = regions.split(self._network, 2)[0] if halve else self._nodes("partition", nodes, random, seed, clustered)
        links = border(self._network, side)
        await self._reconciler.apply(lambda faults: faults.cut(links))
        if warning := shattered(self._reconciler.faults):
            WARN.get()(warning)
        return self._spell(links)

    async def shape(
        self,
        a: Address | None = None,
        b: Address | None = None,
        *,
        delay: Quantity | None = None,
        jitter: Quantity | None = None,
        loss: Quantity | None = None,
        rate: Quantity | None = None,
        queue: Quantity | None = None,
        duplicate: Quantity | None = None,
        reorder: bool | None = None,
        one_way: bool = False,
        all: bool = False,
        random: HowMany | None = None,
        seed: int | None = None,
        clustered: bool = False,
    ) -> list[list[str]]:
        """Replaces the shape of the link between two neighbours, or of all links. `one_way` is from a to b."""
        written = dict(
            delay=delay, jitter=jitter, loss=loss, rate=rate, queue=queue, duplicate=duplicate, reorder=reorder
        )
        given = read_shape(written)
        if all and (one_way or clustered or (a, b, random) != (None, None, None)):
            raise InputError("shape --all covers every link both ways: leave out the nodes, --random and --one-way")
        links = None if all else self._links("shape", a, b, random, seed, clustered)
        if links and one_way and random is not None:
            links = either_way(self._network, links, self._rng(seed))
        for doubt in *doubts(written), *shape_doubts(given, self._depth if links is None else 1):
            WARN.get()(doubt)
        await self._reconciler.apply(lambda faults: faults.shape(links, Shape(**given), one_way))
        return self._spell(FaultState(self._network).uncut_links() if links is None else links)

    async def heal(self, a: Address | None = None, b: Address | None = None) -> None:
        """Undoes cut and shape on one link. With no link, undoes every fault."""
        if a is None and b is None:
            await self._reconciler.apply(lambda _: FaultState(self._network))
        else:
            await self._reconciler.apply(
                functools.partial(FaultState.heal, links=self._links("heal", a, b, None, None, False))
            )

    async def _add_fault(
        self, verb: str, nodes: Iterable[Nodes], count: HowMany | None, seed: int | None, clustered: bool
    ) -> list[str]:
        """Returns the nodes that now have the fault. A dead node takes no other."""
        chosen = self._nodes(verb, nodes, count, seed, clustered)
        await self._reconciler.apply(lambda faults: faults.add(verb, chosen))
        killed = self._reconciler.faults.killed
        return [self._network.address(node) for node in chosen if verb == "kill" or node not in killed]

    def _nodes(
        self, verb: str, nodes: Iterable[Nodes], count: HowMany | None, seed: int | None, clustered: bool
    ) -> list[int]:
        _check_clustered(count, clustered)
        groups = [[item] if isinstance(item, str) or not isinstance(item, Iterable) else item for item in nodes]
        if bool(groups) == (count is not None):
            raise InputError(f"{verb} needs either nodes or --random N" + (", not both" if groups else ""))
        if count is not None:
            return pick_nodes(
                self._network, self._reconciler.faults.candidates(verb), count, clustered, self._rng(seed)
            )
        return list(dict.fromkeys(self._network.node(address) for group in groups for address in group))

    def _links(
        self, verb: str, a: Address | None, b: Address | None, count: HowMany | None, seed: int | None, clustered: bool
    ) -> list[End]:
        _check_clustered(count, clustered)
        if a is not None and b is not None and count is None:
            return [read_link(self._network, a, b)]
        if a is None and b is None and count is not None:
            return pick_links(self._network, self._reconciler.faults.uncut_links(), count, clustered, self._rng(seed))
        other = {"cut": "--random N", "shape": "--all, or --random N", "heal": "none to undo every fault"}[verb]
        raise InputError(f"{verb} needs the two nodes of a link, or {other}")

    def _rng(self, seed: int | None) -> Random:
        return self._random if seed is None else Random(seed)

    def _spell(self, links: list[End]) -> list[list[str]]:
        return [spell_link(self._network, link) for link in links]


def _check_clustered(count: HowMany | None, clustered: bool) -> None:
    if clustered and count is None:
        raise InputError("--clustered is for a random choice: add --random N, or a share like --random 10%")
