"""Splits a network into compact regions of equal size, so that few links cross between workers."""

import itertools

from ejnode.maths.network import Network


def split(network: Network, count: int) -> list[list[int]]:
    """Halves the network again and again, each time across the axis that cuts the fewest links."""
    nodes = list(range(network.size))
    if count == 1:
        return [nodes]
    around = [network.neighbours(node) for node in nodes]
    places = [network.pairs(node) for node in nodes]
    axes = [
        [(a * place[m][0] + b * place[m][1], c * place[m][0] + d * place[m][1]) for place in places]
        for m in range(len(network.rings))
        for a, b, c, d in ((1, 0, 0, 1), (0, 1, 1, 0), (1, 1, 1, 0))
    ]

    def crossing(part: list[int]) -> int:
        ends = itertools.chain.from_iterable(map(around.__getitem__, part))
        return len(part) * network.degree - sum(map(set(part).__contains__, ends))

    def halve(region: list[int], parts: int) -> list[list[int]]:
        if parts == 1:
            return [sorted(region)]
        cut = len(region) * (parts // 2) // parts
        orders = (sorted(region, key=axis.__getitem__) for axis in axes)
        best = min(orders, key=lambda order: crossing(order[:cut]) + crossing(order[cut:]))
        return halve(best[:cut], parts // 2) + halve(best[cut:], parts - parts // 2)

    return halve(nodes, count)
