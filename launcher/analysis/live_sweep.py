"""A sampled sweep on a real cluster, held against the model node by node."""

import dataclasses
from collections import Counter

from ejnode.maths.trees import Trees
from launcher.analysis.progress import Progress, stage
from launcher.analysis.sampled_sweep import draw_sets
from launcher.analysis.sweep_kernel import Forest
from launcher.analysis.sweep_plan import SweepPlan
from launcher.analysis.sweep_rows import SweepRow, sampled_row
from launcher.analysis.tree_tables import build_forest, hops_despite
from launcher.cluster.api import Cluster
from launcher.cluster.capacity_checks import count_workers
from launcher.cluster.opening import open_cluster
from launcher.processes.machine import measure_capacity


@dataclasses.dataclass(frozen=True)
class Difference:
    """Hops are None for a node that is not reached."""

    alpha: str
    dead: list[str]
    node: str
    model_hops: int | None
    observed_hops: int | None

    def __str__(self) -> str:
        model, observed = (
            "not reached" if hops is None else f"reached in {hops} hops"
            for hops in (self.model_hops, self.observed_hops)
        )
        dead = " ".join(self.dead) or "no node"
        return f"on {self.alpha} with {dead} dead, node {self.node} was {observed}; the model says {model}"


async def run_live(plan: SweepPlan, progress: Progress) -> tuple[list[SweepRow], Difference | None]:
    """The rows, from the hops that were observed. It stops at the first difference from the model."""
    for trees in plan.families:  # refuses a network that will not fit before the others have run
        count_workers(trees.network, measure_capacity(), None)
    rows: list[SweepRow] = []
    share = 1 / (len(plan.families) * len(plan.faults))
    for trees in plan.families:
        forest = build_forest(trees)
        async with open_cluster(trees.network.alpha, trees=trees.name) as net:
            for faults in plan.faults:
                found = await _observe(net, plan, trees, forest, faults, stage(progress, len(rows) * share, share))
                if isinstance(found, Difference):
                    return rows, found
                rows.append(found)
    return rows, None


async def _observe(
    net: Cluster, plan: SweepPlan, trees: Trees, forest: Forest, faults: int, progress: Progress
) -> SweepRow | Difference:
    network, samples = trees.network, plan.sets(trees, faults)
    steps: Counter[int] = Counter()
    disconnecting = 0
    for dead in (dead for batch in draw_sets(trees, faults, samples, plan.seed) for dead in batch):
        names = [network.address(node) for node in dead.tolist()]
        observed = await _broadcast_without(net, network.address(0), names)
        model = {network.address(node): hops for node, hops in hops_despite(forest, dead).items()}
        for node in sorted(model.keys() | observed.keys()):
            if model.get(node) != observed.get(node):
                return Difference(network.alpha, names, node, model.get(node), observed.get(node))
        steps[1 + max(observed.values(), default=0)] += 1
        disconnecting += len(observed) < network.size - 1 - faults
        progress(steps.total(), samples)
    return sampled_row(trees, faults, plan.seed, steps, disconnecting)


async def _broadcast_without(net: Cluster, root: str, dead: list[str]) -> dict[str, int]:
    if dead:
        await net.kill(*dead)
    report = await net.broadcast(root, b"sweep")
    hops = {address: count for address, count in report.hops.items() if address not in report.missed}
    for address in hops:  # a full inbox would refuse a later broadcast
        await net.receive(address)
    if dead:
        await net.revive(*dead)
    return hops
