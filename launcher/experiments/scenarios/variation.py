"""Reading [vary] and [[case]]: the values that a study's runs differ in."""

import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any

from ejnode.errors import InputError, quoted, suggest
from launcher.experiments.scenarios.overrides import plain_path
from launcher.experiments.scenarios.toml_file import plain_key, within

CASE = "case"
MAX_POINTS = 10_000

_RANGE = ("from", "to", "step")
_OTHER_ENDS = {"stop", "end", "max", "last", "min", "first"}
_LIKE_A_RANGE = "{ from = 0, to = 15, step = 5 }"
_MEASURE = re.compile(r"(-?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?)\s*(\S*)")
_TEXT_RANGE = re.compile(
    r"\d[\d.]*\s*[a-z%]{0,3}\s*(-|–|\.\.+|:|to)\s*\d[\d.]*\s*(?!rho)[a-z%]{0,3}(:[\d.]+)?|range\(.*\)"
)


def read_vary(table: dict[str, Any], warn: Callable[[str], None] = lambda text: None) -> dict[str, list[Any]]:
    """Each key's values, in the order written."""
    varied: dict[str, list[Any]] = {}
    for key, written in flattened(table, _is_range):
        place = f"[vary] {quoted(key := plain_path(key))}"
        with within(place):
            if key in varied:
                raise InputError("it is given twice: keep one")
            varied[key], doubt = _values(key, written)
        if doubt:
            warn(f"{place}: {doubt}")
    return varied


def read_cases(tables: list[dict[str, Any]] | None) -> dict[str, dict[str, Any]]:
    """The keys that each sets, by its name."""
    cases: dict[str, dict[str, Any]] = {}
    for number, table in enumerate(tables or (), 1):
        with within(f"[[case]] {number}"):
            pairs = [(plain_path(key), value) for key, value in flattened(table, _is_parameter)]
            keys = dict(pairs)
            if len(keys) < len(pairs):
                raise InputError("it gives a key twice: keep one")
            name = keys.pop("name", None)
            if type(name) not in (str, int) or not str(name).strip():
                raise InputError('it needs a name, like name = "small"')
            if str(name) in cases:
                raise InputError(f"an earlier case has the name {quoted(name)}: give this one another")
            cases[str(name)] = keys
    return cases


def choose_case(cases: dict[str, dict[str, Any]], name: object) -> dict[str, Any]:
    if str(name) not in cases:
        raise InputError(f"there is no case {quoted(name)}: {suggest(str(name), cases)}")
    return cases[str(name)]


def flattened(
    table: dict[str, Any], is_whole: Callable[[str, dict[str, Any]], bool], prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted a.b.c as tables within tables. A table that `is_whole` is one key's value."""
    for key, value in table.items():
        if isinstance(value, dict) and value and not is_whole(prefix + key, value):
            yield from flattened(value, is_whole, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _is_parameter(path: str, table: dict[str, Any]) -> bool:
    return plain_path(path).startswith("params.")


def _is_range(path: str, table: dict[str, Any]) -> bool:
    """Or is meant as one."""
    keys = set(map(plain_key, table))
    return bool({"from", "to"} & keys or (_OTHER_ENDS & keys and plain_path(path) != "params"))


def _values(key: str, written: Any) -> tuple[list[Any], str | None]:
    """With a warning, if they are probably not what was meant."""
    if isinstance(written, dict):
        return _range({plain_key(name): value for name, value in written.items()})
    if isinstance(written, str) and _TEXT_RANGE.fullmatch(written.strip()):
        doubt = f"{quoted(written)} is one value: write a range like {_LIKE_A_RANGE}"
        if not key.startswith("params."):
            raise InputError(doubt)
        return [written], doubt
    values = written if isinstance(written, list) else [written]
    if not values:
        raise InputError("it has no values: list some, like [1, 2, 4]")
    if len({str(value).lower() if isinstance(value, bool) else str(value) for value in values}) < len(values):
        raise InputError("it lists a value twice: keep one")
    return values, None


def _range(ends: dict[str, Any]) -> tuple[list[Any], str | None]:
    if not {"from", "to"} <= ends.keys() <= set(_RANGE):
        raise InputError(f"a range has from, to and perhaps step: write it like {_LIKE_A_RANGE}")
    measures = [_split_measure(ends.get(key, 1)) for key in _RANGE]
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
    numbers, unit = [first + step * index for index in range(int((last - first) / step) + 1)], "".join(units)
    doubt = None
    if numbers[-1] != last:
        doubt = (
            f"a step of {step:f}{unit} ends at {numbers[-1]:f}{unit}, and misses {last:f}{unit}: "
            "give a step that divides the range, or list the values"
        )
        if len(numbers) == 1:
            raise InputError(doubt)
    if unit:
        return [f"{number.normalize():f}{unit}" for number in numbers], doubt
    whole = all(number == int(number) for number in numbers)
    return [int(number) if whole else float(number) for number in numbers], doubt


def _split_measure(value: object) -> tuple[Decimal, str] | None:
    """The number and the unit, of a value like 20 or "20ms"."""
    match = None if isinstance(value, bool) else _MEASURE.fullmatch(str(value).strip())
    return (Decimal(match[1]), match[2]) if match else None
