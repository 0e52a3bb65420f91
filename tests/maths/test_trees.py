import functools
import itertools
import random
import sys
from collections import Counter

import networkx as nx
import pytest

from ejnode.errors import InputError
from ejnode.maths.trees import FAMILIES, make_trees
from ejnode.protocol.tree_cache import TreeCache
from maths import definition, parent_rules
from maths.definition import alpha_of, coordinates, power, times

FLAT = [(k,) for k in range(1, 16)]
MIXED = [(1, 1), (2, 2), (1, 3), (4, 2), (1, 1, 1), (1, 2, 1)]
every_network = pytest.mark.parametrize("ks", FLAT + MIXED, ids=str)
sound_families = pytest.mark.parametrize("family", ["ist", "ednist", "ednist-max"])
all_families = pytest.mark.parametrize("family", FAMILIES)


@functools.cache
def built(family, ks):
    """The trees as NetworkX graphs, and the paths that NetworkX finds in them."""
    trees = make_trees(alpha_of(*ks), family)
    root, *others = names = coordinates(trees.network)
    graphs = [
        nx.DiGraph((names[trees.parent(tree, node)], name) for node, name in enumerate(others, 1))
        for tree in trees.numbers
    ]
    return graphs, [nx.single_source_shortest_path(graph, root) for graph in graphs]


def meetings(family, ks):
    """The nodes two of whose paths share an inner node."""
    _, paths = built(family, ks)
    inner = {node: [hop for tree in paths for hop in tree[node][1:-1]] for node in paths[0]}
    return {node for node, hops in inner.items() if len(set(hops)) < len(hops)}


@every_network
@all_families
def test_trees_span_the_network(family, ks):
    network = definition.graph(*ks)
    graphs, paths = built(family, ks)
    assert len(graphs) == {"ist": 6 * len(ks), "ednist-max": 3 * len(ks), "paper-ist": 6}.get(family, 3)
    for graph, reached in zip(graphs, paths, strict=True):
        assert nx.is_arborescence(graph)
        assert reached.keys() == set(network)
        assert all(network.has_edge(*edge) for edge in graph.edges)


@every_network
@sound_families
def test_paths_are_pairwise_independent(family, ks):
    assert meetings(family, ks) == set()


@pytest.mark.parametrize("k", range(1, 16))
def test_the_same_check_finds_the_flaw_in_the_papers_trees(k):
    axes = {(times((x, 0), power(e)),) for x in range(1, k + 1) for e in range(6)}
    assert meetings("paper-ist", (k,)) == axes
    assert meetings("paper-ednist", (k,)) == {(times((k, 0), power(e)),) for e in (0, 2, 4)}


@pytest.mark.parametrize("family", ["paper-ist", "paper-ednist"])
def test_the_papers_paths_all_cross_one_node_in_two_dimensions(family):
    _, paths = built(family, (4, 2))
    assert all((a, (0, 0)) in tree[a, b] for tree in paths for a, b in tree)


@every_network
@all_families
def test_no_link_is_used_twice(family, ks):
    graphs, _ = built(family, ks)
    link = frozenset if "ednist" in family else tuple
    assert max(Counter(link(edge) for graph in graphs for edge in graph.edges).values()) == 1
    assert FAMILIES[family].edge_disjoint == (link is frozenset)


@every_network
@all_families
def test_depth_is_as_stated(family, ks):
    stated = {
        "ist": sum(ks) + max(ks),
        "ednist": sum(ks) + ks[0] + 1,
        "ednist-max": sum(ks) + max(ks) + len(ks),
        "paper-ist": sum(2 * k + 1 for k in ks),
        "paper-ednist": sum(2 * k + 2 for k in ks),
    }[family]
    _, paths = built(family, ks)
    assert max(len(path) - 1 for tree in paths for path in tree.values()) == stated
    assert make_trees(alpha_of(*ks), family).depth == stated


@every_network
def test_one_ist_path_is_a_shortest_one(ks):
    trees, (_, paths) = make_trees(alpha_of(*ks)), built("ist", ks)
    names = coordinates(trees.network)
    distances = nx.single_source_shortest_path_length(definition.graph(*ks), names[0])
    for node, name in enumerate(names):
        assert len(paths[next(iter(trees.by_length(node))) - 1][name]) - 1 == distances[name]


