import itertools

import pytest

from ejnode.maths.network import Network, opposite
from launcher.views.pictures.geometry import Layout, along

ALPHAS = ["1+2rho", "4+5rho", "2+3rho,1+2rho", "1+2rho,3+4rho", "1+2rho,1+2rho,1+2rho"]
SPARSE = ["4+4rho", "8+0rho", "2+7rho", "3+rho,2+2rho"]


def test_a_node_lies_at_its_address():
    layout = Layout(Network("4+5rho"))
    assert layout.positions[layout.network.node("2-3rho")] == pytest.approx(complex(0.5, -1.5 * 3**0.5))


@pytest.mark.parametrize("alpha", ALPHAS + SPARSE)
def test_nodes_keep_apart_and_within_their_hexagons(alpha):
    layout = Layout(Network(alpha))
    assert min(abs(a - b) for a, b in itertools.combinations(layout.positions, 2)) == pytest.approx(1)
    for dimension, radius in enumerate(layout.radii):
        centres = layout.centres(dimension)
        for centre in centres:
            members = layout.positions[centre : centre + centres.step]
            assert max(abs(at - members[0]) for at in members) < radius
        pairs = itertools.combinations(centres, 2)
        assert all(abs(layout.positions[a] - layout.positions[b]) > 2 * radius for a, b in pairs)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_the_links_that_leave_a_hexagon_wrap(alpha):
    network = Network(alpha)
    layout = Layout(network)
    for link in range(network.degree):
        ring = network.rings[link // 6]
        wrapping = [node for node in range(network.size) if layout.wraps(node, link)]
        assert len(wrapping) == (2 * ring.diameter + 1) * network.size // ring.size  # one for each row
        assert all(layout.wraps(network.step(node, link), opposite(link)) for node in wrapping)


@pytest.mark.parametrize("alpha", ALPHAS[:4] + SPARSE)
def test_strokes_run_from_a_node_to_its_neighbour(alpha):
    network = Network(alpha)
    layout = Layout(network)
    for node, link in itertools.product(range(network.size), range(network.degree)):
        strokes = layout.strokes(node, link)
        assert len(strokes) == 1 + layout.wraps(node, link)
        spot = layout.positions[node] + layout.stride(link)
        assert layout.wraps(node, link) == all(abs(spot - other) > 0.5 for other in layout.positions)
        assert strokes[0][0] == pytest.approx(layout.positions[node])
        assert strokes[-1][-1] == pytest.approx(layout.positions[network.step(node, link)])


def test_along_follows_corners_and_stops_at_the_end():
    assert along([0, 2, 2 + 2j], 3) == (2 + 1j, 1j)
    assert along([0, 2], 5) == (2, 1)
