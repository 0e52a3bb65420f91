"""study.json: its keys, written and read through the same types."""

import json
import shlex
from pathlib import Path
from typing import Literal

import msgspec

from launcher.atomic_write import save
from launcher.experiments.results.files import reading
from launcher.experiments.results.summary_file import FORMAT, check_format
from launcher.experiments.studies.axes import Axis
from launcher.experiments.studies.chart_options import ChartOptions

STUDY_SUMMARY = "study.json"
STUDY = "study.toml"


class FailedRun(msgspec.Struct, omit_defaults=True):
    run: str
    """Its values and its seed."""
    scenario: str
    """The file that replays it, within the study's folder."""
    why: str
    options: list[str] = []
    """What that file needs to replay it, if the run left no result."""

    def command(self, folder: Path) -> str:
        return shlex.join(["ejnet", "run", str(folder / self.scenario), *self.options])


class StudySummary(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    ejnet: str
    fingerprint: str
    name: str
    description: str
    seed: int
    repeat: int
    runs: int
    clocks: list[str]
    axes: list[Axis]
    status: Literal["unfinished", "passed", "failed", "error"] = "unfinished"
    judged: bool = False
    """Whether its runs had expectations."""
    failed_runs: int = 0
    failures: list[FailedRun] = []
    """Of runs that failed, and of those that ended in an error."""
    warnings: list[str] = []
    error_runs: int = 0
    missing_runs: int = 0
    """Those with no result: after an error, or never played."""
    chart: ChartOptions = msgspec.field(default_factory=ChartOptions)

    @property
    def headline(self) -> str:
        return "finished" if self.status == "passed" and not self.judged else self.status

    @property
    def verdict(self) -> str:
        counts = {
            "failed": self.failed_runs,
            "ended in an error": self.error_runs,
            "were not played": self.missing_runs - self.error_runs,
        }
        return ", ".join(f"{n:,} of {self.runs:,} runs {what}" for what, n in counts.items() if n) or self.headline


def read_study_summary(folder: Path) -> StudySummary:
    with reading(folder / STUDY_SUMMARY) as file:
        written = json.load(file)
        check_format(folder / STUDY_SUMMARY, written)
        return msgspec.convert(written, StudySummary)


def write_study_summary(folder: Path, study_summary: StudySummary) -> None:
    save(folder / STUDY_SUMMARY, json.dumps(msgspec.to_builtins(study_summary), indent=2).encode() + b"\n")
