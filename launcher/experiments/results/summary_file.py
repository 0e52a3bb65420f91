"""summary.json: its keys, written and read through the same types."""

import json
import re
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from ejnode.maths.network import Network
from ejnode.programs.user_modules import is_own
from launcher.cluster.capacity_checks import check_size
from launcher.experiments.results.files import SUMMARY, Amount, Count, NewerFormatError, Share, reading

FORMAT = 1
DELIVERED, FAILED, EXCUSED = OUTCOMES = ("delivered", "failed", "excused")
_FIRST_KEYS = ("name", "description", "alpha", "trees", "seed", "clock", "workers", "nodes", "status", "interrupted")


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


class Stretch(msgspec.Struct):
    mean: Amount
    max: Amount


class Lag(msgspec.Struct):
    p50: int | float
    p99: int | float
    max: int | float


class Counts(msgspec.Struct, kw_only=True):
    """The figures of one block, or of all the traffic."""

    name: str
    sent: Count
    delivered: Count
    failed: Count
    excused: Count
    confirmed: Count
    duplicates: Count
    corrupted: Count
    share_delivered: Share | None
    seconds: Amount
    per_second: Amount | None
    latency_ms: Latency | None
    hops: Hops | None
    reasons: dict[str, Count]
    plaintexts: Count | None = None
    offered_per_second: Amount | None = None
    accepted_per_second: Amount | None = None
    one_way_ms: Latency | None = None
    eligible: Count | None = None
    delivery_ratio: Share | None = None
    connected_ratio: Share | None = None
    stretch: Stretch | None = None
    coverage: Share | None = None

    @property
    def outcomes(self) -> list[int]:
        """In the order of OUTCOMES."""
        return [self.delivered, self.failed, self.excused]


class BlockSummary(Counts, kw_only=True):
    pattern: str
    mode: str
    size: Count
    frames: Count
    saturated: bool | None = None


def last_place(traceback: str) -> str | None:
    """FILE:LINE of the innermost line in a traceback that is the user's own."""
    lines = [found for found in re.findall(r'File "(.*)", line (\d+)', traceback) if is_own(found[0])]
    return f"{Path(lines[-1][0]).name}:{lines[-1][1]}" if lines else None


def describe_traceback(traceback: str) -> str:
    """In one line: the error, and where it was raised."""
    place, tail = last_place(traceback), traceback.rpartition('\n  File "')[2].strip().splitlines()
    error = next((line for line in tail[1:] if line and not line.startswith(" ")), tail[-1])
    return f"{error} (at {place})" if place else error


class Verdict(msgspec.Struct, omit_defaults=True):
    block: str | None
    key: str
    wanted: str
    observed: int | Annotated[float, msgspec.Meta(ge=-1e300, le=1e300)] | None
    met: bool
    detail: str | None = None
    """Why a check failed."""

    @property
    def shown(self) -> str:
        """What was observed: four digits, or as many more as keep it on its own side of the limit, and of 1."""
        value = self.observed
        if value is None:
            return "nothing to measure"
        if self.key == "check":
            return describe_traceback(self.detail or "passed")
        limits = [1.0, *map(float, re.findall(r"\d+(?:\.\d+)?(?:e[+-]?\d+)?", self.wanted))]
        for digits in range(max(4, len(str(int(value)))), 99):
            short = float(f"{value:.{digits}g}")
            if all((short > limit, short < limit) == (value > limit, value < limit) for limit in limits):
                break
        return f"{short:,}".removesuffix(".0")

    @property
    def sentence(self) -> str:
        subject = f"{self.block}: " if self.block else ""
        if self.key == "check":
            return f"check {self.wanted}: {self.shown}"
        key = self.key.removesuffix("_at_most")
        return f"{subject}{key} {self.wanted}, {'' if self.observed is None else 'got '}{self.shown}"


class TapSummary(msgspec.Struct):
    node: str
    frames: Count
    slices: Count
    plaintexts: Count
    most_slices_of_one_message: Count


class Unfinished(msgspec.Struct):
    state: str
    where: str
    nodes: list[str]


class ProgramMessages(msgspec.Struct):
    sent: Count
    confirmed: Count
    failed: Count
    read: Count
    bytes: Count
    frames: Count
    cut_off: Count = 0
    """Those that were under way when the programs were stopped."""


class ProgramsSummary(msgspec.Struct):
    returned: Count
    raised: Count
    waiting: Count
    running: Count
    killed: Count
    unfinished: list[Unfinished]
    messages: ProgramMessages
    share_returned: float | None = None
    metrics: dict[str, float] = {}
    records: Count = 0
    """In the history."""

    @property
    def states(self) -> dict[str, int]:
        return {state: getattr(self, state) for state in ("returned", "raised", "waiting", "running", "killed")}

    @property
    def deadlocked(self) -> bool:
        return self.waiting > 0 and not (self.returned or self.raised or self.running)


class Summary(Counts, kw_only=True):
    ejnet: str
    description: str
    alpha: str
    trees: str
    seed: int
    clock: Literal["real", "virtual"] = "real"
    workers: Count
    nodes: Count
    status: Literal["passed", "failed", "interrupted", "error"]
    interrupted: bool
    duration: Amount
    reply_frames: Count
    lag_ms: Lag
    warnings: list[str]
    errors: list[str]
    expectations: list[Verdict]
    taps: list[TapSummary]
    traffic: list[BlockSummary]
    programs: ProgramsSummary | None = None
    busiest_link: Amount | None = None

    @property
    def headline(self) -> str:
        """The status, for a person. A run that expected nothing has not passed anything."""
        if self.interrupted and self.status != "error":
            return "interrupted"
        if self.status != "passed" or self.expectations:
            return self.status
        return "deadlocked" if self.programs and self.programs.deadlocked and not self.traffic else "finished"

    def as_json(self) -> dict[str, Any]:
        keys: dict[str, Any] = msgspec.to_builtins(self)
        return {"format": FORMAT, "ejnet": self.ejnet} | dict.fromkeys(_FIRST_KEYS) | keys


def write_summary(folder: Path, summary: Summary) -> None:
    (folder / SUMMARY).write_text(json.dumps(summary.as_json(), indent=2, allow_nan=False) + "\n")


def read_summary(folder: Path) -> tuple[Summary, Network]:
    path = folder / SUMMARY
    with reading(path) as file:
        written = json.load(file)
        check_format(path, written)
        summary = msgspec.convert(written, Summary)
        _check_sums(summary)
        network = Network(summary.alpha)
        check_size(network)
    return summary, network


def stored_summary(folder: Path) -> dict[str, Any]:
    """As it was written, with any keys that this release does not know."""
    with reading(folder / SUMMARY) as file:
        return dict(json.load(file))


def check_format(path: Path, written: object) -> None:
    version = written.get("format") if isinstance(written, dict) else None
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
