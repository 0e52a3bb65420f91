"""A link's shape as people write it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ejnode.errors import InputError, quoted
from ejnode.protocol.limits import IN_FLIGHT
from launcher.notation import quantities
from launcher.notation.quantities import Quantity

_MOST_COPIES = 10_000


def _queue(value: Quantity, what: str) -> int:
    size = quantities.size(value, what)
    if not 1 <= size <= IN_FLIGHT:
        raise InputError(f'{what} cannot be {quoted(value)}: give from 1 byte to 256 MiB, like "64kB"')
    return size


def _switch(value: Quantity, what: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{what} cannot be {quoted(value)}: give true or false")
    return value


SHAPE_KEYS: dict[str, tuple[Callable[[Quantity, str], float], Callable[[float], str]]] = {
    "delay": (quantities.seconds, lambda seconds: f"{seconds * 1000:g} ms"),
    "jitter": (quantities.seconds, lambda seconds: f"{seconds * 1000:g} ms"),
    "loss": (quantities.share, lambda share: f"{share * 100:g}%"),
    "rate": (quantities.byte_rate, lambda rate: f"{rate:,.10g} bytes/s"),
    "queue": (_queue, lambda size: f"{size:,} bytes"),
    "duplicate": (quantities.share, lambda share: f"{share * 100:g}%"),
    "reorder": (_switch, lambda on: "on" if on else "off"),
}
"""How each is read, and spelled."""


def read_shape(written: Mapping[str, Quantity | None]) -> dict[str, Any]:
    """Those fields of a Shape that were given."""
    given = {key: read(value, key) for key, (read, _) in SHAPE_KEYS.items() if (value := written.get(key)) is not None}
    if not given:
        raise InputError("shape needs at least one of delay, jitter, loss, rate, queue and duplicate")
    return given


def shape_doubts(given: Mapping[str, Any], depth: int) -> Iterator[str]:
    """Warnings about a shape that will not do as was probably meant. `depth` is the most shaped links on one path."""
    if given.get("reorder") and not given.get("jitter"):
        yield "reorder lets a frame overtake only if their delays differ: add a jitter"
    if (copies := (1 + given.get("duplicate", 0)) ** min(2 * depth, 999)) > _MOST_COPIES:
        yield (
            f"copies of a frame are duplicated again at each hop, so one long path can bring back {copies:.0e} "
            "replies, and the machine may not keep up: lower duplicate, or shape fewer links"
        )


def spell_shape(given: Mapping[str, Any], zeros: bool = False) -> str:
    parts = [f"{key} {SHAPE_KEYS[key][1](value)}" for key, value in given.items() if value or zeros]
    return ", ".join(parts) or "no effect"
