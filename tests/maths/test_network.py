import math
import random

import networkx as nx
import pytest

from ejnode.errors import InputError
from ejnode.maths.network import Network, opposite
from ejnode.maths.ring import locate
from maths import definition
from maths.definition import alpha_of, coordinates, power, residue_class, times

SPARSE = [(4, 4), (8, 0), (2, 7), (7, 2), (0, 3), (6, 3), (4, 10), (-9, 3), (-2, -4), (5, -7), (4, 3)]
PRODUCTS = [(1, 3), (4, 2), (2, 1, 1), ((2, 2), (3, 0)), (1, (4, 2)), ((3, 1), 1, (0, 3))]


@pytest.mark.parametrize("ks", [*((k,) for k in [*range(1, 16), *SPARSE]), *PRODUCTS], ids=str)
def test_is_the_network_of_the_definition(ks):
    network, graph = Network(alpha_of(*ks)), definition.graph(*ks)
    names = coordinates(network)
    assert sorted(names) == sorted(graph)
    assert (network.size, network.link_count) == (len(graph), graph.number_of_edges())
    assert network.diameter == nx.eccentricity(graph, names[0])
    assert network.diameter == nx.shortest_path_length(graph, names[0], names[network.farthest])
    assert Network(network.alpha).alpha == network.alpha
    for node, name in enumerate(names):
        expected = [
            definition.moved(name, m, definition.step(name[m], e, k)) for m, k in enumerate(ks) for e in range(6)
        ]
        assert [names[other] for other in network.neighbours(node)] == expected
        assert network.node(network.address(node)) == node


def test_a_link_leads_back_by_its_opposite():
    network = Network("2+3rho,1+2rho")
    for node in range(network.size):
        for link, other in enumerate(network.neighbours(node)):
            assert (network.link(node, other), network.link(other, node)) == (link, opposite(link))


@pytest.mark.parametrize("ks", [*((k,) for k in SPARSE), *PRODUCTS], ids=str)
def test_offset_is_subtraction(ks):
    network, choices = Network(alpha_of(*ks)), random.Random(1)
    names = coordinates(network)
    for _ in range(200):
        node, root = choices.choices(range(network.size), k=2)
        parts = zip(names[node], names[root], ks, strict=True)
        expected = tuple(definition.reduced((x - u, y - v), k) for (x, y), (u, v), k in parts)
        assert names[network.offset(node, root)] == expected
        assert network.offset(node + 5 * network.size, root) == network.offset(node, root)  # as a liar may send it


@pytest.mark.parametrize("k", [1, 4, *SPARSE], ids=str)
def test_nodes_are_numbered_as_the_protocol_says(k):
    a, b = definition.normal_form(k)
    flip = -1 if a > b else 1
    a, b = (a, b)[::flip]
    g = math.gcd(a, b)
    m = (a * a + a * b + b * b) // g
    (h,) = (h for h in range(m) if residue_class((h, g), (a, b)) == (0, 0))
    network = Network(alpha_of(k))
    for node, (pair,) in enumerate(coordinates(network)):
        x, y = pair[::flip]
        assert node == network.node(alpha_of(pair)) == y % g * m + (x - h * (y // g)) % m


def test_the_papers_wraparound_example():
    network = Network("3+4rho")
    wrapped = network.neighbours(network.node("3rho"))[:3]
    assert wrapped == [network.node(address) for address in ("-2-rho", "-3", "-3rho^2")]


def test_addresses_are_reduced_to_the_nearest():
    network = Network("3+4rho")
    written = ["3+4rho", "4rho", "37", 38, "rho^2"]
    assert [network.address(network.node(text)) for text in written] == ["0", "-3", "0", "1", "-1+rho"]


def test_the_largest_network_reduces_and_locates_exactly():
    k, choices = 10**6, random.Random(1)
    (ring,) = Network(alpha_of(k)).rings
    corners = [times(z, power(e)) for z in [(k, 0), (k + 1, 0), (1, k - 1), (1, k)] for e in range(6)]
    for z in [*corners, *((choices.getrandbits(50), -choices.getrandbits(50)) for _ in range(500))]:
        d, x, y = locate(ring.point(ring.residue(z)))
        assert x >= 1 and y >= 0 and x + y <= k
        assert times((x, y), power(d - 1)) == ring.pair(ring.residue(z))
        assert residue_class(ring.pair(ring.residue(z)), k) == residue_class(z, k)


@pytest.mark.parametrize(
    ("alpha", "message"),
    [
        ("61", r"61 nodes or the 61 x 61 torus: write 4\+5rho for 61 nodes, or 61\+0rho for the torus"),
        (64, r"write 8\+0rho for 64 nodes, or 64\+0rho"),
        ("2+3rho,49", r"write 3\+5rho for 49 nodes"),
        ("50", r"write 3\+4rho or 4\+5rho for about as many, or 50\+0rho"),
        ("9" * 500, "for about as many"),
        ("rho", r"gives 1 node\(s\).*the smallest networks are 1\+2rho"),
        ("0", "gives 0 node"),
        ("2+0rho", "gives 4 node"),
        ("1+2rho,1+rho", "gives 3 node"),
        ("four", "cannot read alpha 'four'"),
        (alpha_of(10**6 + 1), "the limit is a diameter of 1,000,000"),
        (alpha_of(*[1] * 7), "7 dimensions; the limit is 6"),
    ],
)
def test_refuses_a_bad_alpha(alpha, message):
    with pytest.raises(InputError, match=message):
        Network(alpha)


def test_refuses_an_address_of_other_dimensions():
    with pytest.raises(InputError, match="has 2: write it like 2-3rho,0"):
        Network("2+3rho,1+2rho").node("1")


def test_names_the_neighbours_when_no_link_joins_two_nodes():
    network = Network("3+4rho")
    with pytest.raises(InputError, match=r"no link joins 0 and 2: the neighbours of 0 are 1 rho -1\+rho"):
        network.link(0, network.node("2"))
