"""A study's charts and its report.html, from the files in its folder."""

import base64
import contextlib
import hashlib
import json
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from ejnode.errors import InputError
from launcher.atomic_write import save
from launcher.experiments.results.files import REPORT
from launcher.experiments.studies.summary_file import StudySummary, read_study_summary
from launcher.views.html.rendering import render
from launcher.views.pictures.matplotlib_import import load_matplotlib
from launcher.views.study_report.curves import Chart, read_charts
from launcher.views.study_report.panels import arrange
from launcher.views.study_report.tables import sentence, tabulate

CHARTS = "charts"

_FORMATS = ("svg", "pdf")
_DRAWN = ".drawn.json"
"""For each chart, a digest of what it was drawn from and of the files that came of it."""


@dataclass(frozen=True)
class Section:
    label: str
    file: str
    svg: str
    """In base64."""
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def write_study_report(folder: Path) -> Path:
    """Writes charts/ and report.html where they would change, and returns the page's path."""
    study_summary = finished_study_summary(folder)
    charts = read_charts(folder, study_summary)
    _draw(folder / CHARTS, [chart for chart in charts if chart.varies or chart.asked_for])
    sections, notes = [], set()
    for chart in (chart for chart in charts if chart.varies):
        svg = base64.b64encode((folder / CHARTS / f"{chart.file}.svg").read_bytes()).decode()
        sections.append(Section(chart.label, chart.file, svg, *tabulate(chart)))
        shown = sum(len(panel.curves) for panel in arrange(chart.curves))
        if shown < len(chart.curves):
            notes.add(f"The charts show {shown} of {len(chart.curves):,} lines; the tables have all.")
    page = render(
        "study.html",
        study=study_summary,
        sections=sections,
        constants=[sentence(chart, chart.label.removesuffix(" (%)")) for chart in charts if not chart.varies],
        notes=sorted(notes),
        failures=[(failure, failure.command(folder)) for failure in study_summary.failures],
    )
    if _content(folder / REPORT) != page:
        save(folder / REPORT, page)
    return folder / REPORT


def finished_study_summary(folder: Path) -> StudySummary:
    study_summary = read_study_summary(folder)
    if study_summary.status == "unfinished":
        raise InputError(f"the study in {folder} is not finished: give the `ejnet study` command that began it again")
    return study_summary


def _draw(folder: Path, charts: list[Chart]) -> None:
    """Only those that have changed. A chart of ours that the study no longer has is removed."""
    folder.mkdir(exist_ok=True)
    before: dict[str, str] = {}
    with contextlib.suppress(ValueError, TypeError):
        before = dict(json.loads(_content(folder / _DRAWN)))
    drawn = {chart.file: _digest(folder, chart) for chart in charts}
    for chart in (chart for chart in charts if drawn[chart.file] != before.get(chart.file)):
        load_matplotlib()  # only if there is something to draw
        from launcher.views.study_report.charts import render_chart

        for kind, content in render_chart(chart, _FORMATS).items():
            save(folder / f"{chart.file}.{kind}", content)
        drawn[chart.file] = _digest(folder, chart)
    for file in list(folder.iterdir()):
        if file.stem in before.keys() - drawn.keys() and file.suffix[1:] in _FORMATS:
            file.unlink()
    if drawn != before:
        save(folder / _DRAWN, json.dumps(drawn).encode())


def _digest(folder: Path, chart: Chart) -> str:
    shown = version("ejnet"), chart.label, chart.x_label, chart.ticks, chart.curves
    files = (_content(folder / f"{chart.file}.{kind}") for kind in _FORMATS)
    return hashlib.sha256(b"".join([ascii(shown).encode(), *files])).hexdigest()


def _content(path: Path) -> bytes:
    with contextlib.suppress(OSError):
        return path.read_bytes()
    return b""
