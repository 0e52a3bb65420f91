"""One map on the sheet, and the marks that can be put on it. Lengths are in links, widths in points."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection

from ejnode.maths.notation import spell
from launcher.views.pictures.geometry import DIRECTIONS, Layout, along, hexagon
from launcher.views.pictures.labels import formula
from launcher.views.pictures.palette import ALARM, FAINT, INK, MUTED, PAPER, WASH, tint

Line = list[complex]

DASHED = (0, (2.2, 1.1))
DOTTED = (0, (1, 1.4))
_BROAD_DASHES = (0, (0.8, 0.5))
SMALLEST_TYPE = 4.5
_MOST_LABELS = 1500
_RIM_POINTS = 11  # for tags, which do not shrink with the map
_SINE = DIRECTIONS[1].imag


class Layer(IntEnum):
    GROUND = 0
    GRID = 1
    LINKS = 2
    NODES = 3
    LONG_LINKS = 4
    CHOSEN_NODES = 5
    ENDS = 6
    TAGS = 7
    TEXT = 8


@dataclass(frozen=True)
class NodeStyle:
    """How a node is painted."""

    fill: str = PAPER
    edge: str = MUTED
    text: str = INK
    weight: float = 1
    layer: Layer = Layer.NODES
    least: float = 0
    """A radius in points: on a dense map, the few nodes that matter must not shrink to specks."""
    square: bool = False


DEAD = NodeStyle(INK, INK, PAPER, layer=Layer.CHOSEN_NODES, least=3)


class Panel:
    def __init__(self, axes: Axes, layout: Layout, width: float, labels: bool, far_labels: bool) -> None:
        """`far_labels` keeps room round the hexagon for the addresses that its stubs lead to."""
        self.axes, self.layout, self.network = axes, layout, layout.network
        self.flat = len(layout.spacings) == 1
        self.named = labels
        self._tags: list[complex] = []
        k, spacing = self.network.rings[0].diameter, layout.spacings[0]
        lowest = self.network.rings[-1].diameter
        letters = len(f"-{lowest}+{lowest}r")
        for rim in (1.3, 0.75) if self.flat and far_labels and labels else (0.75,):
            self.unit = (width / 2 - _RIM_POINTS) / ((k + rim) * spacing)
            """Points for one link of the lowest dimension."""
            self.type_size = min(11, self.unit * 0.96 / letters)
            self.labelled = labels and self.type_size >= SMALLEST_TYPE and self.network.size <= _MOST_LABELS
            self.far_labelled = self.labelled and rim > 1
            if self.labelled:
                break
        self.height = 2 * ((k + min(rim, 1.1)) * spacing * self.unit * _SINE + _RIM_POINTS)
        self.radius = 0.31 if self.labelled else 0.18
        self.hair = min(0.7, self.unit / 24)
        """The width of a plain line."""
        side, top = width / 2 / self.unit, self.height / 2 / self.unit
        axes.set(xlim=(-side, side), ylim=(-top, top))
        axes.set_axis_off()

    def lines(
        self, lines: Iterable[Line], colour: str, width: float, dashes: Any = "-", layer: Layer = Layer.LINKS
    ) -> None:
        segments = [_pairs(line) for line in lines]
        self.axes.add_collection(
            LineCollection(segments, colors=colour, linewidths=width, linestyles=dashes, zorder=layer)
        )

    def shapes(
        self, outlines: Iterable[Line], fill: str, edge: str = "none", layer: Layer = Layer.GROUND, weight: float = 1
    ) -> None:
        corners = [_pairs(outline) for outline in outlines]
        self.axes.add_collection(
            PolyCollection(corners, facecolors=fill, edgecolors=edge, linewidths=self.hair * weight, zorder=layer)
        )

    def discs(self, centres: Iterable[complex], radius: float, look: NodeStyle) -> None:
        discs = EllipseCollection(
            2 * radius,
            2 * radius,
            0,
            units="x",
            offsets=_pairs(centres),
            offset_transform=self.axes.transData,
        )
        discs.set(facecolor=look.fill, edgecolor=look.edge, linewidth=self.hair * look.weight, zorder=look.layer)
        self.axes.add_collection(discs)

    def text(self, at: complex, text: str, size: float, colour: str = INK, **style: Any) -> None:
        # A fixed drop from the baseline: centring each text's own box would make the labels bob.
        y = at.imag - 0.3 * size / self.unit
        self.axes.text(at.real, y, text, size=size, color=colour, ha="center", zorder=Layer.TEXT, **style)

    def tag(self, at: complex, away: complex, text: str, colour: str) -> None:
        """A boxed text, moved in the direction `away` to clear the earlier ones, as far as there is room."""
        size = max(6, min(9, self.type_size * 1.1))
        anchor = at
        while any(abs(at - other) * self.unit < 1.45 * size for other in self._tags):
            at += away / self.unit
        if at != anchor:  # a tag that had to move is tied to its place, or it would seem to label another line
            self.lines([[anchor - away * size / self.unit, at]], colour, 0.6)
        edge = self.axes.get_xlim()[1] - size / self.unit
        at = complex(max(-edge, min(edge, at.real)), at.imag)
        self._tags.append(at)
        box = {"boxstyle": "round,pad=0.22,rounding_size=0.35", "fc": PAPER, "ec": colour, "lw": 0.9}
        self.text(at, text, size, weight="bold", bbox=box)

    def crosses(self, centres: Iterable[complex], arm: float, colour: str) -> None:
        strokes = [[at - arm * turn, at + arm * turn] for at in centres for turn in (1 + 1j, 1 - 1j)]
        self.lines(strokes, colour, arm * self.unit * 0.6, layer=Layer.TAGS)

    def arrows(
        self, hops: Iterable[tuple[int, int]], colour: str, width: float, dashes: Any = "-", lane: float = 0
    ) -> None:
        """Each hop is (from, to). `lane` moves it to the left by that many line widths."""
        short: list[Line] = []
        long: list[Line] = []
        heads = []
        for here, there in hops:
            link = self.network.link(here, there)
            aside = DIRECTIONS[link % 6] * 1j * lane * width / self.unit
            strokes = [[at + aside for at in line] for line in self.layout.strokes(here, link)]
            (short if self.layout.is_lowest(link) else long).extend(strokes)
            heads.append(self._head(strokes[-1], width))
        self.lines(short, colour, width, dashes)
        self.lines(long, colour, width * 0.8, dashes, Layer.LONG_LINKS)
        self.shapes(heads, colour, layer=Layer.LONG_LINKS)

    def _head(self, line: Line, width: float) -> Line:
        """Shortens the line in place, to end inside its arrowhead, and returns the head."""
        length = min(0.42, (2.2 * width + 1.2 * self.hair) / self.unit)
        tip, _ = along(line[::-1], self.radius)
        base, backwards = along(line[::-1], self.radius + length)
        end = line[-1]
        line[:] = [at for at in line if abs(at - end) > self.radius + length] + [base - 0.2 * length * backwards]
        return [tip, base + 0.55j * length * backwards, base - 0.55j * length * backwards]

    def broad_arrow(self, centre: int, link: int, colour: str) -> None:
        """From one hexagon to the next, along a link of the higher dimension."""
        layout, radius, ahead = self.layout, self.layout.radii[1], DIRECTIONS[link]
        start, end = layout.positions[centre], layout.positions[self.network.step(centre, link)]
        tail, tip = start + 0.94 * radius * ahead, end - 0.94 * radius * ahead
        base, barb = tip - 0.3 * radius * ahead, 0.18j * radius * ahead
        width, stub = 0.13 * radius * self.unit, 0.7 * layout.stride(link)
        if layout.wraps(centre, link):
            self.lines([[tail, start + stub], [base, end - stub]], colour, width, _BROAD_DASHES)
        else:
            self.lines([[tail, base]], colour, width)
        self.shapes([[tip, base + barb, base - barb]], colour, colour, Layer.LINKS)

    def grid(self, colour: str, stubs: bool = True) -> None:
        """Every link. In two dimensions, one band stands for all the links between two hexagons."""
        links = range(self.network.degree - 6, self.network.degree - 3)
        strokes = [self.layout.strokes(node, link) for node in range(self.network.size) for link in links]
        if not self.flat:
            self._hexagons(colour)
        self.lines((lines[0] for lines in strokes if len(lines) == 1), colour, self.hair, layer=Layer.GRID)
        if stubs:
            wrapping = (line for lines in strokes if len(lines) == 2 for line in lines)
            self.lines(wrapping, colour, self.hair, DASHED, Layer.GRID)

    def _hexagons(self, colour: str) -> None:
        layout, radius = self.layout, self.layout.radii[1]
        bands: dict[bool, list[Line]] = {False: [], True: []}
        for centre in layout.centres(1):
            at = layout.positions[centre]
            for link, direction in enumerate(DIRECTIONS):
                wraps = layout.wraps(centre, link)
                bands[wraps].append([at + radius * direction, at + layout.stride(link) * (0.7 if wraps else 0.51)])
        width = radius * self.unit * 0.1
        self.lines(bands[False], tint(colour, 0.7), width, layer=Layer.GROUND)
        self.lines(bands[True], tint(colour, 0.7), width, _BROAD_DASHES, Layer.GROUND)
        self.shapes((hexagon(layout.positions[centre], radius) for centre in layout.centres(1)), WASH, FAINT)
        self._name_hexagons()

    def _name_hexagons(self) -> None:
        radius = self.layout.radii[1]
        size = min(10, radius * self.unit * 0.27)
        for centre in self.layout.centres(1) if self.named and size >= SMALLEST_TYPE else ():
            below = self.layout.positions[centre] - 1j * (_SINE * radius + 0.65 * size / self.unit)
            self.text(below, formula(spell(self.network.pairs(centre)[0])), size, MUTED)

    def nodes(self, looks: Mapping[int, NodeStyle], plain: NodeStyle) -> None:
        groups: dict[NodeStyle, list[int]] = {}
        for node in range(self.network.size):
            groups.setdefault(looks.get(node, plain), []).append(node)
        for look, nodes in groups.items():
            radius = max(self.radius, look.least / self.unit)
            centres = [self.layout.positions[node] for node in nodes]
            if look is DEAD and not self.labelled:
                self.crosses(centres, radius * 0.45, PAPER)
            if look.square:
                corners = [[at + 0.97 * radius * (1 + 1j) * 1j**turn for turn in range(4)] for at in centres]
                self.shapes(corners, look.fill, look.edge, look.layer, look.weight)
            else:
                self.discs(centres, radius, look)
            for node, at in zip(nodes, centres, strict=True) if self.labelled else ():
                self.text(at, self._label(node), self.type_size, look.text)

    def cuts(self, links: Iterable[Sequence[int]]) -> None:
        strokes = (line for a, b in links for line in self.layout.strokes(a, self.network.link(a, b)))
        middles = [(line[len(line) // 2] + line[(len(line) - 1) // 2]) / 2 for line in strokes]
        self.crosses(middles, max(0.09, 2.4 / self.unit), ALARM)

    def far_ends(self, hops: Iterable[tuple[int, int]]) -> None:
        """Past the stubs of wrap-around links, the address that each one leads to."""
        if not self.far_labelled:
            return
        beyond = {}
        for a, b in hops:
            for here, there in (a, b), (b, a):
                link = self.network.link(here, there)
                at = self.layout.positions[here] + self.layout.stride(link)
                if self.layout.wraps(here, link):
                    beyond[round(at.real, 3), round(at.imag, 3)] = there
        for (x, y), node in beyond.items():
            self.text(complex(x + 0.1 * x / abs(complex(x, y)), y), self._label(node), self.type_size, MUTED)

    def _label(self, node: int) -> str:
        return formula(spell(self.network.pairs(node)[-1]))


def _pairs(points: Iterable[complex]) -> list[tuple[float, float]]:
    return [(at.real, at.imag) for at in points]
