"""Traffic records on disk, so that a run's memory does not grow with its length.

During the run they are only appended. Afterwards they are sorted into buckets by message number, which
brings each source's record together with what the receivers saw, wherever the two ends ran.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import chain, starmap
from operator import itemgetter
from pathlib import Path
from struct import Struct
from typing import Any, NamedTuple, TypeVar

from launcher.workers.rpc_types import TrafficRecords
from launcher.workers.traffic_records import (
    ARRIVAL_RECORD,
    SEND_RECORD,
    TRY_RECORD,
    ArrivalRecord,
    SendRecord,
    TryRecord,
)

R = TypeVar("R", ArrivalRecord, TryRecord)

_BUCKET = 16_384
_ARRIVALS_A_BUCKET = 1 << 18
_RECORDS_A_READ = 65_536


class Batch(NamedTuple):
    """Some sends in order of number, and their other records by number."""

    sends: list[SendRecord]
    arrivals: dict[int, list[ArrivalRecord]]
    tries: dict[int, list[TryRecord]]


class RecordSpool:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._damaged = False
        self.sends: Counter[int] = Counter()
        """How many so far, by flow."""

    def add(self, records: TrafficRecords) -> None:
        """After a write has failed, perhaps in the middle of a record, nothing more is added."""
        if self._damaged:
            return
        self._damaged = True
        _append(self.folder / f"{records.flow}.arrivals", records.arrivals)
        if records.tries:
            _append(self.folder / f"{records.flow}.tries", records.tries)
        _append(self.folder / f"{records.flow}.sends", records.sends)
        self._damaged = False
        self.sends[records.flow] += len(records.sends) // SEND_RECORD.size

    def last_due(self, flow: int) -> float:
        due = itemgetter(SendRecord.__struct_fields__.index("due"))
        return float(max(map(due, read(self.folder / f"{flow}.sends", SEND_RECORD)), default=0.0))

    def batches(self, flow: int, receivers: int) -> Iterator[Batch]:
        sends, arrivals, tries = (self.folder / f"{flow}.{kind}" for kind in ("sends", "arrivals", "tries"))
        size = max(1, min(_BUCKET, _ARRIVALS_A_BUCKET // receivers))
        _sort_into_buckets(arrivals, ARRIVAL_RECORD, size)
        _sort_into_buckets(tries, TRY_RECORD, size)
        for bucket in sorted(_sort_into_buckets(sends, SEND_RECORD, size)):
            yield Batch(
                list(starmap(SendRecord, sorted(read(_bucket(sends, bucket), SEND_RECORD)))),
                _by_number(starmap(ArrivalRecord, read(_bucket(arrivals, bucket), ARRIVAL_RECORD))),
                _by_number(starmap(TryRecord, read(_bucket(tries, bucket), TRY_RECORD))),
            )


def _by_number(records: Iterator[R]) -> dict[int, list[R]]:
    by_number: defaultdict[int, list[R]] = defaultdict(list)
    for record in records:
        by_number[record.number].append(record)
    return by_number


def read(path: Path, layout: Struct) -> Iterator[tuple[Any, ...]]:
    return chain.from_iterable(map(layout.iter_unpack, _read_whole_records(path, layout)))


def _read_whole_records(path: Path, layout: Struct) -> Iterator[bytes]:
    if path.exists():
        with path.open("rb") as file:
            while data := file.read(layout.size * _RECORDS_A_READ):
                yield data[: len(data) - len(data) % layout.size]


def _sort_into_buckets(path: Path, layout: Struct, size: int) -> set[int]:
    """Each kind of record begins with its message's number."""
    found: set[int] = set()
    numbers, records = Struct(f"<Q{layout.size - 8}x"), Struct(f"{layout.size}s")
    for data in _read_whole_records(path, layout):
        parts: defaultdict[int, list[bytes]] = defaultdict(list)
        for (number,), (record,) in zip(numbers.iter_unpack(data), records.iter_unpack(data), strict=True):
            parts[number // size].append(record)
        for bucket, part in parts.items():
            _append(_bucket(path, bucket), b"".join(part))
        found |= parts.keys()
    return found


def _bucket(path: Path, bucket: int) -> Path:
    return path.with_name(f"{path.name}.{bucket}")


def _append(path: Path, data: bytes) -> None:
    with path.open("ab") as file:
        file.write(data)
