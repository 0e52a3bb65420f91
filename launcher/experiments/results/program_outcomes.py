"""programs.json, history.jsonl, and the verdict on what programs returned."""

import inspect
import json
import numbers
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import msgspec
from msgspec.structs import asdict

from ejnode.errors import quoted
from ejnode.maths.network import Network
from ejnode.programs import supervision
from ejnode.programs.loading import ProgramLoader
from ejnode.programs.watchdog import telling_if_slow
from ejnode.protocol.program_values import pack_value, to_json, unpack_value
from launcher.cluster.history import History
from launcher.experiments.results.files import HISTORY, RETURNED, Amount, reading
from launcher.experiments.results.summary_file import ProgramMessages, ProgramsSummary, Unfinished
from launcher.workers.rpc_types import MessageCounts, ProgramStatus, Returned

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
    history: History
    unseen: list[Returned]
    """What was returned in a life that a crash ended, where the node's result at the end is not the same."""


class _HistoryRecord(msgspec.Struct):
    at: Amount
    node: str
    life: int
    kind: str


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
        records=len(program_outcomes.history),
    )


def measure_program_outcomes(program_outcomes: ProgramOutcomes) -> dict[str, float | None]:
    """The shares of the live nodes that returned a value, and that returned the commonest one."""
    alike = Counter(json.dumps(to_json(value), sort_keys=True) for value in program_outcomes.values.values())
    return {
        "share_returned": len(program_outcomes.values) / program_outcomes.live if program_outcomes.live else None,
        "share_agreed": max(alike.values()) / program_outcomes.live if alike else None,
    }


@dataclass(frozen=True)
class UserCheck:
    """A scenario's check, loaded."""

    loader: ProgramLoader

    @property
    def takes_history(self) -> bool:
        """A second argument with a default is the function's own affair, unless it is named history."""
        arguments = inspect.signature(self.loader.first).parameters.values()  # type: ignore[arg-type]
        second = [one for one in arguments if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)][1:2]
        return any(one.default is one.empty or one.name == "history" for one in second)


def run_check(check: UserCheck, outcomes: ProgramOutcomes) -> tuple[dict[str, float], str | None]:
    """The numbers that the user's function gives, or else why it failed. It gets copies."""
    arguments: list[object] = [{node: unpack_value(pack_value(value, "")) for node, value in outcomes.values.items()}]
    if check.takes_history:
        if outcomes.history.shortfall:
            return {}, outcomes.history.shortfall
        arguments.append(list(outcomes.history.records()))
    try:
        with supervision.on_no_node(), telling_if_slow("the check"):
            given = check.loader.load()(*arguments)
    except BaseException as error:  # pytest.fail raises no ordinary exception, nor does a second Ctrl-C
        folder = os.path.join(os.path.dirname(check.loader.path), "")  # which differs in a replay
        return {}, supervision.describe(error).replace(f'File "{folder}', 'File "')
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


def write_history(folder: Path, history: History | None) -> None:
    with (folder / HISTORY).open("w") as file:
        file.writelines(f"{json.dumps(to_json(record))}\n" for record in (history.records() if history else ()))


def read_history(folder: Path) -> Iterator[dict[str, Any]]:
    """Empty for a run with no program, or of a release that kept no history."""
    if (folder / HISTORY).exists():
        with reading(folder / HISTORY) as file:
            for record in map(json.loads, filter(str.strip, file)):
                msgspec.convert(record, _HistoryRecord)
                yield record


def read_returned(folder: Path) -> dict[str, Any]:
    """Empty for a run with no program, or of a release that kept no results."""
    if not (folder / RETURNED).exists():
        return {}
    with reading(folder / RETURNED) as file:
        values = json.load(file)
        if not isinstance(values, dict):
            raise ValueError("it does not map addresses to values")
    return values


def _is_metric(entry: tuple[object, object]) -> bool:
    name, number = entry
    return (
        isinstance(name, str) and bool(name) and isinstance(number, numbers.Real) and abs(cast(float, number)) < 1e150
    )
