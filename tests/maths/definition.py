"""The network straight from its definition, sharing no arithmetic with ejnode.

A node is a tuple with one (x, y) for each dimension, standing for x + y*rho, as near to 0 as can be.
A dimension `k` is the generator k + (k+1)rho, or any generator as (x, y).
"""

import functools
import itertools

import networkx as nx


def generator(k):
    return (k, k + 1) if isinstance(k, int) else k


def alpha_of(*ks):
    return ",".join("{}{:+}rho".format(*generator(k)) for k in ks)


def normal_form(k):
    """The generator's associate with x >= 0 and y >= 1."""
    return next(z for z in (times(generator(k), power(e)) for e in range(6)) if z[0] >= 0 and z[1] >= 1)


def times(a, b):
    """With rho^2 = rho - 1."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0] + a[1] * b[1]


def power(e):
    return functools.reduce(times, [(0, 1)] * (e % 6), (1, 0))


def residue_class(z, k):
    """Alpha divides z exactly when its norm divides z times its conjugate."""
    a, b = generator(k)
    return tuple(part % (a * a + a * b + b * b) for part in times(z, (a + b, -b)))


@functools.cache
def nearest(k):
    """The point of each class that has the fewest hops; of several, the least, read backwards in a mirror image."""
    a, b = normal_form(k)
    square = itertools.product(range(-a - b, a + b + 1), repeat=2)
    ranked = sorted(square, key=lambda z: (max(map(abs, (*z, sum(z)))), z[::-1] if a > b else z), reverse=True)
    return {residue_class(z, k): z for z in ranked}


def reduced(z, k):
    return nearest(k)[residue_class(z, k)]


@functools.cache
def step(z, e, k):
    unit = power(e)
    return reduced((z[0] + unit[0], z[1] + unit[1]), k)


@functools.cache
def graph(*ks):
    result = nx.Graph()
    for node in itertools.product(*(nearest(k).values() for k in ks)):
        for (m, k), e in itertools.product(enumerate(ks), range(6)):
            result.add_edge(node, moved(node, m, step(node[m], e, k)))
    return result


def moved(node, m, coordinate):
    return (*node[:m], coordinate, *node[m + 1 :])


def coordinates(network):
    """Each of ejnode's nodes as a node of `graph`."""
    return [tuple(network.pairs(node)) for node in range(network.size)]
