"""A link's shape as people write it."""

from collections.abc import Callable, Mapping
from typing import Any

from ejnode.errors import InputError, quoted
from ejnode.protocol.limits import IN_FLIGHT
from launcher.notation import quantities
from launcher.notation.quantities import Quantity


def _queue(value: Quantity, what: str) -> int:
    size = quantities.size(value, what)
    if not 1 <= size <= IN_FLIGHT:
        raise InputError(f'{what} cannot be {quoted(value)}: give from 1 byte to 256 MiB, like "64kB"')
    return size


SHAPE_KEYS: dict[str, tuple[Callable[[Quantity, str], float], Callable[[float], str]]] = {
    "delay": (quantities.seconds, lambda seconds: f"{seconds * 1000:g} ms"),
    "jitter": (quantities.seconds, lambda seconds: f"{seconds * 1000:g} ms"),
    "loss": (quantities.share, lambda share: f"{share * 100:g}%"),
    "rate": (quantities.byte_rate, lambda rate: f"{rate:,.10g} bytes/s"),
    "queue": (_queue, lambda size: f"{size:,} bytes"),
}
"""How each is read, and spelled."""


def read_shape(written: Mapping[str, Quantity | None]) -> dict[str, Any]:
    """Those fields of a Shape that were given."""
    given = {key: read(value, key) for key, (read, _) in SHAPE_KEYS.items() if (value := written.get(key)) is not None}
    if not given:
        raise InputError("shape needs at least one of delay, jitter, loss, rate and queue")
    return given


def spell_shape(given: Mapping[str, Any], zeros: bool = False) -> str:
    parts = [f"{key} {SHAPE_KEYS[key][1](value)}" for key, value in given.items() if value or zeros]
    return ", ".join(parts) or "no effect"
