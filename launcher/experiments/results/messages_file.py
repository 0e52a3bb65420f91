"""messages.csv: a row for each message."""

import contextlib
import csv
import functools
import operator
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

from ejnode.errors import quoted
from ejnode.maths.network import Network
from ejnode.protocol.send_options import BROADCAST
from launcher.experiments.results.ceiling import Prospect
from launcher.experiments.results.files import MESSAGES, as_cell, reading
from launcher.experiments.results.outcome_rules import Judgement
from launcher.workers.traffic_patterns import TrafficBlock
from launcher.workers.traffic_records import SendRecord

_LATER_COLUMNS = {"one_way_ms": "", "warmup": "0", "shortest": ""}
"""Those that earlier releases did not write, with what stands in for them."""


class Row(NamedTuple):
    """A row of messages.csv."""

    block: int
    number: int
    mode: str
    source: str
    destination: str | None
    size: int
    sent_s: float
    outcome: str
    reason: str | None
    confirmed: bool
    latency_ms: float | None
    hops: int | None
    receipts: int
    one_way_ms: float | None
    warmup: bool
    shortest: int | None = None


class _Cells(dict[int, str]):
    def __init__(self, network: Network) -> None:
        self._network = network

    def __missing__(self, node: int) -> str:
        address = str(as_cell(self._network.address(node)))
        cell = self[node] = f'"{address}"' if "," in address else address
        return cell


class MessageWriter:
    def __init__(self, file: TextIO, network: Network) -> None:
        self._file = file
        self._cells = _Cells(network)
        file.write(",".join(Row._fields) + "\n")

    def write(
        self,
        block: TrafficBlock,
        sends: Sequence[SendRecord],
        judgements: Sequence[Judgement],
        prospects: Sequence[Prospect],
    ) -> None:
        flow, mode, cells = str(block.options.flow), block.options.mode, self._cells
        self._file.write(
            "".join(
                [
                    f"{flow},{a.number},{mode},{cells[a.source]},{'' if mode == BROADCAST else cells[a.destination]},"
                    f"{a.size},{f'{a.due:.9f}'.removesuffix('000')},{j.outcome},{j.reason},"
                    f"{'0' if j.latency is None else '1'},{_milliseconds(j.latency)},"
                    f"{'' if j.hops is None else j.hops},{j.receipts},"
                    f"{_milliseconds(j.one_way)},{'1' if a.warmup else '0'},{p.shortest or ''}\n"
                    for a, j, p in zip(sends, judgements, prospects, strict=True)
                ]
            )
        )


@functools.lru_cache(4096)  # in virtual time a few values make up most
def _milliseconds(nanoseconds: int | None) -> str:
    return "" if nanoseconds is None else f"{nanoseconds / 1e6:.6f}".removesuffix("000")


def clear_shortest(folder: Path) -> None:
    """Empties that column, for a run that found it for only some of its messages."""
    path, draft, column = folder / MESSAGES, folder / f"{MESSAGES}.part", Row._fields.index("shortest")
    with path.open(encoding="utf-8", newline="") as old, draft.open("w", encoding="utf-8", newline="") as new:
        new.write(old.readline())
        csv.writer(new, lineterminator="\n").writerows(
            [*row[:column], "", *row[column + 1 :]] for row in csv.reader(old)
        )
    draft.replace(path)


@contextlib.contextmanager
def open_messages(folder: Path, columns: Sequence[str]) -> Iterator[Iterator[tuple[str, ...]]]:
    """The cells of these columns, row by row. An error inside is blamed on the line that was being read."""
    with reading(folder / MESSAGES) as file:
        rows = csv.reader(file)
        header = next(rows, [])
        absent = [column for column in columns if column not in header]
        if missing := [column for column in absent if column not in _LATER_COLUMNS]:
            raise ValueError(f"it has no column {missing[0]}")
        padding = [_LATER_COLUMNS[column] for column in absent]
        whole = (padding + row for row in rows if row) if padding else filter(None, rows)
        try:
            yield map(operator.itemgetter(*map((absent + header).index, columns)), whole)
        except IndexError:
            raise ValueError(f"line {rows.line_num} is cut short") from None
        except KeyError as error:
            raise ValueError(f"line {rows.line_num}: no block or outcome {quoted(error.args[0])}") from None
        except (ValueError, OverflowError) as error:
            raise ValueError(f"line {rows.line_num}: {error}") from None


def read_rows(folder: Path) -> list[Row]:
    with open_messages(folder, Row._fields) as rows:
        return [_typed(*cells) for cells in rows]


def _typed(*cells: str) -> Row:
    block, number, mode, source, destination, size, sent, outcome, reason, confirmed, *rest = cells
    latency, hops, receipts, one_way, warmup, shortest = rest
    return Row(
        int(block), int(number), mode, source.removeprefix("'"), destination.removeprefix("'") or None, int(size),
        float(sent), outcome, reason or None, confirmed == "1", float(latency) if latency else None,
        int(hops) if hops else None, int(receipts), float(one_way) if one_way else None, warmup == "1",
        int(shortest) if shortest else None,
    )  # fmt: skip
