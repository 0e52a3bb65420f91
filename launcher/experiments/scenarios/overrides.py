"""Keys of a scenario named from outside it, like traffic.2.rate: for `--set`, and for a study's [vary]."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

import msgspec

from ejnode.errors import InputError, quoted
from launcher.experiments.scenarios.toml_file import (
    ChartKeys,
    ExpectKeys,
    FaultKeys,
    TopKeys,
    TrafficKeys,
    check_shape,
    plain_key,
    suggest_key,
    within,
)
from launcher.notation.quantities import read_setting

_LISTS: dict[str, type[msgspec.Struct]] = {"traffic": TrafficKeys, "fault": FaultKeys}
_OWN_NAMES = "params", "routers"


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


def targets(path: str, document: dict[str, Any]) -> set[tuple[str, ...]]:
    """The places that a key sets, each with the number of its table."""
    first, *rest = plain_path(path).split(".")
    if first not in _LISTS or not rest:
        return {(first, *rest)}
    if rest[0].isdecimal():
        return {(first, rest[0].lstrip("0"), *rest[1:])}
    tables = document.get(first)
    return {(first, str(number), *rest) for number in range(1, 1 + (len(tables) if isinstance(tables, list) else 1))}


def overridden(path: str, by: str, document: dict[str, Any]) -> Literal["all", "some", "none"]:
    """How much of what one key sets is set again by another."""
    places, others = targets(path, document), targets(by, document)
    if places and all(any(place[: len(other)] == other for other in others) for place in places):
        return "all"
    shared = any(place[: len(other)] == other[: len(place)] for place in places for other in others)
    return "some" if shared else "none"


def stray_keys(paths: Iterable[str], document: dict[str, Any]) -> Iterator[str]:
    """Warnings of keys that land on every fault, where only one was probably meant."""
    faults = [{plain_key(key): value for key, value in table.items()} for table in document.get("fault") or ()]
    actions = [str(fault.get("action")).strip().lower() for fault in faults]
    for first, _, key in (plain_path(path).partition(".") for path in paths):
        if first == "fault" and not key[:1].isdecimal() and len(set(actions)) > 1:
            listed = ", ".join(f"{number} ({action})" for number, action in enumerate(actions[:5], 1))
            yield f"fault.{key} sets that key of every fault: {listed}. To set only one, write it like fault.1.{key}"


def _set(table: dict[str, Any], keys: type[msgspec.Struct], path: list[str], value: Any) -> None:
    key, *rest = path
    if key not in keys.__struct_fields__:
        homes = [
            f"{name}.{key}" for name, inner in _LISTS.items() if keys is TopKeys and key in inner.__struct_fields__
        ]
        fix = f"did you mean {' or '.join(homes)}?" if homes else suggest_key(key, keys.__struct_fields__)
        raise InputError(f"there is no key {quoted(key)}: {fix}")
    written = next((other for other in table if plain_key(other) == key), key)
    if keys is TopKeys and key in _LISTS:
        for inner in _chosen(key, table.get(written), rest):
            _set(inner, _LISTS[key], rest[1:] if rest[0].isdecimal() else rest, value)
    elif rest and key == "expect" and isinstance(table.setdefault(written, {}), dict):
        _set(table[written], ExpectKeys, rest, value)
    elif rest and key == "chart" and isinstance(table.setdefault(written, {}), dict):
        _set(table[written], ChartKeys, rest, value)
    elif rest and key in (*_OWN_NAMES, "labels") and isinstance(table.setdefault(written, {}), dict):
        table[written][".".join(rest)] = copy.deepcopy(value)
    elif rest and key == "vary":
        raise InputError(
            f"a varied key is pinned by its own name, as in {'.'.join(rest)}=VALUE; for another range, edit [vary]"
        )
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
