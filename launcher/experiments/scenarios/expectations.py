"""What a scenario says must come of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from msgspec.structs import asdict

from ejnode.errors import InputError
from launcher.experiments.scenarios.toml_file import ExpectKeys, read_table, within
from launcher.notation import quantities


def _count(value: quantities.Quantity, key: str) -> float:
    assert isinstance(value, int)
    if value < 0:
        raise InputError(f"{key} cannot be {value}: give the most that you will accept, like 0")
    return value


def _all(value: quantities.Quantity, key: str) -> float:
    if not value:
        raise InputError(f"{key} cannot be false: leave it out")
    return 1.0


def _milliseconds(value: quantities.Quantity, key: str) -> float:
    return round(quantities.seconds(value, key) * 1000, 6)


@dataclass(frozen=True)
class ExpectationKind:
    read: Callable[[quantities.Quantity, str], float]
    figure: str
    """What is held against the bound."""
    least: bool = False
    unit: str = ""
    of_programs: bool = False


KINDS = {
    "delivered": ExpectationKind(quantities.share, "share_delivered", least=True),
    "delivered_at_most": ExpectationKind(quantities.share, "share_delivered"),
    "duplicates": ExpectationKind(_count, "duplicates"),
    "corrupted": ExpectationKind(_count, "corrupted"),
    "plaintexts": ExpectationKind(_count, "plaintexts"),
    "latency_p99": ExpectationKind(_milliseconds, "latency_p99_ms", unit=" ms"),
    "delivery_ratio": ExpectationKind(quantities.share, "delivery_ratio", least=True),
    "one_way_p99": ExpectationKind(_milliseconds, "one_way_p99_ms", unit=" ms"),
    "returned": ExpectationKind(quantities.share, "share_returned", least=True, of_programs=True),
    "agree": ExpectationKind(_all, "share_agreed", least=True, of_programs=True),
    "check": ExpectationKind(lambda value, key: 1, "check", least=True, of_programs=True),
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
        found = [Expectation(block, key, KINDS[key].read(value, key)) for key, value in given if value is not None]
        if block is not None and (misplaced := [one.key for one in found if KINDS[one.key].of_programs]):
            raise InputError(f"{misplaced[0]} is about programs, not traffic: move it under [expect]")
        return found