@every_network
@pytest.mark.parametrize("family", parent_rules.LINKS)
def test_dense_parents_are_those_of_wire_version_1(family, ks):
    graphs, _ = built(family, ks)
    for tree, graph in enumerate(graphs, 1):
        assert all(parent == parent_rules.parent(family, tree, node, ks) for parent, node in graph.edges)


@every_network
@all_families
def test_routes_follow_the_trees(family, ks):
    trees, (_, paths) = make_trees(alpha_of(*ks), family), built(family, ks)
    names = coordinates(trees.network)
    for tree, (node, name) in itertools.product(trees.numbers, enumerate(names)):
        assert [names[hop] for hop in trees.path(tree, 0, node)] == paths[tree - 1][name]


@pytest.mark.parametrize("ks", [(1,), (2,), (5,), (1, 2)], ids=str)
@all_families
def test_children_are_the_nodes_with_this_parent(family, ks):
    trees, (graphs, _) = make_trees(alpha_of(*ks), family), built(family, ks)
    names, tree_cache = coordinates(trees.network), TreeCache(trees)
    for tree, (node, name) in itertools.product(trees.numbers, enumerate(names)):
        children = [names[trees.network.step(node, link)] for link in tree_cache.child_links(tree, node)]
        assert sorted(children) == sorted(graphs[tree - 1].successors(name))


@all_families
def test_another_root_is_a_translation(family):
    trees = make_trees("2+3rho,1+2rho", family)
    network, root = trees.network, trees.network.node("1-2rho,rho")
    for tree, node in itertools.product(trees.numbers, range(network.size)):
        moved = [network.offset(hop, root) for hop in trees.path(tree, root, node)]
        assert moved == trees.path(tree, 0, network.offset(node, root))


@pytest.mark.parametrize("family", parent_rules.LINKS)
def test_the_papers_routing_example_ends_at_another_node_than_it_names(family):
    trees = make_trees("4+5rho", family)
    printed = [trees.network.node(hop) for hop in ["0", "1", "2", "3", "3-ρ²", "3-2ρ²", "3-3ρ²"]]
    assert trees.path(1, 0, trees.network.node("-2+ρ²")) == printed
    assert printed[-1] != trees.network.node("-2-ρ²")


def lines_run(function, *arguments):
    count = 0

    def tracer(frame, event, argument):
        nonlocal count
        count += 1
        return tracer

    before = sys.gettrace()
    sys.settrace(tracer)
    try:
        function(*arguments)
    finally:
        sys.settrace(before)
    return count


@all_families
def test_the_work_for_a_path_or_a_parent_does_not_grow_with_k(family):
    def most_work(k):
        trees, choices = make_trees(alpha_of(k), family), random.Random(1)
        nodes = [choices.randrange(1, trees.network.size) for _ in range(30)]
        calls = itertools.product([trees.runs, trees.parent], nodes)
        return max(lines_run(function, 2, node) for function, node in calls)

    assert 0 < most_work(10**6) < 1.5 * most_work(10)


@all_families
def test_the_work_for_a_nodes_children_does_not_grow_with_k(family):
    def most_work(k):
        trees, choices = make_trees(alpha_of(k), family), random.Random(1)
        nodes = [choices.randrange(1, trees.network.size) for _ in range(30)]
        return max(lines_run(TreeCache(trees).child_links, 2, node) for node in nodes)

    assert 0 < most_work(4000) < 1.5 * most_work(10)  # a TreeCache refuses a network too deep to run


