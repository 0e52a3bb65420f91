import networkx as nx
import pytest

from ejnode.maths.network import Network
from ejnode.maths.trees import FAMILIES, make_trees
from launcher.analysis.graphs import network_graph, tree_graphs
from maths import definition


@pytest.mark.parametrize("ks", [(1,), (4,), (2, 1), ((4, 4),), ((5, 0), (3, 1))], ids=str)
def test_the_network_is_that_of_the_definition(ks):
    network = Network(definition.alpha_of(*ks))
    graph = network_graph(network.alpha)
    renamed = nx.relabel_nodes(graph, lambda address: tuple(network.pairs(network.node(address))))
    assert set(map(frozenset, renamed.edges)) == set(map(frozenset, definition.graph(*ks).edges))
    assert dict(graph.nodes(data="distance")) == nx.shortest_path_length(graph, network.address(0))


def test_edges_say_their_dimension_and_whether_they_wrap():
    graph = network_graph("3+4rho,1+2rho")
    assert graph.edges["3rho,0", "-3,0"] == {"dimension": 2, "wraparound": True}
    assert graph.edges["0,0", "0,1"] == {"dimension": 1, "wraparound": False}
    # Of a hexagon's 9k^2 + 9k + 3 links, 9k^2 + 3k lie inside it.
    assert network_graph("4+4rho").edges["-4", "-4+rho"]["wraparound"] is False
    assert network_graph("4+4rho").edges["3", Network("4+4rho").address(4)]["wraparound"]
    assert sum(wraps for *_, wraps in network_graph("3+4rho").edges(data="wraparound")) == 21


@pytest.mark.parametrize("family", FAMILIES)
def test_the_trees_hold_the_routes_from_their_root(family):
    trees = make_trees("2+3rho", family)
    network = trees.network
    graphs = tree_graphs("2+3rho", trees=family, root="-ρ")
    assert list(graphs) == list(trees.numbers)
    for tree, graph in graphs.items():
        routes = [trees.path(tree, network.node("-rho"), node) for node in range(network.size)]
        expected = {network.address(route[-1]): list(map(network.address, route)) for route in routes}
        assert nx.is_arborescence(graph) and nx.shortest_path(graph, "-rho") == expected
        for parent, child, link in graph.edges(data="link"):
            assert network.step(network.node(parent), link) == network.node(child)
