"""How much analysis is attempted."""

from ejnode.errors import InputError
from ejnode.maths.network import Network

MAX_NODES = 2_000_000


def check_whole_network(network: Network) -> None:
    if network.size > MAX_NODES:
        raise InputError(
            f"{network.alpha} has {network.size:,} nodes, and the limit for whole-network analysis is "
            f"{MAX_NODES:,}: choose a smaller alpha, or look at single paths with `ejnet route`"
        )
