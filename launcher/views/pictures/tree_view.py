"""The view of one tree."""

from collections import defaultdict

from launcher.views.pictures.labels import formula
from launcher.views.pictures.network_view import SOURCE, LegendEntry, finish, line_entry, node_entry
from launcher.views.pictures.palette import FAINT, MUTED, TREES, tint
from launcher.views.pictures.panel import DASHED, DOTTED, NodeStyle, Panel
from launcher.views.pictures.subject import DrawnTree, PictureSubject
from launcher.views.wording.figures import counted

_CUT_OFF = tint(MUTED, 0.6)


def paint_tree(panel: Panel, subject: PictureSubject, tree: int) -> tuple[list[str], list[LegendEntry]]:
    """Returns the phrases of the panel's caption, and the key."""
    branching, colour = subject.branching(tree), TREES[tree - 1]
    panel.grid(tint(FAINT, 0.6), stubs=False)
    bundled = _paint_bundles(panel, branching, colour)
    _paint_arrows(panel, branching, colour, bundled)
    looks = {node: NodeStyle(tint(colour, 0.75 if node in bundled else 0.15), colour) for node in branching.reached}
    key = [
        node_entry(f"root {formula(subject.network.address(subject.root))}", SOURCE),
        line_entry("parent to child", MUTED, 1.4),
        line_entry("wrap-around link", MUTED, 1.4, DASHED),
        *finish(panel, subject, looks | {subject.root: SOURCE}, NodeStyle(edge=_CUT_OFF, text=MUTED)),
    ]
    if bundled:
        key.append(node_entry("parent: same place, one broad arrow back", NodeStyle(tint(MUTED, 0.75))))
    if not subject.dead and not subject.cut:
        return [f"Tree {tree}, depth {branching.depth}"], key
    live = len(branching.parents.keys() - subject.dead)
    caption = [f"Tree {tree} reaches {len(branching.reached):,}", f"of {counted(live, 'other live node')}"]
    return caption, [*key, line_entry("cut off from the root", _CUT_OFF, 1, DOTTED)]


def _paint_bundles(panel: Panel, branching: DrawnTree, colour: str) -> set[int]:
    """One broad arrow for all the branches from one hexagon to another. Returns their children."""
    bundles: dict[tuple[int, int], set[int]] = defaultdict(set)
    members = panel.network.rings[-1].size
    for child, parent in branching.parents.items():
        if parent // members != child // members:
            bundles[parent - parent % members, panel.network.link(parent, child)].add(child)
    bundles = {way: children for way, children in bundles.items() if len(children) > 1}
    for (centre, link), children in bundles.items():
        panel.broad_arrow(centre, link, colour if children & branching.reached else _CUT_OFF)
    return set().union(*bundles.values())


def _paint_arrows(panel: Panel, branching: DrawnTree, colour: str, bundled: set[int]) -> None:
    width = panel.hair * 2.2
    hops = [(parent, child) for child, parent in branching.parents.items() if child not in bundled]
    whole = [hop for hop in hops if hop[1] in branching.reached]
    wrapping = {hop for hop in whole if panel.layout.wraps(hop[0], panel.network.link(*hop))}
    panel.arrows((hop for hop in hops if hop[1] not in branching.reached), _CUT_OFF, width * 0.6, DOTTED)
    panel.arrows((hop for hop in whole if hop not in wrapping), colour, width)
    panel.arrows(sorted(wrapping), colour, width * 0.7, DASHED)
    panel.far_ends(hops)
