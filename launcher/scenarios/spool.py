"""Traffic records on disk, so that a run's memory does not grow with its length.

During the run they are only appended. Afterwards they are sorted into buckets by message number, which
brings each source's record together with what the receivers saw, wherever the two ends ran.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from struct import Struct
from typing import Any

from launcher.workers.orders import Recorded
from launcher.workers.records import ARRIVAL, OUTCOME

_BUCKET = 16_384
_RECORDS_A_READ = 65_536

Record = tuple[Any, ...]


class Spool:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.outcomes: Counter[int] = Counter()
        """How many so far, by flow."""

    def add(self, records: Recorded) -> None:
        _append(self.folder / f"{records.flow}.outcomes", records.outcomes)
        _append(self.folder / f"{records.flow}.arrivals", records.arrivals)
        self.outcomes[records.flow] += len(records.outcomes) // OUTCOME.size

    def slowest_round_trip(self, flow: int) -> float | None:
        outcomes = read(self.folder / f"{flow}.outcomes", OUTCOME)
        return max((ended - sent for _, _, _, sent, ended, _, reason in outcomes if not reason), default=None)

    def buckets(self, flow: int) -> Iterator[tuple[list[Record], Iterator[Record]]]:
        """A flow's outcomes in order of number, some at a time, each lot with its arrivals."""
        outcomes, arrivals = self.folder / f"{flow}.outcomes", self.folder / f"{flow}.arrivals"
        _sort_into_buckets(arrivals, ARRIVAL)
        for bucket in sorted(_sort_into_buckets(outcomes, OUTCOME)):
            yield sorted(read(_bucket(outcomes, bucket), OUTCOME)), read(_bucket(arrivals, bucket), ARRIVAL)


def read(path: Path, layout: Struct) -> Iterator[Record]:
    for data in _read_whole_records(path, layout):
        yield from layout.iter_unpack(data)


def _read_whole_records(path: Path, layout: Struct) -> Iterator[bytes]:
    if path.exists():
        with path.open("rb") as file:
            while data := file.read(layout.size * _RECORDS_A_READ):
                yield data


def _sort_into_buckets(path: Path, layout: Struct) -> set[int]:
    found: set[int] = set()
    for data in _read_whole_records(path, layout):
        parts: defaultdict[int, bytearray] = defaultdict(bytearray)
        for at, record in zip(range(0, len(data), layout.size), layout.iter_unpack(data), strict=True):
            parts[record[0] // _BUCKET] += data[at : at + layout.size]
        for bucket, part in parts.items():
            _append(_bucket(path, bucket), part)
        found |= parts.keys()
    return found


def _bucket(path: Path, bucket: int) -> Path:
    return path.with_name(f"{path.name}.{bucket}")


def _append(path: Path, data: bytes | bytearray) -> None:
    with path.open("ab") as file:
        file.write(data)
