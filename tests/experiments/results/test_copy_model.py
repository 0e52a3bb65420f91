"""Random scenarios against a model that follows each copy link by link, and against NetworkX on the fault states.

The model takes the trees' paths and the faults that events.jsonl reports. It counts time in whole nanoseconds.
"""

import bisect
import itertools
import random
import statistics
from typing import NamedTuple

import networkx as nx
import pytest

from ejnode.maths.trees import make_trees
from seeds import seeds

NS = 10**9


def nanoseconds(cell, unit=NS):
    return round(float(cell) * unit)


def random_scenario(seed):
    rng = random.Random(seed)
    alpha = rng.choice(["1+2rho", "2+3rho", "2+3rho", "3+4rho", "2+2rho", "1+3rho", "4+0rho", "1+2rho,1+2rho"])
    trees = make_trees(alpha, rng.choice(["ist", "ist", "ednist"]))
    size, timed, hop = trees.network.size, seed % 3, rng.choice([7, 50, 1000, 10**6])
    step = hop * rng.choice([1, 2, 5])  # so that faults meet copies on their way, often at the very same time
    pace = {"rate": NS / step, "count": 30, "timeout": 1}
    blocks = [
        {"mode": "single", "tree": rng.randint(1, trees.count), "pattern": rng.choice(["uniform", "farthest"])},
        {"mode": "redundant", "arrivals": rng.choice(["even", "poisson"]), "start": f"{step}ns"},
        {"mode": "secure", "threshold": 2, "pattern": rng.choice(["uniform", "neighbour"]), "warmup": f"{3 * step}ns"},
        {"pattern": "broadcast", "count": 3},
        *[{"mode": "failover", "timeout": 5}] * (not timed),
    ]
    faults = []
    for action in rng.sample(["kill", "kill", "freeze", "cut", "cut", "partition"], 3):
        fault = {"action": action, "random": rng.randint(1, size if action == "cut" else max(1, size // 6))}
        if timed:
            fault |= {"at": f"{rng.randrange(10) * step}ns", "duration": f"{rng.randint(1, 12) * step}ns"}
        if timed == 2:
            fault |= {"every": f"{rng.randint(7, 12) * step}ns", "until": f"{40 * step}ns"}
        faults.append(fault)
    traffic = [pace | {"among": rng.choice(["all", "live"])} | block for block in blocks]
    return trees, hop, traffic, {"fault": faults, "alpha": alpha, "trees": trees.name, "hop_time": f"{hop}ns"}


class State(NamedTuple):
    killed: set
    frozen: set
    cut: set


class Model:
    def __init__(self, trees, hop, events):
        self.trees, self.hop, self.node = trees, hop, trees.network.node
        states = {-1: State(set(), set(), set())}
        for event in events:
            killed, frozen = (set(map(self.node, event["state"][kind])) for kind in ("killed", "frozen"))
            cut = {frozenset(map(self.node, link)) for link in event["state"]["cut"]}
            assert event["at"] == event["due"]
            states[nanoseconds(event["at"])] = State(killed, frozen, cut)
        self.times, self.states = list(states), list(states.values())
        self.graph = nx.Graph({node: trees.network.neighbours(node) for node in range(trees.network.size)})

    def index(self, time):
        return bisect.bisect_right(self.times, time) - 1

    def survivors(self, time):
        state = self.states[self.index(time)]
        return nx.restricted_view(self.graph, state.killed | state.frozen, list(map(tuple, state.cut)))

    def is_up(self, link):
        """In each state. A link that was down stays down while either end is frozen."""
        up = [True]
        for state in self.states[1:]:
            up.append(not link & state.killed and link not in state.cut and (up[-1] or not link & state.frozen))
        return up

    def follow(self, path, time):
        """When a copy arrives, if it does, and the links that it was put on."""
        for hops, (here, there) in enumerate(itertools.pairwise(path)):
            up, left = self.is_up(frozenset((here, there))), self.index(time)
            if not up[left]:
                return None, hops
            time += self.hop
            while there in self.states[read := self.index(time)].frozen:
                if read + 1 == len(self.times):
                    return None, hops + 1
                time = self.times[read + 1]
            if not all(up[left : read + 1]):
                return None, hops + 1
        return time, len(path) - 1

    def copies(self, block, source, destination, time):
        numbers = [block["tree"]] if "tree" in block else self.trees.numbers
        return [self.follow(self.trees.path(tree, source, destination), time) for tree in numbers]

    def completions(self, copies, node, needed):
        """The times at which one life of the node had enough copies."""
        times = sorted(time for time, _ in copies if time is not None)
        lives = itertools.groupby(times, lambda t: sum(node in s.killed for s in self.states[: self.index(t) + 1]))
        return [time for _, together in lives for time in list(together)[needed - 1 : needed]]


def check_message(model, block, row):
    """Gives the frames that it took, and what NetworkX says of it."""
    source, due = model.node(row["source"].lstrip("'")), nanoseconds(row["sent_s"])
    survivors, delivered = model.survivors(due), row["outcome"] == "delivered"
    if source not in survivors:
        assert (row["outcome"], row["shortest"]) == ("excused", "")
        return 0, None
    distances = nx.single_source_shortest_path_length(survivors, source)
    if not row["destination"]:
        others = set(model.graph) - {source}
        got = {node for node in others if model.completions(model.copies(block, source, node, due), node, 1)}
        live = others & set(survivors)
        assert int(row["receipts"]) >= len(got)
        assert delivered or got != others
        shortest = max(distances.values()) if live and live < distances.keys() else None
        assert row["shortest"] == str(shortest or "")
        return 0, (delivered and live <= got, shortest, row["hops"], len(got & live), len(live))
    destination = model.node(row["destination"].lstrip("'"))
    copies = model.copies(block, source, destination, due)
    done = model.completions(copies, destination, block.get("threshold", 1))
    assert delivered == bool(done)
    if done and block["mode"] != "failover":
        assert nanoseconds(row["one_way_ms"], 10**6) == done[0] - due
        assert (done[0], int(row["hops"])) in copies
    if row["outcome"] == "excused":
        assert any({source, destination} & (s.killed | s.frozen) for s in model.states[model.index(due) :])
    assert row["shortest"] == str(distances.get(destination, ""))
    facts = delivered, distances.get(destination), row["hops"], 0, 0
    return sum(hops for _, hops in copies), facts if destination in survivors else None


def check_fair_figures(figures, eligible):
    assert figures["eligible"] == len(eligible)
    delivered, shortest, _, reached, audience = zip(*eligible, strict=True) if eligible else [()] * 5
    stretches = [int(hops) / least for arrived, least, hops, *_ in eligible if arrived and least]
    assert figures["delivery_ratio"] == (sum(delivered) / len(eligible) if eligible else None)
    assert figures["connected_ratio"] == (sum(map(bool, shortest)) / len(eligible) if eligible else None)
    assert figures["coverage"] == (sum(reached) / sum(audience) if any(audience) else None)
    wanted = pytest.approx({"mean": statistics.mean(stretches), "max": max(stretches)}) if stretches else None
    assert figures["stretch"] == wanted


@pytest.mark.parametrize("seed", seeds(24))
def test_every_message_goes_as_the_model_says(play, seed):
    trees, hop, traffic, keys = random_scenario(seed)
    run = play(*traffic, seed=seed, **keys)
    model, everything = Model(trees, hop, run.events("fault")), []
    for number, (block, figures) in enumerate(zip(traffic, run["traffic"], strict=True), 1):
        rows = [row for row in run.rows if row["block"] == str(number)]
        checked = [check_message(model, block, row) for row in rows]
        counted = [one for one, row in zip(checked, rows, strict=True) if row["warmup"] == "0"]
        if figures["mode"] in ("single", "redundant", "secure"):
            assert figures["frames"] == sum(frames for frames, _ in counted)
        eligible = [facts for _, facts in counted if facts]
        check_fair_figures(figures, eligible)
        if len(model.states) == 2 and model.times[1] == 0 and eligible:
            assert figures["delivery_ratio"] == figures["share_delivered"] <= figures["connected_ratio"]
        everything += eligible
    check_fair_figures(run, everything)
    totals = run.links()["frames"][-1]
    assert run["busiest_link"] == pytest.approx(max(totals) / statistics.mean(totals))
