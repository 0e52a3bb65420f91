"""Shares a chart's curves out among panels, so that none has more lines than can be told apart."""

from dataclasses import dataclass

from launcher.views.study_report.curves import Curve

_COMFORTABLE = 8
_MOST_LINES = 24
_MOST_PANELS = 12


@dataclass
class ChartPanel:
    title: str
    curves: dict[str, Curve]
    """By their entries in the legend, which all the panels share."""


def arrange(curves: list[Curve]) -> list[ChartPanel]:
    """The last keys go into the panels' titles, as few as need to. What is still too much is left out."""
    kept = len(curves[0].parts)
    while kept > 1 and _distinct(curves, slice(kept)) > _COMFORTABLE:
        if _distinct(curves, slice(kept - 1, None)) > _MOST_PANELS and _distinct(curves, slice(kept)) <= _MOST_LINES:
            break
        kept -= 1
    entries = list(dict.fromkeys(Curve(curve.parts[:kept]).label for curve in curves))[:_MOST_LINES]
    panels: dict[str, ChartPanel] = {}
    for curve in curves:
        title, entry = Curve(curve.parts[kept:]).label, Curve(curve.parts[:kept]).label
        if entry in entries:
            panels.setdefault(title, ChartPanel(title, {})).curves[entry] = curve
    return list(panels.values())[:_MOST_PANELS]


def _distinct(curves: list[Curve], parts: slice) -> int:
    return len({tuple(curve.parts[parts]) for curve in curves})
