"""What the page shows of a run's programs: what they returned, and who told whom what."""

import heapq
import json
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from launcher.experiments.results.files import Addresses
from launcher.experiments.results.program_outcomes import read_exchanges, read_returned

MOST_EXCHANGES = 20_000
_MOST_VALUES = 200
_LONGEST_VALUE = 300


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
    """The earliest messages, each as its time, source, destination (-1 for all), text, and who read it when."""
    rows = heapq.nsmallest(MOST_EXCHANGES, read_exchanges(folder), key=lambda row: row.at_s)
    reads: defaultdict[tuple[str, int], list[tuple[int, float]]] = defaultdict(list)
    for row in rows:
        if row.event == "read":
            reads[row.peer, row.mark].append((addresses[row.node], row.at_s))
    return [
        [row.at_s, addresses[row.node], addresses[row.peer] if row.peer else -1, row.preview, reads[row.node, row.mark]]
        for row in rows
        if row.event == "send"
    ]
