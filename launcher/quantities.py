"""Durations, sizes, rates and shares as people write them."""

import math
import re

from ejnode.errors import InputError, quoted

Quantity = int | float | str

_SECONDS = {"": 1, "s": 1, "sec": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "m": 60, "min": 60, "h": 3600}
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


def _read(value: Quantity, what: str, units: dict[str, float] | dict[str, int], most: float, hint: str) -> float:
    # Numbers go through the pattern too, which turns away booleans, negatives, NaN and infinity.
    text = str(value).strip().casefold()
    match = _AMOUNT.fullmatch(text) if len(text) < 50 else None
    if match and match[2] in units:
        amount = float(match[1]) * units[match[2]]
        if amount <= most and math.isfinite(amount):
            return float(f"{amount:.15g}")
    raise InputError(f"{what} cannot be {quoted(value)}: give {hint}")
