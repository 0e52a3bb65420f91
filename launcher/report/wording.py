"""Figures as the page prints them."""

import math
import re

NOTHING = "–"


def count(number: int | None) -> str:
    return NOTHING if number is None else f"{number:,}"


def amount(value: float | None) -> str:
    """At least three significant digits, and never an exponent."""
    if value is None:
        return NOTHING
    decimals = max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0
    return f"{value:,.{decimals}f}"


def percent(share: float | None) -> str:
    """100% means all and 0% means none: anything between gets the decimals that it needs to show it."""
    if share is None:
        return NOTHING
    if share in (0, 1):
        return f"{share:.0%}"
    nearest_end = min(share, 1 - share)
    return f"{share:.{max(2, -2 - math.floor(math.log10(nearest_end)))}%}"


def pretty(address: str) -> str:
    return address.replace("rho", "ρ").replace("-", "−").replace(",", ", ")


def beside_limit(value: float | None, wanted: str) -> str:
    """Four digits, or as many more as keep it on its own side of the limit in `wanted`, and of 1."""
    if value is None:
        return NOTHING
    limits = [1.0, *map(float, re.findall(r"\d+(?:\.\d+)?(?:e[+-]?\d+)?", wanted))]
    for digits in range(max(4, len(str(int(value)))), 18):
        shown = float(f"{value:.{digits}g}")
        if all((shown > limit, shown < limit) == (value > limit, value < limit) for limit in limits):
            break
    return f"{shown:,}".removesuffix(".0")
