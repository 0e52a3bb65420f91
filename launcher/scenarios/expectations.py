"""What a scenario says must come of it, and whether it did."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from msgspec.structs import asdict

from ejnode.errors import InputError
from launcher import quantities
from launcher.scenarios.document import ExpectKeys, read_table, within

Figures = dict[str, Any]


def _count(value: quantities.Quantity, key: str) -> float:
    assert isinstance(value, int)
    if value < 0:
        raise InputError(f"{key} cannot be {value}: give the most that you will accept, like 0")
    return value


def _milliseconds(value: quantities.Quantity, key: str) -> float:
    return round(quantities.seconds(value, key) * 1000, 6)


@dataclass(frozen=True)
class _Kind:
    read: Callable[[quantities.Quantity, str], float]
    observe: Callable[[Figures], float | None]
    least: bool = False
    unit: str = ""


_KINDS = {
    "delivered": _Kind(quantities.share, operator.itemgetter("share_delivered"), least=True),
    "delivered_at_most": _Kind(quantities.share, operator.itemgetter("share_delivered")),
    "duplicates": _Kind(_count, operator.itemgetter("duplicates")),
    "corrupted": _Kind(_count, operator.itemgetter("corrupted")),
    "plaintexts": _Kind(_count, operator.itemgetter("plaintexts")),
    "latency_p99": _Kind(_milliseconds, lambda figures: (figures["latency_ms"] or {}).get("p99"), unit=" ms"),
}


@dataclass(frozen=True)
class Expectation:
    block: str | None
    """None: all the traffic together."""
    key: str
    bound: float

    def judge(self, figures: Figures) -> dict[str, object]:
        """A figure that could not be measured meets nothing."""
        kind = _KINDS[self.key]
        observed = kind.observe(figures)
        met = observed is not None and (observed >= self.bound if kind.least else observed <= self.bound)
        wanted = f"at {'least' if kind.least else 'most'} {self.bound}{kind.unit}"
        return {"block": self.block, "key": self.key, "wanted": wanted, "observed": observed, "met": met}


def read_expectations(table: dict[str, Any] | None, block: str | None) -> list[Expectation]:
    with within("expect"):
        given = asdict(read_table(table or {}, ExpectKeys)).items()
        return [Expectation(block, key, _KINDS[key].read(value, key)) for key, value in given if value is not None]
