"""A scenario file's keys and their types. What the values mean is checked in `scenario`."""

import contextlib
import re
import tomllib
import typing
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct

from ejnode.errors import InputError, quoted, suggest
from ejnode.text_files import decode

S = TypeVar("S", bound=Struct)

MAX_BYTES = 1024 * 1024
MAX_SAVED_BYTES = 64 * MAX_BYTES
_SAVED = b'name = "'
"""How a result folder's scenario begins, which has its random choices written out."""
_MEANT = dict.fromkeys(("seeds", "runs", "repeats", "repetitions", "trials"), "repeat") | {"sweep": "vary"}
_DEEPEST = 8

Whole = Annotated[int, Meta(description="a whole number with no quotes, like 5")]
Text = Annotated[str, Meta(description="text in quotes")]
Switch = Annotated[bool, Meta(description="true or false")]
Amount = Annotated[int | float | str, Meta(description='a number, or a number with its unit like "500ms"')]
Address = Annotated[str | int, Meta(description='an address in quotes, like "2-3rho"')]
Addresses = Annotated[list[str | int], Meta(description='a list of addresses, like ["1", "rho"]')]
Links = Annotated[list[tuple[str | int, str | int]], Meta(description='a list of pairs, like [["0", "1"]]')]
Chosen = Annotated[
    list[list[str | int | tuple[str | int, str | int]]],
    Meta(description='a list of nodes or links for each time that it comes, like [["1"], ["rho"]]'),
]
Table = Annotated[dict[str, Any], Meta(description="a table, headed [expect] or [traffic.expect]")]
Tables = Annotated[list[dict[str, Any]], Meta(description="tables, each headed [[traffic]], [[fault]] or [[case]]")]


class ExpectKeys(Struct, omit_defaults=True):
    delivered: Amount | None = None
    delivered_at_most: Amount | None = None
    duplicates: Whole | None = None
    corrupted: Whole | None = None
    plaintexts: Whole | None = None
    latency_p99: Amount | None = None
    delivery_ratio: Amount | None = None
    one_way_p99: Amount | None = None
    returned: Amount | None = None
    agree: Switch | None = None
    check: Text | None = None


class TrafficKeys(Struct, omit_defaults=True):
    name: Text | None = None
    pattern: Text | None = None
    file: Text | None = None
    mode: Text | None = None
    tree: Whole | None = None
    threshold: Whole | None = None
    source: Address | None = None
    destination: Address | None = None
    size: Amount | None = None
    rate: Annotated[int | float, Meta(description="a number of messages a second, like 300")] | None = None
    window: Whole | None = None
    start: Amount | None = None
    duration: Amount | None = None
    count: Whole | None = None
    timeout: Amount | None = None
    arrivals: Text | None = None
    warmup: Amount | None = None
    among: Text | None = None
    seed: Whole | None = None
    expect: Table | None = None


class FaultKeys(Struct, omit_defaults=True):
    at: Amount | None = None
    action: Text | None = None
    nodes: Addresses | None = None
    links: Links | None = None
    random: Annotated[int | str, Meta(description='a whole number like 5, or a share like "10%"')] | None = None
    clustered: Switch | None = None
    seed: Whole | None = None
    all: Switch | None = None
    delay: Amount | None = None
    jitter: Amount | None = None
    loss: Amount | None = None
    rate: Amount | None = None
    queue: Amount | None = None
    duplicate: Amount | None = None
    reorder: Switch | None = None
    one_way: Switch | None = None
    duration: Amount | None = None
    every: Amount | None = None
    until: Amount | None = None
    chosen: Chosen | None = None


class ChartKeys(Struct, omit_defaults=True):
    x: Text | None = None
    metrics: Annotated[list[str] | str, Meta(description='a list, like ["delivery_ratio"]')] | None = None
    labels: Annotated[dict[str, Any], Meta(description="a table, headed [chart.labels]")] | None = None


