import json
import shlex

import pytest

from ejnode.maths.trees import FAMILIES
from launcher import open_cluster
from launcher.analysis import live_sweep
from launcher.analysis.verify import verify
from launcher.cluster.api import Cluster


async def follow(example, family=None):
    """Does what the counter-example's commands say, on another family if one is given."""
    (*_, alpha, _, named), (_, _, *dead), (_, _, *message) = map(shlex.split, example.commands)
    async with open_cluster(alpha, trees=family or named) as net:
        await net.kill(*dead)
        return await net.send(*message, trace=True)


@pytest.mark.parametrize("alpha", ["3+4rho", "2+3rho,1+2rho"])
@pytest.mark.parametrize("family", ["ist", "ednist"])
async def test_the_counter_example_stops_the_papers_trees_and_not_the_corrected_ones(family, alpha):
    example = verify(alpha, trees=f"paper-{family}").counter_example
    assert not (await follow(example)).delivered
    assert (await follow(example, family)).delivered


async def test_in_the_smallest_network_the_counter_example_blocks_two_trees():
    example = verify("1+2rho", trees="paper-ist").counter_example
    receipt = await follow(example)
    assert receipt.delivered
    assert [path.tree for path in receipt.paths if path.status == "blocked"] == example.blocked_trees == [2, 6]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_live_sweep_finds_the_rows_of_the_model(command, family):
    line = f"sweep 3+4rho 1+2rho,1+2rho --trees {family} --faults 0,4,15 --samples 3 --seed 2 --json"
    observed = command(f"{line} --live")
    assert observed.returncode == 0 and "in 18 broadcast(s)" in observed.stderr
    assert json.loads(observed.stdout) == json.loads(command(line).stdout)


def test_a_live_sweep_fails_on_a_difference(command, monkeypatch, tmp_path):
    monkeypatch.setattr(live_sweep, "open_cluster", lambda alpha, trees: open_cluster(alpha, trees="paper-ist"))
    done = command("sweep 3+4rho --faults 0,5 --samples 20 --live --json --csv rows.csv")
    result = json.loads(done.stdout)
    assert done.returncode == 1 and "the cluster and the model differ" in done.stderr
    assert [row["faults"] for row in result["rows"]] == [0] and not (tmp_path / "rows.csv").exists()
    assert result["difference"]["observed_hops"] > result["difference"]["model_hops"]


def test_a_live_sweep_empties_the_inboxes(command, monkeypatch):
    broadcast, waiting = Cluster.broadcast, []

    async def look_first(net, *arguments):
        try:
            waiting.append(await net.receive("1", timeout=0))
        except TimeoutError:
            waiting.append(None)
        return await broadcast(net, *arguments)

    monkeypatch.setattr(Cluster, "broadcast", look_first)
    command("sweep 1+2rho --faults 0 --samples 3 --live")
    assert waiting == [None, None, None]
