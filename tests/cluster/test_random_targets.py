"""Faults by share, in patches, and with seeds of their own."""

import networkx as nx
import pytest

from launcher import InputError, network_graph, open_cluster
from playing import everywhere, pair, virtually
from seeds import seeds


def victims(run, action="kill"):
    return [event["nodes"] or event["links"] for event in run.events("fault") if event["action"] == action]


@pytest.mark.parametrize(("share", "nodes", "links"), [("10%", 4, 11), ("50%", 19, 56), ("1%", 0, 1), ("0%", 0, 0)])
def test_a_share_is_of_the_whole_network_and_rounded_to_the_nearest(play, share, nodes, links):
    faults = [
        {"action": "freeze", "random": 9},
        {"action": "kill", "random": share},
        {"action": "cut", "random": share},
    ]
    run = play(pair(), fault=faults)
    assert (sum(map(len, victims(run))), sum(map(len, victims(run, "cut")))) == (nodes, links)


@pytest.mark.parametrize("seed", seeds(5))
@pytest.mark.parametrize("alpha", ["5+6rho", "2+2rho,1+2rho"])
@virtually
async def test_a_clustered_choice_is_one_patch(alpha, seed):
    graph = network_graph(alpha)
    async with open_cluster(alpha) as net:
        before = await net.kill(random="10%", seed=seed)
        patch = await net.kill(random=15, clustered=True, seed=seed)
        links = await net.cut(random=20, clustered=True, seed=seed)
    assert len(set(patch) - set(before)) == 15 and nx.is_connected(graph.subgraph(patch))
    assert nx.Graph(links).number_of_edges() == 20 and nx.is_connected(nx.Graph(links))


@virtually
async def test_a_patch_starts_again_if_it_is_walled_in_and_says_when_none_fits():
    async with open_cluster("2+3rho") as net:
        for seed in range(20):
            await net.heal()
            await net.kill(net.neighbours("0"))
            assert "0" not in await net.tap(random=12, clustered=True, seed=seed)
        with pytest.raises(InputError, match="no 13 nodes that can be picked lie together"):
            await net.kill(random=13, clustered=True)


def test_a_faults_own_seed_frees_it_from_its_place_but_not_from_the_runs_seed(play):
    kill = {"action": "kill", "random": 3, "seed": 1, "every": 0.1, "until": 0.3, "duration": 0.05}
    tap = {"action": "tap", "random": 3}
    first, moved = play(pair(), fault=[kill]), play(pair(), fault=[tap, everywhere(delay=0), kill])
    assert victims(first) == victims(moved) != victims(play(pair(), fault=[kill], seed=2))
    assert victims(moved, "tap")[0] != victims(moved)[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"random": "ten"}, 'a share like "10%"'),
        ({"random": 0.1}, 'a share like "10%"'),
        ({"random": "110%"}, "from 0 to 1"),
        ({"random": "100%"}, "there are 35"),
        ({"nodes": [3], "clustered": True}, "add random"),
    ],
)
def test_a_bad_choice_is_refused(play, keys, words):
    with pytest.raises(InputError, match=words):
        play(pair(), fault=[{"action": "kill", **keys}])


@pytest.mark.parametrize("tree", [1, 4])
def test_a_broadcast_on_one_tree_takes_a_frame_for_each_other_node(play, tree):
    block = {"pattern": "broadcast", "source": 0, "tree": tree, "count": 1}
    run = play(block)
    assert (run["delivered"], run["traffic"][0]["frames"]) == (1, 36)
    assert run.links()["frames"][-1][:6] == [int(link == tree - 1) for link in range(6)]
    assert play(block, fault=[{"action": "kill", "nodes": [1 if tree == 1 else -1]}])["coverage"] == 0


@virtually
async def test_clusters_and_programs_broadcast_on_one_tree():
    async def program(node):
        return await node.broadcast("x", tree=2) if node.address == "0" else None

    async with open_cluster("2+3rho", app=program) as net:
        assert (await net.results())["0"] == 18
        assert (await net.broadcast("1", "x", tree=3)).frames == 18
        assert (await net.status())["frames"]["data"] == 36