class TopKeys(Struct, omit_defaults=True):
    name: Text | None = None
    description: Text | None = None
    alpha: Annotated[str | int, Meta(description='a generator in quotes, like "4+5rho"')] | None = None
    trees: Text | None = None
    seed: Whole | None = None
    clock: Text | None = None
    hop_time: Amount | None = None
    workers: Whole | None = None
    encrypt: Switch | None = None
    app: Text | None = None
    inputs: Annotated[list[str], Meta(description='a list of files, like ["table.csv"]')] | None = None
    params: Annotated[dict[str, Any], Meta(description="a table, headed [params]")] | None = None
    routers: (
        Annotated[dict[str, str], Meta(description='a table headed [routers], like mine = "file.py:route"')] | None
    ) = None
    duration: Amount | None = None
    traffic: Tables | None = None
    fault: Tables | None = None
    expect: Table | None = None
    repeat: Whole | None = None
    vary: Annotated[dict[str, Any], Meta(description="a table, headed [vary]")] | None = None
    case: Tables | None = None
    chart: Annotated[dict[str, Any], Meta(description="a table, headed [chart]")] | None = None
    time_limit: Amount | None = None


@contextlib.contextmanager
def within(place: str) -> Iterator[None]:
    """Puts the place in front of any complaint about what is read inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


def read_file(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
            if saved := data.startswith(_SAVED) and path.is_file():
                data += file.read(MAX_SAVED_BYTES - MAX_BYTES)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}; name a scenario file, like one in configs/") from None
    if len(data) > (MAX_SAVED_BYTES if saved else MAX_BYTES):
        raise InputError(
            "it is over the limit of 1 MiB for a scenario, or 64 MiB if a run saved it: is it the right file?"
        )
    text = decode(data)
    if text is None:
        raise InputError("it is not Unicode text: save it as UTF-8")
    if re.search(r"(?m)^[^=#\n.]*(\.[^=#\n.]*){200}", text):  # tomllib takes quadratic time over these
        raise InputError("a key or heading has hundreds of dots in it: is this the right file?")
    document = _parse(text)
    check_shape(document, "the file")
    return document


def plain_key(written: str) -> str:
    return written.strip().lower().replace("-", "_")


def read_table(table: dict[str, Any], keys: type[S]) -> S:
    hints = typing.get_type_hints(keys, include_extras=True)
    values = {}
    for written, value in table.items():
        key = plain_key(written)
        if key not in hints:
            misplaced = keys is not TopKeys and key in TopKeys.__struct_fields__
            fix = "move it to the top of the file, above every table" if misplaced else suggest_key(key, hints)
            raise InputError(f"unknown key {quoted(written)}: {fix}")
        if key in values:
            raise InputError(f"the key {key} is given twice: keep one")
        try:
            values[key] = msgspec.convert(value, hints[key])
        except msgspec.ValidationError:
            wanted = typing.get_args(hints[key])[0].__metadata__[0].description
            raise InputError(
                f"{key} cannot be {quoted(value)}: give {wanted}{_several(key, value, keys, wanted)}"
            ) from None
    return keys(**values)


def suggest_key(key: str, known: Collection[str]) -> str:
    return suggest(_MEANT[key] if _MEANT.get(key) in known else key, known)


def _several(key: str, value: object, keys: type[Struct], wanted: str) -> str:
    """The fix, if a list or a range stands where one value should."""
    if not isinstance(value, list | dict) or re.match("a list|a table|tables", wanted) or keys is ChartKeys:
        return ""
    if keys is TopKeys and key in ("seed", "repeat"):
        return ". For several seeds, give the first as seed and their number as repeat"
    home = {TrafficKeys: "traffic.1.", FaultKeys: "fault.1.", ExpectKeys: "expect."}.get(keys, "")
    return f". To try several, list them under [vary], like {home}{key} = [...]"


def check_shape(value: object, key: str, depth: int = _DEEPEST) -> None:
    """Turns away values that could not even be shown in a message."""
    if not depth:
        raise InputError(f"{key} is nested too deeply: see docs/scenarios.md for the keys")
    if isinstance(value, int) and value.bit_length() > 64:
        raise InputError(f"{key} has far too large a number: give a smaller one")
    if isinstance(value, dict):
        for name, inner in value.items():
            check_shape(inner, quoted(name), depth - 1)
    elif isinstance(value, list):
        for inner in value:
            check_shape(inner, key, depth - 1)


def _parse(text: str) -> dict[str, Any]:
    # TOML wants its booleans in lower case; people who write Python do not.
    mended = re.sub(r"(?im)^([\w \t-]+=[ \t]*)(true|false)(?=[ \t]*(#|$))", lambda m: m[1] + m[2].lower(), text)
    try:
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        return tomllib.loads(mended)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = f" in {quoted(text.split(chr(10))[int(found[1]) - 1].strip())}" if found else ""
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(
            f"not valid TOML{line}: {cause}; write key = value once a line, with text in straight quotes"
        ) from None
