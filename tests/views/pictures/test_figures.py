"""What the pictures say, read back from the matplotlib figures and checked against the trees."""

import itertools
import math
import random

import pytest
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from ejnode.maths.network import Network
from ejnode.maths.trees import FAMILIES, make_trees
from launcher import draw
from launcher.views.pictures import palette
from launcher.views.pictures.geometry import Layout
from launcher.views.pictures.labels import formula
from launcher.views.pictures.subject import make_subject


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    def figure_of(*arguments, **options):
        figures = []
        monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
        draw(*arguments, out=tmp_path / "picture.svg", **options)
        return figures[0]

    return figure_of


def key(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def captions(figure):
    return " ".join(text.get_text() for text in figure.texts)


def nearest(layout, x, y):
    return min(range(layout.network.size), key=lambda node: abs(layout.positions[node] - complex(x, y)))


def of_kind(axes, kind):
    return [collection for collection in axes.collections if isinstance(collection, kind)]


def arrows(axes, layout, colour):
    """(from, to) for each arrowhead of a colour, worked out from where it points and from which side."""
    found = set()
    for heads in of_kind(axes, PolyCollection):
        if to_hex(heads.get_facecolor()[0]) == colour:
            for tip, left, right, _ in (path.vertices for path in heads.get_paths()):
                node, back = nearest(layout, *tip), complex(*((left + right) / 2 - tip))
                link = max(range(6), key=lambda link: (back / layout.stride(link)).real)
                found.add((layout.network.step(node, link), node))
    return found


def test_the_network_names_every_node_and_where_each_stub_leads(drawn):
    network, figure = Network("3+4rho"), drawn("3+4rho")
    layout, (axes,) = Layout(network), figure.axes
    assert "37 nodes, 111 links, diameter 3" in captions(figure)
    assert [len(lines.get_segments()) for lines in of_kind(axes, LineCollection)[:2]] == [111 - 21, 2 * 21]
    assert len(axes.texts) == 37 + 24
    for node, link in itertools.product(range(37), range(6)):
        spot = layout.positions[node] + layout.stride(link)
        label = min(axes.texts, key=lambda text: abs(complex(*text.get_position()) - spot))
        assert label.get_text() == formula(network.address(network.step(node, link)))


@pytest.mark.parametrize("alpha", ["4+4rho", "8+0rho", "2+7rho"])
def test_any_alpha_shows_each_node_once_and_where_each_link_leads(drawn, alpha):
    network, (axes,) = Network(alpha), drawn(alpha).axes
    layout = Layout(network)
    discs = [nearest(layout, *at) for each in of_kind(axes, EllipseCollection) for at in each.get_offsets()]
    assert sorted(discs) == list(range(network.size))
    for node, link in itertools.product(range(network.size), range(6)):
        spot = layout.positions[node] + layout.stride(link)
        label = min(axes.texts, key=lambda text: abs(complex(*text.get_position()) - spot))
        assert label.get_text() == formula(network.address(network.step(node, link)))


def test_sectors_have_their_colours(drawn):
    network = Network("3+4rho")
    layout, edges = Layout(network), {}
    for discs in of_kind(drawn("3+4rho", show="sectors").axes[0], EllipseCollection):
        edges |= {nearest(layout, *at): to_hex(discs.get_edgecolor()[0]) for at in discs.get_offsets()}
    for d in range(1, 7):
        assert edges[network.node(f"2rho^{d - 1}+rho^{d}")] == palette.SERIES[d - 1]


@pytest.mark.parametrize("family", FAMILIES)
def test_every_arrow_of_a_tree_leads_from_a_parent_to_its_child(drawn, family):
    forest, figure = make_trees("2+3rho", family), drawn("2+3rho", trees=family, root="1-rho")
    layout, root = Layout(forest.network), forest.network.node("1-rho")
    for tree, axes in zip(forest.numbers, figure.axes, strict=True):
        paths = [forest.path(tree, root, node) for node in range(19) if node != root]
        assert arrows(axes, layout, palette.series(tree - 1)) == {tuple(path[-2:]) for path in paths}
        assert f"Tree {tree}, depth {max(map(len, paths)) - 1}" in captions(figure)


def test_paths_are_drawn_hop_by_hop(drawn):
    forest, figure = make_trees("4+5rho"), drawn("4+5rho", "-1", "2-3rho")
    layout, ends = Layout(forest.network), [forest.network.node(name) for name in ("-1", "2-3rho")]
    for tree in forest.numbers:
        hops = set(itertools.pairwise(forest.path(tree, *ends)))
        assert arrows(figure.axes[0], layout, palette.series(tree - 1)) == hops
        assert key(figure)[tree - 1] == f"tree {tree}: {len(hops)} hops"
    assert "on more than one path" not in key(figure)


def test_the_two_ends_differ_and_so_do_any_two_of_twelve_trees(drawn):
    figure = drawn("1+2rho,1+2rho", "0,0", "1,rho")
    samples = dict(zip(key(figure), figure.legends[0].legend_handles, strict=True))
    assert (samples["source"].get_marker(), samples["destination"].get_marker()) == ("s", "o")
    discs = [complex(*at) for each in of_kind(figure.axes[0], EllipseCollection) for at in each.get_offsets()]
    assert len(discs) == 48 and 0 not in discs
    colours = [bytes.fromhex(to_hex(line.get_color())[1:]) for text, line in samples.items() if text.startswith("tree")]
    assert len(colours) == 12 and min(math.dist(a, b) for a, b in itertools.combinations(colours, 2)) > 65


def test_the_five_faults_that_stop_the_papers_trees_do_not_stop_ist(drawn):
    dead = ["1", "3-3rho", "3", "3-rho", "2+rho"]
    published, ours = (key(drawn("3+4rho", "0", "2", trees=name, kill=dead)) for name in ("paper-ist", "ist"))
    assert all("blocked at" in line for line in published[:6]) and "on more than one path" in published
    assert any("arrives" in line for line in ours)


def test_a_cut_link_blocks_both_ways(drawn):
    for cut in ("1", "0"), "0:1":
        assert key(drawn("1+2rho", "0", "1", cut=[cut], tree=1))[0] == "tree 1: 1 hop, cut after $0$"


def test_a_dead_source_sends_nothing(drawn):
    figure = drawn("2+3rho", "0", "2", kill=["0"], tree=1)
    assert key(figure)[0] == "tree 1: 2 hops, blocked at $0$"
    assert not arrows(figure.axes[0], Layout(Network("2+3rho")), palette.series(0))


@pytest.mark.parametrize("alpha", ["3+4rho", "1+2rho,2+3rho"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_tree_reaches_the_nodes_whose_paths_are_whole(alpha, family):
    forest = make_trees(alpha, family)
    network = forest.network
    root, end, *dead = random.Random(1).sample(range(network.size), 6)
    cut = {end, network.step(end, 2)}
    names = [[network.address(node) for node in nodes] for nodes in (dead, cut)]
    subject = make_subject(forest, None, (None, None), None, network.address(root), names[0], [names[1]])
    for tree in forest.numbers:
        paths = [forest.path(tree, root, node) for node in range(network.size) if node != root]
        whole = [p for p in paths if not set(dead) & set(p) and cut not in map(set, itertools.pairwise(p))]
        assert subject.branching(tree).reached == {path[-1] for path in whole}


@pytest.mark.parametrize("family", FAMILIES)
def test_one_broad_arrow_into_a_hexagon_is_enough(family):
    forest = make_trees("2+3rho,1+2rho", family)
    subject = make_subject(forest, None, (None, None), None, "1,rho", [], [])
    for tree in forest.numbers:
        parents = subject.branching(tree).parents.items()
        ways = {(child // 7, parent // 7) for child, parent in parents if child // 7 != parent // 7}
        assert len(ways) == len(dict(ways))


def test_a_tree_with_faults_says_how_far_it_reaches(drawn):
    assert "Tree 1 reaches 0 of 17 other live nodes" in captions(drawn("2+3rho", tree=1, kill=["1"]))


def test_labels_and_title_can_be_left_out(drawn):
    figure = drawn("2+3rho", labels=False, title=False)
    assert not figure.texts and not figure.axes[0].texts


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": "1+2rho", "show": "sectors"},
        {"alpha": "2+3rho"},
        {"alpha": "9+10rho", "show": "sectors"},
        {"alpha": "2+3rho", "show": "trees", "kill": ["2"]},
        {"alpha": "1+2rho,1+2rho", "tree": 1, "cut": ["0,0:1,0"]},
        {"alpha": "2+3rho,1+2rho", "source": "-2,1", "destination": "2,-1+rho", "kill": ["-1,1"]},
    ],
)
def test_no_text_runs_off_the_narrowest_sheet(drawn, options):
    figure = drawn(**options, width=2.5)
    for text in [*figure.texts, *figure.legends, *(text for axes in figure.axes for text in axes.texts)]:
        box = text.get_window_extent()
        assert box.x0 >= 0 and box.x1 <= 2.5 * figure.dpi, text
