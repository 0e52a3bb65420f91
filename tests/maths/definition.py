"""The network straight from its definition, sharing no arithmetic with ejnode.

A node is a tuple with one (x, y) for each dimension, standing for x + y*rho within k hops of 0.
"""

import functools
import itertools

import networkx as nx


def alpha_of(*ks):
    return ",".join(f"{k}+{k + 1}rho" for k in ks)


def times(a, b):
    """With rho^2 = rho - 1."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0] + a[1] * b[1]


def power(e):
    return functools.reduce(times, [(0, 1)] * (e % 6), (1, 0))


def residue_class(z, k):
    """Alpha divides z exactly when its norm divides z times its conjugate."""
    norm = k * k + k * (k + 1) + (k + 1) ** 2
    return tuple(part % norm for part in times(z, (2 * k + 1, -k - 1)))


@functools.cache
def hexagon(k):
    square = itertools.product(range(-k, k + 1), repeat=2)
    return {residue_class((x, y), k): (x, y) for x, y in square if abs(x + y) <= k}


def reduced(z, k):
    return hexagon(k)[residue_class(z, k)]


@functools.cache
def step(z, e, k):
    unit = power(e)
    return reduced((z[0] + unit[0], z[1] + unit[1]), k)


@functools.cache
def graph(*ks):
    result = nx.Graph()
    for node in itertools.product(*(hexagon(k).values() for k in ks)):
        for (m, k), e in itertools.product(enumerate(ks), range(6)):
            result.add_edge(node, moved(node, m, step(node[m], e, k)))
    return result


def moved(node, m, coordinate):
    return (*node[:m], coordinate, *node[m + 1 :])


def coordinates(network):
    """Each of ejnode's nodes as a node of `graph`."""
    return [tuple(network.pairs(node)) for node in range(network.size)]
