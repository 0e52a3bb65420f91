"""How much analysis is attempted, and what must be installed for it."""

import importlib.util

from ejnode.errors import InputError
from ejnode.maths.network import Network

MAX_NODES = 2_000_000
MAX_EXACT_SETS = 10**11
MAX_SAMPLES = 10**9
MAX_GRAPH_EDGES = 1_000_000


def check_whole_network(network: Network) -> None:
    if network.size > MAX_NODES:
        raise InputError(
            f"{network.alpha} has {network.size:,} nodes, and the limit for whole-network analysis is "
            f"{MAX_NODES:,}: choose a smaller alpha, or look at single paths with `ejnet route`"
        )


def check_graph(network: Network, edges: int) -> None:
    if edges > MAX_GRAPH_EDGES:
        raise InputError(
            f"this graph of {network.alpha} has {edges:,} edges, and the limit for a NetworkX graph is "
            f"{MAX_GRAPH_EDGES:,}: choose a smaller alpha, or list the parents with `ejnet trees --json`"
        )


def require(*packages: str) -> None:
    """Call it before importing packages of the `analysis` extra."""
    for package in packages:
        if importlib.util.find_spec(package) is None:
            raise InputError(
                f"this needs {package}, which is not installed: run `pip install '.[analysis]'` in the ejnet checkout"
            )
