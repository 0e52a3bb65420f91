"""What the page shows of a run's programs: what they returned, and who told whom what."""

import heapq
import itertools
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ejnode.programs.interface import RECORD_KEYS
from launcher.experiments.results.exchanges_file import read_exchanges
from launcher.experiments.results.files import Addresses
from launcher.experiments.results.program_outcomes import read_history, read_returned

MOST_EXCHANGES = 20_000
MOST_RECORDS = 20_000
_TEXT = 4_000_000
"""Characters of whole payloads in the page, and as many of records. Past that it has their beginnings."""
_MOST_VALUES = 200
_LONGEST_VALUE = 300
_SHORT = 80


@dataclass(frozen=True)
class ReturnedValues:
    values: list[tuple[str, list[str]]]
    """Each with the nodes that returned it, the commonest first."""
    left_out: int


def read_values(folder: Path) -> ReturnedValues:
    nodes: defaultdict[str, list[str]] = defaultdict(list)
    for address, value in read_returned(folder).items():
        nodes[json.dumps(value, ensure_ascii=False, sort_keys=True)].append(address)
    ranked = sorted(nodes.items(), key=lambda entry: -len(entry[1]))[:_MOST_VALUES]
    shortened = [(text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…", who) for text, who in ranked]
    return ReturnedValues(shortened, len(nodes) - len(ranked))


def read_diagram(folder: Path, addresses: Addresses) -> list[list[object]]:
    """The earliest messages, each as its time, source, destination (-1 for all), text, who read it when, and kind."""
    rows = heapq.nsmallest(MOST_EXCHANGES, read_exchanges(folder), key=lambda row: row.at_s)
    reads: defaultdict[tuple[str, int], list[tuple[int, float]]] = defaultdict(list)
    for row in rows:
        if row.event == "read":
            reads[row.peer, row.mark].append((addresses[row.node], row.at_s))
    sends = [row for row in rows if row.event == "send"]
    texts = _within_room(row.payload or row.preview for row in sends)
    return [
        [
            row.at_s,
            addresses[row.node],
            addresses[row.peer] if row.peer else -1,
            text,
            reads[row.node, row.mark],
            row.kind,
        ]
        for row, text in zip(sends, texts, strict=True)
    ]


def read_records(folder: Path, addresses: Addresses) -> list[list[object]]:
    """The earliest of the history, each as its time, node, kind and fields."""
    records = list(itertools.islice(read_history(folder), MOST_RECORDS))
    fields = ({key: value for key, value in record.items() if key not in RECORD_KEYS} for record in records)
    texts = _within_room(json.dumps(one, ensure_ascii=False) for one in fields)
    return [[one["at"], addresses[one["node"]], one["kind"], text] for one, text in zip(records, texts, strict=True)]


def _within_room(texts: Iterable[str]) -> Iterator[str]:
    room = _TEXT
    for text in texts:
        yield (shown := text if len(text) <= max(room, _SHORT) else f"{text[:_SHORT]}…")
        room -= len(shown)
