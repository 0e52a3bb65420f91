"""Sets the title, the panels and the key on a sheet of exactly the width asked for. Lengths are in points."""

import math

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from launcher.views.pictures.figure_style import house_style, to_bytes
from launcher.views.pictures.geometry import Layout
from launcher.views.pictures.labels import formula, measure, wrap
from launcher.views.pictures.network_view import LegendEntry, paint_network, paint_sectors
from launcher.views.pictures.panel import Panel
from launcher.views.pictures.paths_view import paint_paths
from launcher.views.pictures.subject import PictureSubject
from launcher.views.pictures.tree_view import paint_tree
from launcher.views.wording.figures import counted

_PAINTERS = {"network": paint_network, "sectors": paint_sectors, "paths": paint_paths}
_MARGIN = 4


class FigureLayout:
    """Filled from the top down. The figure grows below its origin, and is cropped to what was used."""

    def __init__(self, inches: float) -> None:
        self.figure = Figure(figsize=(inches, inches))
        self.width = inches * 72
        self.y = -float(_MARGIN)
        self.type_size = max(7, min(14, self.width / 50))

    def heading(self, phrases: list[str], size: float, left: float, room: float) -> float:
        """Writes centred lines at the current height, and returns how much they take."""
        lines = wrap(phrases, size, room - 2 * _MARGIN)
        for index, line in enumerate(lines):
            y = self.y - size * (0.9 + 1.25 * index)
            self.figure.text((left + room / 2) / self.width, y / self.width, line, size=size, ha="center")
        return 1.25 * size * len(lines)

    def panel(self, layout: Layout, left: float, width: float, labels: bool, far_labels: bool) -> Panel:
        panel = Panel(self.figure.add_axes((0, 0, 1, 1)), layout, width, labels, far_labels)
        x, y = left / self.width, (self.y - panel.height) / self.width
        panel.axes.set_position((x, y, width / self.width, panel.height / self.width))
        return panel

    def key(self, entries: list[LegendEntry]) -> None:
        self.y -= _MARGIN
        size = self.type_size * 0.9
        column = max(measure(entry.text, size) for entry in entries) + 4 * size
        rows = math.ceil(len(entries) / max(1, int((self.width + size) / column)))
        legend = self.figure.legend(
            [Line2D([], [], markersize=size * 0.8, **entry.sample) for entry in entries],
            [entry.text for entry in entries],
            ncols=math.ceil(len(entries) / rows),
            loc="upper center",
            bbox_to_anchor=(0.5, self.y / self.width),
            frameon=False,
            fontsize=size,
            labelspacing=0.3,
            columnspacing=1.4,
            handletextpad=0.5,
            borderaxespad=0,
        )
        self.y -= legend.get_window_extent().height * 72 / self.figure.dpi

    def encode(self, kind: str, dpi: int) -> bytes:
        used = Bbox.from_extents(0, (self.y - _MARGIN) / 72, self.width / 72, 0)
        return to_bytes(self.figure, kind, dpi=dpi, bbox_inches=used)


def render(subject: PictureSubject, kind: str, *, width: float, dpi: int, labels: bool, title: bool) -> bytes:
    with house_style():
        sheet, layout = FigureLayout(width), Layout(subject.network)
        if title:
            sheet.y -= sheet.heading(_title(subject), sheet.type_size * 1.15, 0, sheet.width) + _MARGIN
        if subject.view == "trees":
            key = _set_trees(sheet, subject, layout, labels)
        else:
            panel = sheet.panel(layout, 0, sheet.width, labels, far_labels=subject.view != "paths")
            key = _PAINTERS[subject.view](panel, subject)
            sheet.y -= panel.height
        sheet.key(key)
        return sheet.encode(kind, dpi)


def _set_trees(sheet: FigureLayout, subject: PictureSubject, layout: Layout, labels: bool) -> list[LegendEntry]:
    columns = min(len(subject.numbers), 3 if sheet.width > 5 * 72 else 2)
    width = sheet.width / columns
    key: dict[str, LegendEntry] = {}
    for first in range(0, len(subject.numbers), columns):
        captions = []
        for column, tree in enumerate(subject.numbers[first : first + columns]):
            panel = sheet.panel(layout, column * width, width, labels, far_labels=True)
            caption, entries = paint_tree(panel, subject, tree)
            key |= {entry.text: entry for entry in entries}
            captions.append(caption)
        sheet.y -= panel.height
        heights = [sheet.heading(text, sheet.type_size, i * width, width) for i, text in enumerate(captions)]
        sheet.y -= max(heights) + _MARGIN
    return list(key.values())


def _title(subject: PictureSubject) -> list[str]:
    network, family = subject.network, subject.forest.name
    alpha = rf"$\alpha$ = {formula(network.alpha)}"
    plural = "s" if len(subject.numbers) > 1 else ""
    if subject.view == "network":
        sizes = f"{counted(network.size, 'node')},", f"{counted(network.link_count, 'link')},"
        return [f"{alpha}:", *sizes, f"diameter {network.diameter}"]
    if subject.view == "sectors":
        return ["The sectors of", alpha]
    if subject.view == "trees":
        return [f"{'The' if plural else 'One'} {family} tree{plural} of", alpha]
    source, destination = (formula(network.address(node)) for node in (subject.root, subject.destination))
    return [f"The {family} path{plural}", f"from {source}", f"to {destination},", alpha]
