"""Commands that look at the trees, with no cluster."""

from typing import Annotated

import typer

from ejnode.maths.trees import make_trees
from launcher.analysis.limits import check_whole_network
from launcher.cli.options import Alpha, Destination, Family, Json, Source
from launcher.cli.output import say, say_json, say_table, warn_of_caveat

Tree = Annotated[int | None, typer.Option(metavar="N", help="Only this tree.")]


def route(
    alpha: Alpha,
    source: Source,
    destination: Destination,
    family: Family = "ist",
    tree: Tree = None,
    as_json: Json = False,
) -> None:
    """Compute the path between two nodes on each tree.

    Example:
        ejnet route 4+5rho 0 -2-rho^2
    """
    forest = make_trees(alpha, family)
    network = forest.network
    ends = network.node(source), network.node(destination)
    numbers = forest.numbers if tree is None else [forest.check(tree)]
    warn_of_caveat(forest)
    paths = {number: [network.address(node) for node in forest.path(number, *ends)] for number in numbers}
    if as_json:
        say_json({"paths": [{"tree": number, "nodes": nodes} for number, nodes in paths.items()]})
    else:
        for number, nodes in paths.items():
            say(f"tree {number}  {len(nodes) - 1:>2} hops  {' > '.join(nodes)}")


def trees(
    alpha: Alpha,
    family: Family = "ist",
    root: Annotated[str | None, typer.Option(metavar="NODE", help="The root; 0 if left out.")] = None,
    tree: Tree = None,
    as_json: Json = False,
) -> None:
    """List every node's parent in each tree.

    Example:
        ejnet trees 2+3rho --trees ednist
    """
    forest = make_trees(alpha, family)
    network = forest.network
    check_whole_network(network)
    top = 0 if root is None else network.node(root)
    numbers = forest.numbers if tree is None else [forest.check(tree)]
    warn_of_caveat(forest)
    names = network.addresses
    others = [node for node in range(network.size) if node != top]

    def parent(number: int, node: int) -> str:
        return names[network.step(node, forest.parent_link(number, network.offset(node, top)))]

    if as_json:
        listed = [{"tree": n, "parents": {names[node]: parent(n, node) for node in others}} for n in numbers]
        say_json({"root": names[top], "trees": listed})
    else:
        say(f"Parents in the {forest.name} trees of {network.alpha}, rooted at {names[top]}")
        header = ["node", *(f"tree {number}" for number in numbers)]
        say_table(header, ([names[node], *(parent(n, node) for n in numbers)] for node in others))
