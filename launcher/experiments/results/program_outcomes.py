"""programs.json, exchanges.csv, and the verdict on what programs returned."""

import csv
import json
import math
import numbers
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from msgspec.structs import asdict

from ejnode.errors import quoted
from ejnode.maths.network import Network
from ejnode.programs import supervision
from ejnode.programs.loading import ProgramLoader, ProgramSource
from ejnode.protocol.program_values import to_json
from launcher.experiments.results.files import EXCHANGES, RETURNED, as_cell, reading
from launcher.experiments.results.summary_file import ProgramMessages, ProgramsSummary, Unfinished
from launcher.workers.rpc_types import Exchange, MessageCounts, ProgramStatus

_MOST_METRICS = 50


@dataclass(frozen=True)
class ProgramOutcomes:
    """How the programs stood when they were stopped."""

    live: int
    killed: int
    returned: int
    raised: int
    values: dict[str, Any]
    """Of the live nodes, by address."""
    statuses: list[ProgramStatus]
    problem: str | None
    """Why some value that was returned is missing."""


class ExchangeRow(NamedTuple):
    at_s: float
    event: str
    node: str
    peer: str
    mark: int
    size: int
    preview: str


def count_programs(
    network: Network, program_outcomes: ProgramOutcomes, counts: list[MessageCounts], frames: int
) -> ProgramsSummary:
    groups: defaultdict[tuple[bool, str], list[str]] = defaultdict(list)
    for status in program_outcomes.statuses:
        groups[status.working, status.where].append(network.address(status.node))
    running = sum(status.working for status in program_outcomes.statuses)
    totals = {key: sum(asdict(one)[key] for one in counts) for key in MessageCounts.__struct_fields__}
    return ProgramsSummary(
        returned=program_outcomes.returned,
        raised=program_outcomes.raised,
        waiting=network.size - program_outcomes.killed - program_outcomes.returned - program_outcomes.raised - running,
        running=running,
        killed=program_outcomes.killed,
        unfinished=[Unfinished("running" if key[0] else "waiting", key[1], nodes) for key, nodes in groups.items()],
        messages=ProgramMessages(**totals, frames=frames),
    )


def measure_program_outcomes(program_outcomes: ProgramOutcomes) -> dict[str, float | None]:
    """The shares of the live nodes that returned a value, and that returned the commonest one."""
    alike = Counter(json.dumps(to_json(value), sort_keys=True) for value in program_outcomes.values.values())
    return {
        "share_returned": len(program_outcomes.values) / program_outcomes.live if program_outcomes.live else None,
        "share_agreed": max(alike.values()) / program_outcomes.live if alike else None,
    }


def run_check(check: ProgramSource, values: dict[str, Any]) -> tuple[dict[str, float], str | None]:
    """The numbers that the user's function gives, or else why it failed."""
    try:
        with supervision.loading():
            given = ProgramLoader(check, "check").load()(values)
    except (Exception, SystemExit) as error:
        return {}, supervision.describe(error)
    if given is None or given is True:
        return {}, None
    if isinstance(given, Mapping) and len(given) <= _MOST_METRICS and all(map(_is_metric, given.items())):
        return {name: float(number) for name, number in given.items()}, None
    return (
        {},
        f"it returned {quoted(given)}: fail by raising, and return nothing or a dict of at most 50 finite numbers",
    )


def write_returned(folder: Path, values: dict[str, Any]) -> None:
    lines = ",\n".join(f"  {json.dumps(address)}: {json.dumps(to_json(value))}" for address, value in values.items())
    (folder / RETURNED).write_text(f"{{\n{lines}\n}}\n" if values else "{}\n")


def read_returned(folder: Path) -> dict[str, Any]:
    """Empty for a run with no program, or of a release that kept no results."""
    if not (folder / RETURNED).exists():
        return {}
    with reading(folder / RETURNED) as file:
        values = json.load(file)
        if not isinstance(values, dict):
            raise ValueError("it does not map addresses to values")
    return values


class ExchangeWriter:
    def __init__(self, file: TextIO, network: Network) -> None:
        self.file = file
        self._writer = csv.writer(file, lineterminator="\n")
        self._address = network.address
        self._writer.writerow(ExchangeRow._fields)

    def write(self, rows: list[Exchange]) -> None:
        for row in rows:
            peer = "" if row.peer is None else self._address(row.peer)
            preview = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in row.preview)
            cells = (
                f"{row.at:.9f}".removesuffix("000"),
                row.event,
                self._address(row.node),
                peer,
                row.mark,
                row.size,
                preview,
            )
            self._writer.writerow(map(as_cell, cells))


def read_exchanges(folder: Path) -> Iterator[ExchangeRow]:
    if not (folder / EXCHANGES).exists():
        return
    with reading(folder / EXCHANGES) as file:
        rows = filter(None, csv.reader(file))
        next(rows, None)
        for at, event, node, peer, mark, size, preview, *_ in rows:
            if not math.isfinite(float(at)):
                raise ValueError(f"{at} is not a time")
            node, peer, preview = (cell.removeprefix("'") for cell in (node, peer, preview))
            yield ExchangeRow(float(at), event, node, peer, int(mark), int(size), preview)


def _is_metric(entry: tuple[object, object]) -> bool:
    name, number = entry
    return isinstance(name, str) and bool(name) and isinstance(number, numbers.Real) and abs(float(number)) < 1e150
