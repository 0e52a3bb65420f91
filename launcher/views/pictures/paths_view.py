"""The view of the paths between two nodes."""

import itertools
import string
from collections import Counter
from typing import Any

from launcher.views.pictures.geometry import along
from launcher.views.pictures.labels import formula
from launcher.views.pictures.network_view import (
    BYSTANDER,
    DESTINATION,
    SOURCE,
    LegendEntry,
    finish,
    line_entry,
    node_entry,
)
from launcher.views.pictures.palette import FAINT, INK, MUTED, SERIES, TREES, tint
from launcher.views.pictures.panel import DASHED, DOTTED, Layer, NodeStyle, Panel
from launcher.views.pictures.subject import DrawnPath, PictureSubject
from launcher.views.wording.figures import counted

_MEETING = NodeStyle(tint(MUTED, 0.35), INK, weight=1.6, layer=Layer.CHOSEN_NODES)


def paint_paths(panel: Panel, subject: PictureSubject) -> list[LegendEntry]:
    routes = [subject.route(tree) for tree in subject.numbers]
    panel.grid(tint(FAINT, 0.8), stubs=panel.flat)
    looks: dict[int, NodeStyle] = {}
    for route in routes:
        _paint_route(panel, route, routes)
        _tag_route(panel, route)
        colour = TREES[route.tree - 1]
        reached = NodeStyle(tint(colour, 0.3), colour, weight=2, layer=Layer.CHOSEN_NODES)
        looks |= dict.fromkeys(route.nodes, NodeStyle(edge=tint(colour, 0.7), weight=1.3, layer=Layer.CHOSEN_NODES))
        looks |= dict.fromkeys(route.nodes[: route.passed + 1], reached)
    visits = Counter(node for route in routes for node in route.nodes[1:-1])
    meetings = {node: _MEETING for node, times in visits.items() if times > 1 and node not in subject.dead}
    ends = {subject.root: SOURCE, subject.destination: DESTINATION}
    key = [line_entry(_describe(subject, route), TREES[route.tree - 1], 2, _dashes(route)) for route in routes]
    key += [node_entry("source", SOURCE), node_entry("destination", DESTINATION)]
    key += finish(panel, subject, looks | meetings | ends, BYSTANDER)
    if meetings:
        key.append(node_entry("on more than one path", _MEETING))
    if any(route.obstacle for route in routes):
        key.append(line_entry("the rest of a blocked path", MUTED, 1.3, DOTTED))
    if any(_wrapping(panel, route) for route in routes):
        key.append(node_entry("equal tags: one wrap-around link", NodeStyle(INK, "none"), "$1$"))
    return key


def _dashes(route: DrawnPath) -> Any:
    """Twelve colours are too many to tell apart by themselves."""
    return "-" if route.tree <= len(SERIES) else DASHED


def _paint_route(panel: Panel, route: DrawnPath, routes: list[DrawnPath]) -> None:
    colour = TREES[route.tree - 1]
    width = max(1.3, min(3, panel.unit * 0.065))
    # The hop into a dead node is drawn in full, to show what stops the message.
    travelled = route.passed + (route.obstacle != (route.nodes[0],))
    lanes = _lanes(route, routes)
    styled = enumerate(itertools.pairwise(route.nodes))
    for (live, lane), group in itertools.groupby(styled, lambda item: (item[0] < travelled, lanes[item[0]])):
        hops = [hop for _, hop in group]
        if live:
            panel.arrows(hops, colour, width, _dashes(route), lane)
        else:
            panel.arrows(hops, tint(colour, 0.85), width * 0.6, DOTTED, lane)


def _lanes(route: DrawnPath, routes: list[DrawnPath]) -> list[float]:
    """For each hop, how far to move aside from the other paths on that link. Only the paper's share any."""
    links = {other.tree: set(map(frozenset, itertools.pairwise(other.nodes))) for other in routes}
    lanes = []
    for here, there in itertools.pairwise(route.nodes):
        sharing = [tree for tree in links if frozenset((here, there)) in links[tree]]
        lanes.append((sharing.index(route.tree) - (len(sharing) - 1) / 2) * (1.5 if here < there else -1.5))
    return lanes


def _wrapping(panel: Panel, route: DrawnPath) -> list[list[list[complex]]]:
    """The two stubs of each hop that wraps around."""
    hops = itertools.pairwise(route.nodes)
    strokes = (panel.layout.strokes(here, panel.network.link(here, there)) for here, there in hops)
    return [lines for lines in strokes if len(lines) == 2]


def _tag_route(panel: Panel, route: DrawnPath) -> None:
    """The tree's number goes on both stubs of each wrap-around link, or else on the way."""
    colour, wrapping = TREES[route.tree - 1], _wrapping(panel, route)
    for letter, (leaving, entering) in zip(string.ascii_lowercase, wrapping, strict=False):
        text = f"{route.tree}{letter if len(wrapping) > 1 else ''}"
        for stub in leaving[::-1], entering:
            at, inwards = along(stub, 0)
            panel.tag(at - inwards * 3 / panel.unit, -inwards, text, colour)
    if not wrapping:
        places = panel.layout.positions
        hops = list(itertools.pairwise(route.nodes))
        # The longest hop has the most room; among equals, the middle one is farthest from the crowded ends.
        middle_first = hops[(route.hops - 1) // 2 :] + hops
        here, there = max(middle_first, key=lambda hop: round(abs(places[hop[0]] - places[hop[1]])))
        (line,) = panel.layout.strokes(here, panel.network.link(here, there))
        at, heading = along(line, abs(line[-1] - line[0]) / 2)
        aside = max(0.29, 6 / panel.unit) if abs(line[-1] - line[0]) < 2 else 0
        panel.tag(at + 1j * heading * aside, heading, str(route.tree), colour)


def _describe(subject: PictureSubject, route: DrawnPath) -> str:
    names = [formula(subject.network.address(node)) for node in route.obstacle]
    fates = ["arrives", "blocked at {}", "cut after {}"]
    fate = f", {fates[len(names)].format(*names)}" if subject.dead or subject.cut else ""
    return f"tree {route.tree}: {counted(route.hops, 'hop')}{fate}"
