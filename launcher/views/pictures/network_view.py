"""The views of a whole network: its links and its sectors, and what the other views share."""

import cmath
import math
from dataclasses import dataclass
from typing import Any

from ejnode.maths.ring import Ring, locate
from launcher.views.pictures.geometry import DIRECTIONS, hexagon
from launcher.views.pictures.palette import ALARM, FAINT, INK, MUTED, PAPER, series, tint
from launcher.views.pictures.panel import DASHED, DEAD, SMALLEST_TYPE, Layer, NodeStyle, Panel
from launcher.views.pictures.subject import PictureSubject

SOURCE = NodeStyle(tint(MUTED, 0.25), INK, weight=2.4, layer=Layer.ENDS, least=2.8, square=True)
DESTINATION = NodeStyle(PAPER, INK, weight=3, layer=Layer.ENDS, least=2.6)
BYSTANDER = NodeStyle(edge=FAINT, text=MUTED)


@dataclass(frozen=True)
class LegendEntry:
    """A line of the key: its text, and the Line2D properties of its sample."""

    text: str
    sample: dict[str, Any]


def line_entry(text: str, colour: str, width: float = 2, dashes: Any = "-") -> LegendEntry:
    return LegendEntry(text, {"color": colour, "linewidth": width, "linestyle": dashes})


def node_entry(text: str, look: NodeStyle, marker: str = "") -> LegendEntry:
    marker = marker or ("s" if look.square else "o")
    edge = {"markeredgecolor": look.edge, "markeredgewidth": min(1.6, 0.7 * look.weight)}
    return LegendEntry(text, {"linestyle": "none", "marker": marker, "markerfacecolor": look.fill, **edge})


def finish(panel: Panel, subject: PictureSubject, looks: dict[int, NodeStyle], plain: NodeStyle) -> list[LegendEntry]:
    """Paints the nodes, with the faults over whatever else they would show."""
    panel.nodes(looks | dict.fromkeys(subject.dead, DEAD), plain)
    panel.cuts(sorted(map(sorted, subject.cut)))
    dead = [node_entry("dead node", DEAD)] if subject.dead else []
    return dead + ([node_entry("cut link", NodeStyle(edge=ALARM, weight=3), "x")] if subject.cut else [])


def paint_network(panel: Panel, subject: PictureSubject) -> list[LegendEntry]:
    network = subject.network
    panel.grid(MUTED)
    panel.far_ends((node, other) for node in range(network.size) for other in network.neighbours(node))
    key = [line_entry("link", MUTED, 0.8), line_entry("wrap-around link", MUTED, 0.8, DASHED)]
    if not panel.flat:
        key.append(line_entry(f"{network.rings[1].size} parallel links", tint(MUTED, 0.7), 3.5))
    return key + finish(panel, subject, {}, NodeStyle(edge=INK))


def paint_sectors(panel: Panel, subject: PictureSubject) -> list[LegendEntry]:
    network = subject.network
    panel.grid(tint(MUTED, 0.55), stubs=False)
    if panel.flat:
        _shade_sectors(panel)
    else:
        _shade_hexagons(panel)
    looks = {node: _sector_look(network.rings[-1], network.split(node)[-1]) for node in range(network.size)}
    key = [node_entry(f"sector {d}", NodeStyle(tint(series(d - 1), 0.6), series(d - 1))) for d in range(1, 7)]
    beside = "d-2" if network.rings[-1].mirrored else "d"
    key += [
        node_entry(r"$B_d$: $x\rho^{d-1}$", NodeStyle(tint(MUTED, 0.6), INK, weight=1.6)),
        node_entry(rf"$T_d$: $x\rho^{{d-1}}{{+}}y\rho^{{{beside}}}$", NodeStyle(tint(MUTED, 0.15))),
    ]
    return key + finish(panel, subject, looks, NodeStyle())


def _sector(ring: Ring, residue: int) -> tuple[int, int]:
    """The sector, numbered after the link along its axis, and the hops from that axis."""
    d, _, y = locate(ring.point(residue))
    return ring.links[d - 1] + 1, y


def _sector_look(ring: Ring, residue: int) -> NodeStyle:
    if not residue:
        return NodeStyle(edge=INK)
    sector, y = _sector(ring, residue)
    colour = series(sector - 1)
    return NodeStyle(tint(colour, 0.22), colour) if y else NodeStyle(tint(colour, 0.6), INK, weight=1.6)


def _shade_sectors(panel: Panel) -> None:
    """Each node's cell takes the colour of its sector. The names stand past the axis, and past the rest."""
    (ring,), places = panel.network.rings, panel.layout.positions
    size = max(8, min(14, panel.unit * 0.32))
    cell = hexagon(0, complex(0.5, 0.5 / math.sqrt(3)))
    sectors = {node: _sector(ring, node) for node in range(1, ring.size)}
    for index, axis in enumerate(DIRECTIONS):
        members = [node for node, (sector, _) in sectors.items() if sector == index + 1]
        colour = tint(series(index), 0.14)
        panel.shapes(([places[node] + corner for corner in cell] for node in members), colour, colour)
        middle = axis * cmath.rect(1, math.pi / (-6 if ring.mirrored else 6))
        for name, way in [("B", axis), *[("T", middle)] * any(sectors[node][1] for node in members)]:
            turned = [place / way for place in places]
            reach = max(at.real for at in turned if abs(at.imag) < 0.6)
            panel.text((reach + 0.55 + 0.7 * size / panel.unit) * way, f"${name}_{index + 1}$", size)


def _shade_hexagons(panel: Panel) -> None:
    """Each hexagon takes the colour of its sector in the higher dimension."""
    network, layout, radius = panel.network, panel.layout, panel.layout.radii[1]
    size = min(11, radius * panel.unit * 0.3)
    for centre in layout.centres(1)[1:]:
        sector, y = _sector(network.rings[0], network.split(centre)[0])
        at, colour = layout.positions[centre], series(sector - 1)
        panel.shapes([hexagon(at, radius)], tint(colour, 0.1 if y else 0.25), colour)
        if size >= SMALLEST_TYPE:
            above = at + 1j * (0.87 * radius + 0.7 * size / panel.unit)
            panel.text(above, f"${'T' if y else 'B'}_{sector}$", size)
