"""A trace: a CSV file with a row for each message, as a spreadsheet saves it.

What always holds:
- It is read as a stream, and rows that are out of order are sorted on disk.
- A cell that could be read in two ways is refused with its line, never guessed.
"""

import contextlib
import csv
import functools
import heapq
import itertools
import operator
import re
import struct
import tempfile
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ejnode.errors import InputError, quoted
from ejnode.maths.network import Network
from ejnode.protocol.send_options import BROADCAST, check_size
from ejnode.text_files import encoding_of
from launcher.experiments.scenarios.data_files import DataFile
from launcher.notation import quantities
from launcher.workers.traffic_patterns import Trace

TraceRow = tuple[float, int, int, int]
"""A message's time, source, destination and size."""

_TIMES = ("at", "sent_s")
_USED = ("source", "destination", *_TIMES, "size")
_OF_A_RUN = "block number mode outcome reason confirmed latency_ms hops receipts one_way_ms warmup shortest"
_MOST_LINES_BEFORE_HEADER = 50
_LONGEST_LINE = 100_000
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?!\d)")
_PACKED = struct.Struct("=dIIQ")
_SORTED_AT_ONCE = 32_768
_READ_AT_ONCE = 128


@functools.lru_cache(64)
def check_trace(file: DataFile, alpha: str, size: int, own_sizes: bool) -> tuple[Trace, int, int]:
    """Reads every row, and also gives their number and the largest size. `size` is for rows that have none."""
    reader = _Reader(file.path, Network(alpha), size, own_sizes)
    count, largest, last, ordered = 0, 0, 0.0, True
    for at, _, _, row_size in reader.rows():
        count, largest, ordered, last = count + 1, max(largest, row_size), ordered and at >= last, max(last, at)
    if not count:
        raise InputError(f"{file.path} has no messages: add a row for each below the header")
    return Trace(last, ordered, size, own_sizes, reader.warnings()), count, largest


def read_trace(path: Path, network: Network, trace: Trace) -> Iterator[TraceRow]:
    """In order of time, and at one time in the order of the file."""
    rows = _Reader(path, network, trace.size, trace.own_sizes).rows()
    if trace.ordered:
        yield from rows
        return
    by_time = operator.itemgetter(0)
    with tempfile.TemporaryFile() as scratch:
        bounds = [0]
        while part := sorted(itertools.islice(rows, _SORTED_AT_ONCE), key=by_time):
            bounds.append(bounds[-1] + scratch.write(b"".join(itertools.starmap(_PACKED.pack, part))))
        yield from heapq.merge(*(_unpacked(scratch, *span) for span in itertools.pairwise(bounds)), key=by_time)


def _unpacked(file: IO[bytes], start: int, end: int) -> Iterator[TraceRow]:
    step = _PACKED.size * _READ_AT_ONCE
    for at in range(start, end, step):
        file.seek(at)
        yield from _PACKED.iter_unpack(file.read(min(step, end - at)))


