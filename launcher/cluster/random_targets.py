"""The nodes or links that a random fault touches: so many or a share, scattered or in one patch."""

import copy
import math
import random
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from ejnode.errors import InputError, quoted
from ejnode.maths.network import Network, opposite
from launcher.cluster.fault_state import End, dialling_end
from launcher.notation import quantities

T = TypeVar("T")

HowMany = int | str
"""A number, or a share of the whole network like "10%"."""


def read_count(written: HowMany, total: int) -> int:
    text = str(written).strip()
    if isinstance(written, str) and text.endswith("%"):
        return math.floor(round(quantities.share(text, "random") * total, 6) + 0.5)
    if type(written) is not int and not (isinstance(written, str) and text.isdecimal() and len(text) < 20):
        raise InputError(f'cannot pick {quoted(written)} at random: give a whole number like 5, or a share like "10%"')
    return int(written)


def pick_nodes(
    network: Network, among: Sequence[int], how_many: HowMany, clustered: bool, rng: random.Random
) -> list[int]:
    return _pick(among, how_many, network.size, network.neighbours if clustered else None, rng, "nodes")


def pick_links(
    network: Network, among: Sequence[End], how_many: HowMany, clustered: bool, rng: random.Random
) -> list[End]:
    """Links are named from the end that dials. In a patch, two are neighbours if they meet at a node."""

    def meeting(end: End) -> list[End]:
        nodes = end[0], network.step(*end)
        return [dialling_end(network, node, link) for node in nodes for link in range(network.degree)]

    return _pick(among, how_many, network.link_count, meeting if clustered else None, rng, "links")


def either_way(network: Network, links: Iterable[End], rng: random.Random) -> list[End]:
    """Each link in a random direction. It takes nothing from `rng`, whose later choices stay as they were."""
    coin = random.Random(copy.copy(rng).random())
    return [(network.step(node, link), opposite(link)) if coin.random() < 0.5 else (node, link) for node, link in links]


def _pick(
    among: Sequence[T],
    how_many: HowMany,
    total: int,
    neighbours: Callable[[T], Iterable[T]] | None,
    rng: random.Random,
    what: str,
) -> list[T]:
    count, least = read_count(how_many, total), 0 if str(how_many).strip().endswith("%") else 1
    if not least <= count <= len(among):
        raise InputError(f"cannot pick {count} {what} at random: there are {len(among)} to pick from")
    if neighbours is None or not count:
        return rng.sample(among, count)
    free = set(among)
    while len(free) >= count:  # a centre that is walled in is given up with all its patch
        patch = _grow(rng.choice([one for one in among if one in free]), free, count, neighbours, rng)
        if len(patch) == count:
            return patch
    raise InputError(f"no {count} {what} that can be picked lie together: pick fewer, or leave out clustered")


def _grow(centre: T, free: set[T], count: int, neighbours: Callable[[T], Iterable[T]], rng: random.Random) -> list[T]:
    """Adds a random neighbour of a random member at each step, and takes it out of `free`."""
    patch: list[T] = []
    border = [centre]
    while border and len(patch) < count:
        index = rng.randrange(len(border))
        border[index], border[-1] = border[-1], border[index]
        if (chosen := border.pop()) in free:
            free.remove(chosen)
            patch.append(chosen)
            border += (other for other in neighbours(chosen) if other in free)
    return patch
