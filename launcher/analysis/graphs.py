"""The network and its trees as NetworkX graphs, with addresses for node names."""

import io
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ejnode.maths.network import Network, opposite
from ejnode.maths.notation import UNITS
from ejnode.maths.ring import distance
from ejnode.maths.trees import Trees, make_trees
from launcher.analysis.limits import check_graph, require

if TYPE_CHECKING:
    import networkx as nx


def network_graph(alpha: str) -> "nx.Graph":
    """Nodes carry `distance` from 0; edges carry `dimension` (1 is the lowest) and `wraparound`."""
    network = Network(alpha)
    check_graph(network, network.link_count)
    require("networkx")
    import networkx as nx

    graph = nx.Graph(alpha=network.alpha)
    names = network.addresses
    places = [network.pairs(node) for node in range(network.size)]
    for name, pairs in zip(names, places, strict=True):
        graph.add_node(name, distance=sum(map(distance, pairs)))
    for node, name in enumerate(names):
        for m, (x, y) in enumerate(places[node]):
            for e, (dx, dy) in enumerate(UNITS[:3]):  # the other three are the same links, seen from afar
                other = network.step(node, 6 * m + e)
                wraps = places[other][m] != (x + dx, y + dy)
                graph.add_edge(name, names[other], dimension=len(network.rings) - m, wraparound=wraps)
    return graph


def tree_graphs(alpha: str, *, trees: str = "ist", root: str | None = None) -> "dict[int, nx.DiGraph]":
    """Each tree by its number. Edges lead from parent to child, and carry `tree` and `link`."""
    family = make_trees(alpha, trees)
    graphs = _tree_graphs(family, family.numbers, root)
    return dict(zip(family.numbers, graphs, strict=True))


def forest_graph(trees: Trees, tree: int | None, root: str | None) -> "nx.DiGraph":
    """One tree, or all in one graph: no two share a directed link, so no edge is lost."""
    graphs = _tree_graphs(trees, trees.numbers if tree is None else [trees.check(tree)], root)
    import networkx as nx

    return nx.compose_all(graphs)


def as_graphml(graph: "nx.Graph") -> bytes:
    import networkx as nx

    buffer = io.BytesIO()
    nx.write_graphml(graph, buffer, named_key_ids=True)
    return buffer.getvalue()


def _tree_graphs(trees: Trees, numbers: Iterable[int], root: str | None) -> "list[nx.DiGraph]":
    network, numbers = trees.network, list(numbers)
    top = 0 if root is None else network.node(root)
    check_graph(network, len(numbers) * (network.size - 1))
    require("networkx")
    import networkx as nx

    names = network.addresses
    graphs = [nx.DiGraph(alpha=network.alpha, trees=trees.name, root=names[top]) for _ in numbers]
    for tree, graph in zip(numbers, graphs, strict=True):
        graph.add_nodes_from(names)
        for node, name in enumerate(names):
            if node != top:
                link = trees.parent_link(tree, network.offset(node, top))
                graph.add_edge(names[network.step(node, link)], name, tree=tree, link=opposite(link))
    return graphs
