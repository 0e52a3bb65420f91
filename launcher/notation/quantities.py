"""Durations, sizes, rates and shares as people write them."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ejnode.errors import InputError, quoted

Quantity = int | float | str

_SECONDS = {"": 1, "s": 1, "sec": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "m": 60, "min": 60, "h": 3600}
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "ki": 2**10, "mi": 2**20, "gi": 2**30}
_BYTES = {"": 1} | {f"{prefix}b": factor for prefix, factor in _PREFIXES.items()}
_BITS = ("bit", "bits", "bit/s", "bits/s", "bps")
_RATES = (
    _BYTES
    | {f"{unit}/s": factor for unit, factor in _BYTES.items()}
    | {prefix + unit: factor / 8 for prefix, factor in _PREFIXES.items() for unit in _BITS}
)
_AMOUNT = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(\S*)")
_YEAR = 365 * 86_400
_SURELY_MILLISECONDS = {"delay": 5, "jitter": 2, "hop_time": 1, "latency_p99": 20, "one_way_p99": 20, "timeout": 100}
"""From these values on, a bare number is far likelier to be a slip than so many seconds."""
_SURELY_FRAMES = 1000


def seconds(value: Quantity, what: str) -> float:
    return _read(value, what, _SECONDS, _YEAR, 'seconds, like 2 or "500ms"')


def size(value: Quantity, what: str) -> int:
    hint = 'whole bytes, like 64 or "1MiB"'
    amount = _read(value, what, _BYTES, math.inf, hint)
    if abs(amount - round(amount)) > 1e-6:
        raise InputError(f"{what} cannot be {quoted(value)}: give {hint}")
    return round(amount)


def share(value: Quantity, what: str) -> float:
    return _read(value, what, {"": 1, "%": 0.01}, 1, 'a share from 0 to 1, like 0.1 or "10%"')


def byte_rate(value: Quantity, what: str) -> float:
    hint = 'bytes a second above 0, like 125000, "125kB/s" or "1mbit"'
    if isinstance(value, str) and re.search(r"[KMG]b(/s)?$|Bps$", value.strip()):
        raise InputError(f"{what} {quoted(value)} could mean bits or bytes: write mbit or MB/s")
    amount = _read(value, what, _RATES, math.inf, hint)
    if not amount:
        raise InputError(f"{what} cannot be 0: give {hint}, or cut the link")
    return amount


def doubts(written: Mapping[str, object]) -> Iterator[str]:
    """Warnings about values that can be read, but probably not as they were meant."""
    for key, value in written.items():
        match = _AMOUNT.fullmatch(str(value).strip())
        if match is None:
            continue
        number, unit = match.groups()
        if not unit and float(number) >= _SURELY_MILLISECONDS.get(key, math.inf):
            yield f'{key} = {number} is read as {number} seconds: write "{number}ms" or "{number}s" to be clear'
        elif not unit and key == "queue" and float(number) <= _SURELY_FRAMES:
            yield f'queue = {number} is read as {number} bytes, not frames: write "{number}B" or "64kB" to be clear'
        elif key == "rate" and (found := re.fullmatch(r"((?i:[kmg]i?)?)b(?i:/s)?", unit)):
            prefix = found[1] if found[1] == "k" else found[1].capitalize()
            yield (
                f'rate {quoted(value)} is read as bytes a second: write "{number}{prefix}B/s" for bytes, '
                f'or "{number}{found[1]}bit/s" for bits'
            )


def _read(value: Quantity, what: str, units: dict[str, float] | dict[str, int], most: float, hint: str) -> float:
    # Numbers go through the pattern too, which turns away booleans, negatives, NaN and infinity.
    text = str(value).strip().casefold()
    match = _AMOUNT.fullmatch(text) if len(text) < 50 else None
    if match and match[2] in units:
        amount = float(match[1]) * units[match[2]]
        if amount <= most and math.isfinite(amount):
            return float(f"{amount:.15g}")
    raise InputError(f"{what} cannot be {quoted(value)}: give {hint}")


def read_setting(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is as in TOML, but text needs no quotes."""
    import tomllib

    key, equals, written = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"cannot read the setting {quoted(text)}: write it like KEY=VALUE")
    try:
        value = tomllib.loads(f"v = {written.lower() if written.lower() in ('true', 'false') else written}")["v"]
    except (ValueError, RecursionError):
        value = written.strip()
    return key.strip(), value if isinstance(value, str | int | float | list | dict) else written.strip()
