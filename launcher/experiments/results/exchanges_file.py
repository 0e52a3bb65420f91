"""exchanges.csv: what programs sent and read."""

import csv
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

from ejnode.console import printable
from ejnode.maths.network import Network
from launcher.experiments.results.files import EXCHANGES, as_cell, reading
from launcher.workers.rpc_types import Exchange


class ExchangeRow(NamedTuple):
    at_s: float
    event: str
    node: str
    peer: str
    mark: int
    size: int
    preview: str
    kind: str = ""
    payload: str = ""


class ExchangeWriter:
    def __init__(self, file: TextIO, network: Network) -> None:
        self.file = file
        self._writer = csv.writer(file, lineterminator="\n")
        self._address = network.address
        self._writer.writerow(ExchangeRow._fields)

    def write(self, rows: list[Exchange]) -> None:
        for row in rows:
            peer = "" if row.peer is None else self._address(row.peer)
            cells = (
                f"{row.at:.9f}".removesuffix("000"),
                row.event,
                self._address(row.node),
                peer,
                row.mark,
                row.size,
                *map(_printable, (row.preview, row.kind, row.payload)),
            )
            self._writer.writerow(map(as_cell, cells))


def read_exchanges(folder: Path) -> Iterator[ExchangeRow]:
    if not (folder / EXCHANGES).exists():
        return
    with reading(folder / EXCHANGES) as file:
        rows = filter(None, csv.reader(file))
        next(rows, None)
        for at, event, node, peer, mark, size, preview, *more in rows:
            if not math.isfinite(float(at)):
                raise ValueError(f"{at} is not a time")
            node, peer, *texts = (cell.removeprefix("'") for cell in (node, peer, preview, *more[:2]))
            yield ExchangeRow(float(at), event, node, peer, int(mark), int(size), *texts)


def _printable(text: str) -> str:
    """Cut to what the csv module reads as one cell."""
    return text if text.isprintable() else printable(text, keep="")[:100_000]
