"""A study's charts and its report.html, from the files in its folder."""

import base64
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

from ejnode.errors import InputError
from launcher.atomic_write import save
from launcher.experiments.results.files import REPORT
from launcher.experiments.studies.folder import FailedRun, StudySummary, read_study_summary
from launcher.experiments.studies.metrics import is_share, label_of
from launcher.views.html.rendering import render
from launcher.views.pictures.matplotlib_import import load_matplotlib
from launcher.views.study_report.curves import Curve, Point, read_curves
from launcher.views.wording.figures import NOTHING, amount, percent

CHARTS = "charts"


@dataclass(frozen=True)
class Section:
    label: str
    file: str
    """Its charts' name, without the format."""
    svg: str
    """In base64."""
    header: list[str]
    rows: list[list[str]]


def write_study_report(folder: Path) -> Path:
    """Writes charts/ and report.html, and returns the page's path."""
    study_summary = finished_study_summary(folder)
    (folder / CHARTS).mkdir(exist_ok=True)
    sections, notes = [], set()
    for metric, curves in read_curves(folder, study_summary.axes).items():
        load_matplotlib()  # only if there is something to draw
        from launcher.views.study_report import charts

        label, file = label_of(metric), chart_name(metric)
        pictures = charts.render(metric, label, next(iter(study_summary.axes), None), curves)
        for kind, content in pictures.items():
            save(folder / CHARTS / f"{file}.{kind}", content)
        if len(curves) > charts.MOST_CURVES:
            notes.add(f"The charts show the first {charts.MOST_CURVES} of {len(curves):,} lines; the tables have all.")
        sections.append(
            Section(label, file, base64.b64encode(pictures["svg"]).decode(), *table(study_summary, metric, curves))
        )
    failures = [(failure, replay_command(folder, failure)) for failure in study_summary.failures]
    save(
        folder / REPORT,
        render("study.html", study=study_summary, sections=sections, notes=sorted(notes), failures=failures),
    )
    return folder / REPORT


def chart_name(metric: str) -> str:
    return re.sub(r"[^\w-]+", "_", metric)[:100]


def finished_study_summary(folder: Path) -> StudySummary:
    study_summary = read_study_summary(folder)
    if study_summary.status == "unfinished":
        raise InputError(f"the study in {folder} is not finished: give the `ejnet study` command that began it again")
    return study_summary


def replay_command(folder: Path, failure: FailedRun) -> str:
    return f"ejnet run {shlex.quote(str(folder / failure.scenario))}"


def table(study_summary: StudySummary, metric: str, curves: list[Curve]) -> tuple[list[str], list[list[str]]]:
    """A row for each value of the first key, and a column for each curve."""
    axis = next(iter(study_summary.axes), None)
    columns = [{point.place: _cell(metric, point) for point in curve.points} for curve in curves]
    rows = [
        [value, *(column.get(place, NOTHING) for column in columns)]
        for place, value in enumerate(axis.values if axis else ["all runs"])
    ]
    return [axis.key if axis else "", *(curve.label for curve in curves)], rows


def _cell(metric: str, point: Point) -> str:
    share = is_share(metric)
    mean = percent(point.mean) if share else amount(point.mean)
    if point.high is None or point.high == point.mean:
        return mean
    half = (point.high - point.mean) * (100 if share else 1)
    return f"{mean} ± {half:,.{len(mean.rstrip('%').partition('.')[2])}f}"
