"""What a scenario says must come of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from msgspec.structs import asdict

from ejnode.errors import InputError
from launcher import quantities
from launcher.scenarios.document import ExpectKeys, read_table, within


def _count(value: quantities.Quantity, key: str) -> float:
    assert isinstance(value, int)
    if value < 0:
        raise InputError(f"{key} cannot be {value}: give the most that you will accept, like 0")
    return value


def _milliseconds(value: quantities.Quantity, key: str) -> float:
    return round(quantities.seconds(value, key) * 1000, 6)


@dataclass(frozen=True)
class Kind:
    read: Callable[[quantities.Quantity, str], float]
    figure: str
    """What is held against the bound."""
    least: bool = False
    unit: str = ""


KINDS = {
    "delivered": Kind(quantities.share, "share_delivered", least=True),
    "delivered_at_most": Kind(quantities.share, "share_delivered"),
    "duplicates": Kind(_count, "duplicates"),
    "corrupted": Kind(_count, "corrupted"),
    "plaintexts": Kind(_count, "plaintexts"),
    "latency_p99": Kind(_milliseconds, "latency_p99_ms", unit=" ms"),
}


@dataclass(frozen=True)
class Expectation:
    block: str | None
    """None: all the traffic together."""
    key: str
    bound: float


def read_expectations(table: dict[str, Any] | None, block: str | None) -> list[Expectation]:
    with within("expect"):
        given = asdict(read_table(table or {}, ExpectKeys)).items()
        return [Expectation(block, key, KINDS[key].read(value, key)) for key, value in given if value is not None]