def _plain(cell: str) -> str:
    """Without what spreadsheets put round and into a value."""
    if not cell.isascii():
        cell = "".join(c for c in unicodedata.normalize("NFKC", cell) if unicodedata.category(c) != "Cf")
    cell = cell.strip()
    return (cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")).strip()


class _Reader:
    def __init__(self, path: Path, network: Network, size: int, own_sizes: bool) -> None:
        self._path, self._default_size, self._own_sizes = path, size, own_sizes
        self._line, self._delimiter, self._broadcasts = 0, ",", 0
        self._header: list[str] = []
        self._decimal_marks: set[str] = set()
        self._points_may_group: set[bool] = set()
        self._node = functools.lru_cache(1 << 17)(lambda cell: network.node(_plain(cell)))
        self._size = functools.lru_cache(4096)(self._read_size)

    def warnings(self) -> list[str]:
        unused = [name for name in self._header if name and name not in (*_USED, *_OF_A_RUN.split())]
        name, warnings = self._path.name, []
        if unused:
            warnings.append(f"the trace {name} has columns that are not used: {quoted(', '.join(unused), 200)}")
        if self._points_may_group == {True}:
            warnings.append(f"in the trace {name}, a time like 1.500 is read as one and a half seconds, not as 1500")
        if self._broadcasts:
            warnings.append(f"the trace {name} has {self._broadcasts:,} broadcasts, which are left out")
        return warnings

    def rows(self) -> Iterator[TraceRow]:
        with self._lines() as lines:
            header = self._find_header(lines)
            names = "source", "destination", next(name for name in _TIMES if name in header)
            cells_of, width = operator.itemgetter(*map(header.index, names)), len(header)
            sizes = header.index("size") if self._own_sizes and "size" in header else None
            for row in csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True):
                if len(row) != width:
                    if any(map(_plain, row[width:])):
                        raise InputError(f"it has more cells than the header: quote any with {self._delimiter!r} in it")
                    row += [""] * (width - len(row))
                source, destination, at = cells = cells_of(row)
                if not (source.strip() and destination.strip() and at.strip()):
                    self._pass_over(row, names[[cell.strip() for cell in cells].index("")])
                    continue
                ends = self._node(source), self._node(destination)
                if ends[0] == ends[1]:
                    raise InputError("source and destination are the same node: change one")
                yield self._time(at, names[2]), *ends, self._default_size if sizes is None else self._size(row[sizes])

    @contextlib.contextmanager
    def _lines(self) -> Iterator[Iterator[str]]:
        """Bytes of a legacy code page can stand only in columns that are not used."""

        def counted(file: IO[str]) -> Iterator[str]:
            while line := file.readline(_LONGEST_LINE):
                self._line += 1
                if len(line) == _LONGEST_LINE or "\0" in line:
                    raise InputError("it is not a table in plain text: save it as CSV")
                yield line.replace("\x1a", "")  # which ends a file of DOS

        try:
            with self._path.open("rb") as start:
                encoding = encoding_of(start.read(4))
            with self._path.open(encoding=encoding, errors="replace") as file:
                yield counted(file)
        except (InputError, csv.Error) as error:
            fix = ": check its quotation marks" * isinstance(error, csv.Error)
            raise InputError(f"{self._path}{f', line {self._line}' * bool(self._line)}: {error}{fix}") from None

    def _find_header(self, lines: Iterator[str]) -> list[str]:
        for line in itertools.islice(lines, _MOST_LINES_BEFORE_HEADER):
            for self._delimiter in ",;\t|":
                cells = next(csv.reader([line.lstrip("\ufeff#")], delimiter=self._delimiter, skipinitialspace=True), [])
                header = self._header = [re.sub(r"[\s-]+", "_", _plain(cell).lower()) for cell in cells]
                if {"source", "destination"} <= set(header):
                    if sum(name in header for name in _TIMES) != 1:
                        raise InputError("the header needs one column for the time in seconds: name it at or sent_s")
                    if twice := [name for name in _USED if header.count(name) > 1]:
                        raise InputError(f"the header has {twice[0]} twice: keep one")
                    return header
        self._line = 0
        raise InputError("it has no header: begin it with the line source,destination,at")

    def _pass_over(self, row: list[str], empty: str) -> None:
        if "mode" in self._header and row[self._header.index("mode")] == BROADCAST:
            self._broadcasts += 1
        elif any(map(_plain, row)):
            raise InputError(f"it has no {empty}: fill that in, or delete the row")

    def _time(self, cell: str, what: str) -> float:
        whole, mark, decimals = cell.partition(".")
        if self._delimiter == "," and whole.isdecimal() and len(whole) < 8 and (not mark or decimals.isdecimal()):
            return float(cell)  # by far the commonest case
        cell = _plain(cell)
        if re.fullmatch(r"[1-9]\d{0,2}((,\d{3})+\.\d+|(\.\d{3})+,\d+|( \d{3})+([.,]\d+)?)", cell):
            cell = cell.replace(cell.lstrip("0123456789")[0], "")  # the mark for thousands
        if self._delimiter == ";" and "." in cell:
            self._points_may_group.add(bool(_GROUPED.fullmatch(cell)))
        self._decimal_marks.update(mark for mark in ".," if mark in cell)
        if len(self._decimal_marks) > 1 or (self._delimiter != ";" and "," in cell and _GROUPED.match(cell)):
            raise InputError(
                f"{what} {quoted(cell)} could be read in two ways: use one decimal mark, and none for thousands"
            )
        return quantities.seconds(cell.replace(",", "."), what)

    def _read_size(self, cell: str) -> int:
        if not (cell := _plain(cell)):
            return self._default_size
        if re.fullmatch(r"[1-9]\d{0,2}([ ']\d{3})+" + r"|[1-9]\d{0,2}(,\d{3})+" * (self._delimiter == ","), cell):
            cell = re.sub(r"\D", "", cell)
        elif _GROUPED.match(cell) and (self._delimiter != "," or "," in cell):
            raise InputError(f"size {quoted(cell)} could be read in two ways: write it with no mark for thousands")
        size = quantities.size(cell.replace(",", "."), "size")
        check_size(size)
        return size