@all_families
def test_runs_arrive_in_the_largest_network(family):
    k, choices = 10**6, random.Random(2)
    trees = make_trees(alpha_of(*[k] * 6), family)
    for tree, node in itertools.product(trees.numbers, [choices.randrange(trees.network.size) for _ in "abc"]):
        runs, ends = trees.runs(tree, node), [(0, 0)] * 6
        for link, steps in runs:
            (x, y), (dx, dy) = ends[link // 6], power(link)
            ends[link // 6] = x + steps * dx, y + steps * dy
        wanted = trees.network.pairs(node)
        assert [definition.residue_class(z, k) for z in ends] == [definition.residue_class(z, k) for z in wanted]
        assert len(runs) <= (20 if family == "ednist-max" else 18) and sum(steps for _, steps in runs) <= trees.depth


@pytest.mark.parametrize("b", range(2, 13))
@pytest.mark.parametrize("family", ["ist", "ednist"])
def test_every_alpha(family, b):
    for a in range(max(0, 3 - b), b + 1):
        stated = max(a + b - 1, b) if family == "ist" else max(a + b, b + 1)
        assert make_trees(alpha_of((a, b)), family).depth == stated
        assert confirmed_depth(family, ((a, b),)) == stated - (family == "ednist" and b - a == 3 and a >= 2)


TURNED = [times(z, power(e)) for z in [(2, 2), (0, 4), (1, 4), (5, 2), (3, 2), (6, 3)] for e in range(6)]
SPARSE_PRODUCTS = [((2, 2), (3, 0)), ((0, 4), 1), (1, (3, 1)), ((4, 2), (2, 2)), ((1, 5), (2, 1)), ((4, 4), (-3, 0))]


@pytest.mark.parametrize("ks", [*((z,) for z in TURNED), *SPARSE_PRODUCTS, ((0, 3), (2, 1), (2, 2))], ids=str)
@pytest.mark.parametrize("family", ["ist", "ednist"])
def test_rotated_mirrored_and_mixed(family, ks):
    assert 0 <= make_trees(alpha_of(*ks), family).depth - confirmed_depth(family, ks) <= (family == "ednist")


@pytest.mark.parametrize("ks", [((2, 1),), ((5, 4),), ((-4, 7),), ((3, 2), 1), ((2, 1), (-3, 1))], ids=str)
def test_the_dense_families_also_serve_a_rotated_or_mirrored_dense_alpha(ks):
    assert confirmed_depth("ednist-max", ks) == make_trees(alpha_of(*ks), "ednist-max").depth
    upright = tuple(min(definition.normal_form(k)) for k in ks)
    for family in "paper-ist", "paper-ednist":
        test_trees_span_the_network(family, ks)
        test_no_link_is_used_twice(family, ks)
        assert len(meetings(family, ks)) == len(meetings(family, upright))


@pytest.mark.parametrize("alpha", ["2+3rho", "3+2rho"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_mirror_image_numbers_its_trees_by_the_same_links_of_the_root(family, alpha):
    tree_cache = TreeCache(make_trees(alpha, family))
    stated = {"ednist-max": [(0,), (2,), (4,)]}.get(family, [(0, 1), (2, 3), (4, 5)])
    expected = stated if "ednist" in family else [(link,) for link in range(6)]
    assert [tree_cache.child_links(tree, 0) for tree in tree_cache.trees.numbers] == expected


def confirmed_depth(family, ks):
    """Holds a sound family to all that it promises."""
    test_trees_span_the_network(family, ks)
    test_paths_are_pairwise_independent(family, ks)
    test_no_link_is_used_twice(family, ks)
    test_routes_follow_the_trees(family, ks)
    if family == "ist":
        test_one_ist_path_is_a_shortest_one(ks)
    return max(len(path) - 1 for tree in built(family, ks)[1] for path in tree.values())


@pytest.mark.parametrize("family", ["ednist-max", "paper-ist", "paper-ednist"])
@pytest.mark.parametrize("alpha", ["4+4rho", "1+2rho,7+0rho"])
def test_a_family_that_an_alpha_lacks_is_refused_with_those_that_it_has(alpha, family):
    with pytest.raises(InputError, match=rf"no {family} trees .*: choose ist or ednist, .* like 3\+4rho or 4\+5rho"):
        make_trees(alpha, family)


def test_only_the_papers_families_carry_a_caveat():
    assert [family for family in FAMILIES if make_trees("2+3rho", family).caveat] == [
        "paper-ist",
        "paper-ednist",
    ]


def test_suggests_a_family():
    with pytest.raises(InputError, match="did you mean 'ednist'"):
        make_trees("2+3rho", "ednst")


@pytest.mark.parametrize("tree", [0, 4, True, "1"])
def test_refuses_a_tree_that_is_not_there(tree):
    with pytest.raises(InputError, match="ednist has trees 1 to 3"):
        make_trees("2+3rho", "ednist").check(tree)
