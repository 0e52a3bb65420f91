"""Numbers and addresses as people read them."""

import math

NOTHING = "–"


def count(number: int | None) -> str:
    return NOTHING if number is None else f"{number:,}"


def amount(value: float | None) -> str:
    """At least three significant digits, and never an exponent."""
    if value is None:
        return NOTHING
    decimals = max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0
    return f"{value:,.{decimals}f}"


def milliseconds(value: float | None) -> str:
    """Two decimals, or as many more as three significant digits need."""
    return amount(value) if value is None or 0 < value < 1 else f"{value:.2f}"


def moment(seconds: float) -> str:
    """A time in a run, with three decimals or as many more as it has."""
    return f"{seconds:.9f}".removesuffix("000").removesuffix("000")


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


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
