"""A chart's numbers as a table, or as one line if they never vary."""

from pathlib import Path

from launcher.experiments.studies.summary_file import StudySummary
from launcher.views.study_report.curves import Chart, Point, read_charts
from launcher.views.wording.figures import NOTHING, amount, counted, percent

_SATURATED = " *"


def leading_chart(folder: Path, study: StudySummary) -> tuple[list[str], Chart | None]:
    """The first that varies, after a line on the very first if that does not."""
    charts = read_charts(folder, study)
    constant = [sentence(chart, chart.metric) for chart in charts[:1] if not chart.varies]
    return constant, next((chart for chart in charts if chart.varies and not (constant and study.chart.metrics)), None)


def sentence(chart: Chart, name: str) -> str:
    """For a metric that never varies."""
    first, messages = chart.points[0], sum(point.messages or 0 for point in chart.points)
    unseen = f": no loss was seen in {counted(messages, 'message')}" if first.mean == 1 and messages else ""
    if first.confirmed is not None:
        unseen = f", with at least {percent(chart.least_confirmed)} confirmed"
    return f"{name} is {_figure(chart, first.mean)} in every run{unseen}."


def tabulate(chart: Chart) -> tuple[list[str], list[list[str]], list[str]]:
    """A header, a row for each value along the curves, and notes on the cells."""
    columns = [{point.place: _cell(chart, point) for point in curve.points} for curve in chart.curves]
    header, notes = [chart.along, *(curve.label for curve in chart.curves)], []
    if any(point.ceiling is not None for point in chart.points):
        columns.append({place: _ceiling(chart, place) for place in range(len(chart.values))})
        header.append("ceiling")
        notes.append("The ceiling is connected_ratio, the share whose ends were connected. It is no outcome.")
    if any(point.mean == 1 and point.messages for point in chart.points):
        notes.append("“100% of N” means that no loss was seen in N messages, not that none is possible.")
    if any(point.saturated for point in chart.points):
        notes.append("* Past saturation in at least half the runs, so this is no steady state.")
    rows = [[value, *(column.get(place, NOTHING) for column in columns)] for place, value in enumerate(chart.values)]
    return header, rows, notes


def _figure(chart: Chart, value: float) -> str:
    return percent(value) if chart.kind.share else amount(value)


def _cell(chart: Chart, point: Point) -> str:
    cell = _figure(chart, point.mean)
    if point.mean == 1 and point.messages:
        cell += f" of {point.messages:,}"
    elif point.margin:
        margin, decimals = point.margin * (100 if chart.kind.share else 1), len(cell.rstrip("%").partition(".")[2])
        cell += (
            f" ± {margin:,.{decimals}f}" if round(margin, decimals) else f" ± {float(f'{margin:.1g}'):.15f}".rstrip("0")
        )
    if point.confirmed is not None:
        cell += f" ({percent(point.confirmed)} confirmed)"
    return cell + _SATURATED * point.saturated


def _ceiling(chart: Chart, place: int) -> str:
    ceilings = sorted(point.ceiling for point in chart.points if point.place == place and point.ceiling is not None)
    return " to ".join(dict.fromkeys(map(percent, ceilings[:1] + ceilings[-1:]))) or NOTHING
