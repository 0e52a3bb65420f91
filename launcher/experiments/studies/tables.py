"""runs.csv and points.csv. They are made a point at a time, so that memory does not grow with the runs."""

import csv
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

from launcher.experiments.results.files import NUMBER, as_cell, reading
from launcher.experiments.results.summary_file import Summary
from launcher.experiments.studies.axes import Axis, spell_value
from launcher.experiments.studies.confidence_intervals import interval
from launcher.experiments.studies.metrics import FIRST_COLUMNS, METRICS, PROGRAM_METRICS
from launcher.experiments.studies.plan import PlannedRun

RUNS, POINTS = "runs.csv", "points.csv"
RUN_FOLDERS = "runs"

PROGRAMS = "programs"
"""The block of the row that has the programs' metrics."""
ERROR, NOT_PLAYED = "error", "not played"

_TEXT_COLUMNS = ("block", "status", "folder", "metric")


def write_tables(
    runs: TextIO, points: TextIO, keys: list[str], more: list[str], results: Iterable[tuple[PlannedRun, Summary | str]]
) -> None:
    """`results` come point by point, each a summary or why there is none. `more` names the programs' metrics."""
    metrics = list(dict.fromkeys([*FIRST_COLUMNS, *more, *METRICS]))
    _write(runs, [*keys, "seed", "block", "status", "folder", *metrics])
    _write(points, [*keys, "block", "metric", "runs", "mean", "low", "high"])
    for _, together in itertools.groupby(results, key=lambda result: result[0].point):
        samples: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
        for run, summary in together:
            values = list(map(spell_value, run.values.values()))
            if isinstance(summary, str):
                _write(runs, [*values, run.seed, None, summary, None, *[None] * len(metrics)])
                continue
            for block, figures in _figures(summary, keys):
                where = [run.seed, block, summary.status, f"{RUN_FOLDERS}/{run.name}"]
                _write(runs, [*values, *where, *map(figures.get, metrics)])
                for metric, figure in figures.items():
                    samples[block, metric] += [] if figure is None else [figure]
        for (block, metric), sample in (samples or {("", ""): []}).items():
            _write(points, [*values, block, metric, len(sample), *(interval(sample) if sample else [None] * 3)])


def read_table(folder: Path, name: str) -> Iterator[dict[str, str]]:
    """Each cell as the text that it stands for."""
    with reading(folder / name) as file:
        rows = ([cell.removeprefix("'") for cell in row] for row in csv.reader(file) if row)
        header = next(rows, [])
        for row in rows:
            yield dict(zip(header, row, strict=True))


def read_typed(folder: Path, name: str, axes: list[Axis], numbers: bool) -> list[dict[str, Any]]:
    """A varied key has the value that the study gave it, or with `numbers` its amount in seconds, bytes or shares."""
    given = {
        axis.key: dict(zip(axis.values, axis.amounts() if numbers else axis.as_given(), strict=True)) for axis in axes
    }

    def typed(key: str, cell: str) -> object:
        if key in given:
            return given[key].get(cell, cell)
        return cell if key in _TEXT_COLUMNS else _typed(cell)

    return [{key: typed(key, cell) for key, cell in row.items()} for row in read_table(folder, name)]


def _typed(cell: str) -> object:
    if NUMBER.fullmatch(cell):
        return int(cell) if cell.lstrip("-").isdigit() else float(cell)
    return cell or None


def program_figures(summary: Summary, keys: list[str]) -> dict[str, float | None]:
    """A check's own first. One whose name another column has gets `check.` in front."""
    programs, taken = summary.programs, {*keys, "seed", *_TEXT_COLUMNS, *FIRST_COLUMNS, *PROGRAM_METRICS}
    if programs is None:
        return {}
    own = {"check." * (name in taken) + name: value for name, value in programs.metrics.items()}
    return {**own, "share_returned": programs.share_returned, "program_messages": programs.messages.sent}


def _figures(summary: Summary, keys: list[str]) -> Iterator[tuple[str, dict[str, float | None]]]:
    for block in summary.traffic:
        yield block.name, {name: metric.value(block, summary) for name, metric in METRICS.items()}
    if summary.programs:
        yield PROGRAMS, {"nodes": summary.nodes} | program_figures(summary, keys)


def _write(file: TextIO, cells: list[object]) -> None:
    csv.writer(file, lineterminator="\n").writerow(map(_cell, cells))


def _cell(value: object) -> object:
    return f"{value:.12g}" if isinstance(value, float) else as_cell(value)
