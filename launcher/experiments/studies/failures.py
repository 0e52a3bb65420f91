"""What a study has to say of its runs: which failed and how to replay them, which are missing, and their warnings."""

import re
from collections import Counter
from collections.abc import Iterator

from ejnode.errors import quoted, suggest
from launcher.experiments.results.files import SCENARIO
from launcher.experiments.results.summary_file import Summary, describe_traceback
from launcher.experiments.results.user_files import renamed
from launcher.experiments.scenarios.overrides import plain_path, spell_override
from launcher.experiments.studies.metrics import METRICS
from launcher.experiments.studies.plan import PlannedRun, Study
from launcher.experiments.studies.summary_file import STUDY, FailedRun, StudySummary
from launcher.experiments.studies.tables import PROGRAMS, RUN_FOLDERS

_MOST_FAILURES = 1000
_MOST_WARNINGS = 10


def describe_failure(run: PlannedRun, summary: Summary) -> FailedRun | None:
    if summary.status == "passed":
        return None
    reasons = [verdict.sentence for verdict in summary.expectations if not verdict.met]
    reasons += [describe_traceback(error) for error in summary.errors[:1]]
    return FailedRun(run.description, f"{RUN_FOLDERS}/{run.name}/{SCENARIO}", "; ".join(reasons))


def describe_error(study: Study, run: PlannedRun, why: str) -> FailedRun:
    """For a run with no folder of its own, which the saved study replays."""
    settings = [spell_override(*pair) for pair in renamed(run.values, study.files.copies()).items()]
    options = [word for setting in settings for word in ("--set", setting)]
    return FailedRun(run.description, STUDY, why, [*options, "--seed", str(run.seed)])


class StudyFindings:
    def __init__(self, study: Study, study_summary: StudySummary) -> None:
        self._study, self._summary = study, study_summary
        self._blocks = {PROGRAMS}
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, tuple[str, str]] = {}
        """For each kind of warning, the first, and its run if others of the kind have other figures."""
        self._first_runs: dict[str, str] = {}

    def add(self, run: PlannedRun, summary: Summary) -> None:
        self._summary.judged |= bool(summary.expectations)
        self._blocks.update(block.name for block in summary.traffic)
        if failure := describe_failure(run, summary):
            self._summary.failed_runs += 1
            self._list(failure)
        names = "".join(f"|{re.escape(block.name)}" for block in sorted(summary.traffic, key=lambda b: -len(b.name)))
        kinds = set()
        for text in (text for text in summary.warnings if text not in self._study.warnings):
            kinds.add(kind := re.sub(rf"\d[\d,.]*{names}", "", text))
            first, _ = self._examples.setdefault(kind, (text, ""))
            self._first_runs.setdefault(kind, run.description)
            if text != first:
                self._examples[kind] = first, f", such as {self._first_runs[kind]}"
        self._counts.update(kinds)

    def add_missing(self, error: FailedRun | None) -> None:
        self._summary.missing_runs += 1
        if error:
            self._summary.error_runs += 1
            self._list(error)

    def conclude(self, own_metrics: list[str]) -> StudySummary:
        summary = self._summary
        summary.warnings = [*self._study.warnings, *self._of_runs(), *self._of_chart([*METRICS, *own_metrics])]
        if summary.missing_runs:
            summary.warnings.append(
                f"{summary.missing_runs:,} of the {summary.runs:,} runs have no result, so the means leave them out. "
                "runs.csv names them, and the same command tries them again"
            )
        if summary.repeat == 1:
            summary.warnings.append("one run a point gives no confidence interval: add repeat = 10")
        summary.status = "error" if summary.error_runs else "failed" if summary.failed_runs else "passed"
        return summary

    def _list(self, failure: FailedRun) -> None:
        if len(self._summary.failures) < _MOST_FAILURES:
            self._summary.failures.append(failure)

    def _of_runs(self) -> Iterator[str]:
        for kind, (text, run) in list(self._examples.items())[:_MOST_WARNINGS]:
            yield f"in {self._counts[kind]:,} of the runs{run}: {text}"
        if len(self._examples) > _MOST_WARNINGS:
            yield f"the runs' own summaries have {len(self._examples) - _MOST_WARNINGS:,} more kinds of warning"

    def _of_chart(self, metrics: list[str]) -> Iterator[str]:
        chart, axes = self._summary.chart, self._summary.axes
        keys = [axis.key for axis in axes]
        for name in filter(None, [*chart.metrics, None if chart.x in keys else chart.x]):
            if name not in metrics:
                yield f"[chart] names {quoted(name)}, which no run measured: {suggest(name, metrics)}"
        values = [name for axis in axes for value in axis.values for name in (value, f"{axis.key}.{value}")]
        for name in chart.labels:
            if name not in (*metrics, *values, *self._blocks) and plain_path(name) not in keys:
                yield f"[chart] has a label for {quoted(name)}, which is no varied key, value, block or metric"
