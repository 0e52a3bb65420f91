"""Keys of a scenario named from outside it, like traffic.2.rate: for `--set`, and for a study's [vary]."""

import copy
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

import msgspec

from ejnode.errors import InputError, quoted, suggest
from launcher.experiments.scenarios.toml_file import (
    ExpectKeys,
    FaultKeys,
    TopKeys,
    TrafficKeys,
    check_shape,
    plain_key,
    within,
)
from launcher.notation.quantities import read_setting

MAX_POINTS = 10_000

_LISTS: dict[str, type[msgspec.Struct]] = {"traffic": TrafficKeys, "fault": FaultKeys}
_OWN_NAMES = "params", "routers"
_RANGE = ("from", "to", "step")
_MEASURE = re.compile(r"(-?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?)\s*(\S*)")


def plain_path(written: str) -> str:
    """A parameter's name, or a router's, is the user's own, and stays as it is."""
    first, dot, rest = str(written).partition(".")
    if plain_key(first) in _OWN_NAMES:
        return f"{plain_key(first)}{dot}{rest.strip()}"
    return ".".join(map(plain_key, str(written).split(".")))


def override(document: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the document with these keys set."""
    document = copy.deepcopy(document)
    for path, value in overrides.items():
        with within(f"cannot set {quoted(path)}"):
            check_shape(value, "its value")
            _set(document, TopKeys, plain_path(path).split("."), value)
    return document


def with_options(overrides: dict[str, Any], **options: object) -> dict[str, Any]:
    """With those of a command's own options that were given."""
    return overrides | {key: value for key, value in options.items() if value is not None}


def spell_override(key: str, value: object) -> str:
    plain = isinstance(value, str) and read_setting(f"key={value}")[1] == value
    return f"{key}={value if plain else msgspec.json.encode(value).decode()}"


def read_vary(table: dict[str, Any]) -> dict[str, list[Any]]:
    """Each key's values, in the order written."""
    varied: dict[str, list[Any]] = {}
    for key, written in _flattened(table, ""):
        with within(f"[vary] {quoted(key)}"):
            if key in varied:
                raise InputError("it is given twice: keep one")
            varied[key] = _values(written)
    return varied


def split_measure(value: object) -> tuple[Decimal, str] | None:
    """The number and the unit, of a value like 20 or "20ms"."""
    match = None if isinstance(value, bool) else _MEASURE.fullmatch(str(value).strip())
    return (Decimal(match[1]), match[2]) if match else None


def _set(table: dict[str, Any], keys: type[msgspec.Struct], path: list[str], value: Any) -> None:
    key, *rest = path
    if key not in keys.__struct_fields__:
        homes = [
            f"{name}.{key}" for name, inner in _LISTS.items() if keys is TopKeys and key in inner.__struct_fields__
        ]
        fix = f"did you mean {' or '.join(homes)}?" if homes else suggest(key, keys.__struct_fields__)
        raise InputError(f"there is no key {quoted(key)}: {fix}")
    written = next((other for other in table if plain_key(other) == key), key)
    if keys is TopKeys and key in _LISTS:
        for inner in _chosen(key, table.get(written), rest):
            _set(inner, _LISTS[key], rest[1:] if rest[0].isdecimal() else rest, value)
    elif rest and key == "expect" and isinstance(table.setdefault(written, {}), dict):
        _set(table[written], ExpectKeys, rest, value)
    elif rest and key in _OWN_NAMES and isinstance(table.setdefault(written, {}), dict):
        table[written][".".join(rest)] = copy.deepcopy(value)
    elif rest:
        raise InputError(f"{key} has no keys of its own: leave out .{'.'.join(rest)}")
    else:
        table[written] = copy.deepcopy(value)


def _chosen(name: str, tables: object, rest: list[str]) -> list[dict[str, Any]]:
    """The table that a number in the path names, or else all of them."""
    if not isinstance(tables, list) or not tables or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"the scenario has no [[{name}]] table: add one")
    if not rest or (rest[0].isdecimal() and len(rest) == 1):
        raise InputError(f"name one of its keys, like {name}.1.{'rate' if name == 'traffic' else 'random'}")
    if not rest[0].isdecimal():
        return tables
    if len(rest[0]) > 9 or not 1 <= int(rest[0]) <= len(tables):
        raise InputError(f"there is no [[{name}]] {quoted(rest[0])}: they are numbered from 1 to {len(tables)}")
    return [tables[int(rest[0]) - 1]]


def _flattened(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted a.b.c as tables within tables."""
    for key, value in table.items():
        if isinstance(value, dict) and value and not {"from", "to"} & set(map(plain_key, value)):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield plain_path(prefix + key), value


def _values(written: Any) -> list[Any]:
    if isinstance(written, dict):
        return _range({plain_key(key): value for key, value in written.items()})
    values = written if isinstance(written, list) else [written]
    if not values:
        raise InputError("it has no values: list some, like [1, 2, 4]")
    if len(set(map(repr, values))) < len(values):
        raise InputError("it lists a value twice: keep one")
    return values


def _range(ends: dict[str, Any]) -> list[Any]:
    if not {"from", "to"} <= ends.keys() <= set(_RANGE):
        raise InputError("a range has from, to and perhaps step: write it like { from = 0, to = 15, step = 5 }")
    measures = [split_measure(ends.get(key, 1)) for key in _RANGE]
    units = {
        measure[1] for key, measure in zip(_RANGE, measures, strict=True) if measure and measure[0] and key in ends
    }
    if None in measures or len(units) > 1:
        raise InputError('a range takes numbers, or amounts in one unit: write it like { from = "5ms", to = "20ms" }')
    first, last, step = (measure[0] for measure in measures if measure)
    if step <= 0 or last < first:
        raise InputError("the range is empty: make step above 0, and to no less than from")
    if (last - first) / step >= MAX_POINTS:
        raise InputError(f"the range is over the limit of {MAX_POINTS:,} values: take a larger step")
    numbers = [first + step * index for index in range(int((last - first) / step) + 1)]
    if unit := "".join(units):
        return [f"{number.normalize():f}{unit}" for number in numbers]
    whole = all(number == int(number) for number in numbers)
    return [int(number) if whole else float(number) for number in numbers]
