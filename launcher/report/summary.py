"""summary.json, checked."""

import json
from pathlib import Path
from typing import Literal

import msgspec

from ejnode.maths.network import Network
from launcher.analysis.limits import check_whole_network
from launcher.report.folder import Amount, Count, NewerFormatError, reading

FORMAT = 1
OUTCOMES = ("delivered", "failed", "excused")


class Latency(msgspec.Struct):
    min: Amount
    mean: Amount
    p50: Amount
    p90: Amount
    p99: Amount
    max: Amount


class Hops(msgspec.Struct):
    mean: Amount
    max: Count


class Lag(msgspec.Struct):
    p99: int | float
    max: int | float


class Counts(msgspec.Struct):
    name: str
    sent: Count
    delivered: Count
    failed: Count
    excused: Count
    duplicates: Count
    corrupted: Count
    seconds: Amount

    @property
    def outcomes(self) -> list[int]:
        """In the order of OUTCOMES."""
        return [self.delivered, self.failed, self.excused]

    @property
    def share(self) -> float | None:
        """Delivered, among the messages whose two ends stayed alive."""
        return self.delivered / (self.sent - self.excused) if self.sent > self.excused else None


class Block(Counts):
    pattern: str
    mode: str
    size: Count
    confirmed: Count
    per_second: Amount | None
    latency_ms: Latency | None
    hops: Hops | None
    frames: Count
    reasons: dict[str, Count]
    plaintexts: Count | None = None


class Expectation(msgspec.Struct):
    block: str | None
    key: str
    wanted: str
    observed: int | float | None
    met: bool


class Tap(msgspec.Struct):
    node: str
    frames: Count
    slices: Count
    plaintexts: Count
    most_slices_of_one_message: Count


class Summary(Counts):
    description: str
    alpha: str
    trees: str
    seed: int
    workers: Count
    status: Literal["passed", "failed", "interrupted", "error"]
    interrupted: bool
    duration: Amount
    reply_frames: Count
    lag_ms: Lag
    warnings: list[str]
    errors: list[str]
    expectations: list[Expectation]
    taps: list[Tap]
    traffic: list[Block]


def read_summary(folder: Path) -> tuple[Summary, Network]:
    path = folder / "summary.json"
    with reading(path) as file:
        written = json.load(file)
        _check_format(path, written.get("format") if isinstance(written, dict) else None)
        summary = msgspec.convert(written, Summary)
        _check_sums(summary)
        network = Network(summary.alpha)
        check_whole_network(network)
    return summary, network


def _check_format(path: Path, version: object) -> None:
    if isinstance(version, int) and version > FORMAT:
        raise NewerFormatError(f"{path} has format {version}, and this ejnet reads {FORMAT}: upgrade ejnet")
    if version != FORMAT:
        raise ValueError(f'it does not say "format": {FORMAT}')


def _check_sums(summary: Summary) -> None:
    if any(counts.sent != sum(counts.outcomes) for counts in (summary, *summary.traffic)):
        raise ValueError("sent is not delivered + failed + excused")
    for index, outcome in enumerate(OUTCOMES):
        if summary.outcomes[index] != sum(block.outcomes[index] for block in summary.traffic):
            raise ValueError(f"{outcome} is not the sum over the traffic blocks")
