"""messages.csv: a row for each message."""

import contextlib
import csv
import operator
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

from ejnode.errors import quoted
from ejnode.maths.network import Network
from ejnode.protocol.terms import BROADCAST
from launcher.results.judging import Judgement
from launcher.results.reading import MESSAGES, reading
from launcher.workers.patterns import Block
from launcher.workers.records import Attempt

COLUMNS = (
    "block", "number", "mode", "source", "destination", "size", "sent_s", "outcome", "reason", "confirmed",
    "latency_ms", "hops", "receipts",
)  # fmt: skip


class _Cells(dict[int, str]):
    def __init__(self, network: Network) -> None:
        self._network = network

    def __missing__(self, node: int) -> str:
        """A spreadsheet would take -1+rho for a formula; the apostrophe is its mark for text."""
        address = self._network.address(node)
        if address.startswith("-") and not address[1:].isdigit():
            address = f"'{address}"
        cell = self[node] = f'"{address}"' if "," in address else address
        return cell


class MessageWriter:
    def __init__(self, file: TextIO, network: Network) -> None:
        self._file = file
        self._cells = _Cells(network)
        file.write(",".join(COLUMNS) + "\n")

    def write(self, block: Block, attempts: Sequence[Attempt], judgements: Sequence[Judgement]) -> None:
        flow, mode, size, cells = block.terms.flow, block.terms.mode, block.size, self._cells
        self._file.writelines(
            [
                f"{flow},{a.number},{mode},{cells[a.source]},{'' if mode == BROADCAST else cells[a.destination]},"
                f"{size},{a.due:.6f},{j.outcome},{j.reason},"
                f"{'0,' if j.latency is None else f'1,{j.latency / 1000:.3f}'},"
                f"{'' if j.hops is None else j.hops},{j.receipts}\n"
                for a, j in zip(attempts, judgements, strict=True)
            ]
        )


@contextlib.contextmanager
def open_messages(folder: Path, columns: Sequence[str]) -> Iterator[Iterator[tuple[str, ...]]]:
    """The cells of these columns, row by row. An error inside is blamed on the line that was being read."""
    with reading(folder / MESSAGES) as file:
        rows = csv.reader(file)
        header = next(rows, [])
        if missing := [column for column in columns if column not in header]:
            raise ValueError(f"it has no column {missing[0]}")
        try:
            yield map(operator.itemgetter(*map(header.index, columns)), filter(None, rows))
        except IndexError:
            raise ValueError(f"line {rows.line_num} is cut short") from None
        except KeyError as error:
            raise ValueError(f"line {rows.line_num}: no block or outcome {quoted(error.args[0])}") from None
        except (ValueError, OverflowError) as error:
            raise ValueError(f"line {rows.line_num}: {error}") from None
