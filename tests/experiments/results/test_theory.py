"""Figures against closed forms and exact counts."""

import itertools
import math
import random
import statistics
from collections import Counter

import networkx as nx
import pytest
from scipy import stats

from launcher import network_graph, tree_graphs
from launcher.experiments.studies.confidence_intervals import critical_value, interval
from playing import frame_bytes, pair, shape

ALL_LIVE_PAIRS = {"pattern": "all-pairs", "among": "live"}


@pytest.mark.parametrize("dead", [1, 4, 9])
def test_single_fails_on_exactly_the_paths_that_cross_a_dead_node(play, dead):
    run = play(ALL_LIVE_PAIRS | {"tree": 2}, fault=[{"action": "kill", "random": dead}], alpha="2+3rho")
    victims = set(run.events("fault")[0]["nodes"])
    live = set(network_graph("2+3rho")) - victims
    blocked = {
        (source, destination)
        for source in live
        for destination, path in nx.shortest_path(tree_graphs("2+3rho", root=source)[2], source).items()
        if destination in live and victims & set(path)
    }
    assert (run["sent"], run["excused"]) == (len(live) * (len(live) - 1), 0)
    assert {ends for ends, outcome in zip(run.pairs, run.outcomes, strict=True) if outcome == "f"} == blocked != set()


def test_single_under_random_crashes_has_the_hypergeometric_mean(play):
    """A path of d hops is whole if the dead all lie among the other 36 - d nodes. 6d nodes are d away."""
    whole = sum(6 * d * math.comb(36 - d, 5) / math.comb(35, 5) for d in (1, 2, 3)) / 36
    traffic, kill = {"mode": "single", "among": "live", "count": 200}, {"action": "kill", "random": 5}
    _, low, high = interval([play(traffic, fault=[kill], seed=seed)["share_delivered"] for seed in range(15)])
    assert low < whole < high < low + 0.05


def test_on_shared_pairs_failover_and_redundant_deliver_the_same_messages(play):
    shared = {"among": "live", "seed": 5, "count": 400}
    run = play(shared | {"mode": "failover"}, shared | {"mode": "redundant"}, fault=[{"action": "kill", "random": 15}])
    assert (run.pairs[:400], run.outcomes[:400]) == (run.pairs[400:], run.outcomes[400:])
    assert Counter(run.outcomes).keys() == {"d", "f"}


@pytest.mark.parametrize("load", [0.3, 0.7])
def test_a_link_fed_by_a_poisson_stream_is_an_m_d_1_queue(play, load):
    service = 0.01
    traffic = pair(size=10_000, arrivals="poisson", rate=load / service, count=20_000, warmup=5)
    run = play(traffic, fault=[shape(rate=(frame_bytes(10_000) + 4) / service)], alpha="1+2rho")
    waits = [ms / 1000 - service - 0.001 for ms in run.column("one_way_ms", float)]
    due = run.column("sent_s", float)
    gaps = (b - a for a, b in itertools.pairwise(due))
    lindley = itertools.accumulate(gaps, lambda wait, gap: max(0, wait + service - gap), initial=0)
    assert waits == pytest.approx(list(lindley), abs=0.0002)  # headers grow by a few bytes with the number
    batches = [statistics.mean(waits[at : at + 500]) for at in range(0, len(waits), 500)]
    assert stats.ttest_1samp(batches, service * load / 2 / (1 - load)).pvalue > 0.01
    assert stats.sem(batches) < 0.07 * statistics.mean(batches)
    assert statistics.mean(wait < 1e-5 for wait in waits) == pytest.approx(1 - load, abs=0.015)
    # The chance of waiting no longer than one service, by Erlang's formula.
    assert statistics.mean(wait < service for wait in waits) == pytest.approx((1 - load) * math.exp(load), abs=0.02)


def test_poisson_gaps_are_exponential_and_fill_the_duration(play):
    run = play(pair(arrivals="poisson", rate=200, duration=10, start=3))
    due = run.column("sent_s", float)
    assert (
        stats.kstest([b - a for a, b in itertools.pairwise([3, *due])], stats.expon(scale=1 / 200).cdf).pvalue > 0.001
    )
    assert 12.95 < due[-1] < 13 and run["offered_per_second"] == len(due) / 10


def test_past_saturation_the_accepted_rate_is_the_links(play):
    traffic = pair(size=1000, rate=20, duration=6, warmup=2, timeout=60, start=1)
    run = play(traffic, fault=[shape(rate=10 * frame_bytes(1000))])
    assert (run["offered_per_second"], run["accepted_per_second"], run["share_delivered"]) == (20, 10, 1)
    # Message n is due at n/20 s, and has crossed at (n + 1)/10 s; those from 40 to 119 are measured.
    assert (run["one_way_ms"]["min"], run["one_way_ms"]["mean"], run["one_way_ms"]["max"]) == (2101, 4076, 6051)


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 9, 10, 199, 5000])
def test_critical_values_are_scipys(freedom):
    assert critical_value(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-9)


def test_intervals_are_scipys_and_cover_the_mean_nineteen_times_in_twenty():
    rng = random.Random(1)
    samples = [[rng.gauss(7, 2) for _ in range(rng.randint(2, 10))] for _ in range(3000)]
    for sample in samples[:20]:
        ends = stats.ttest_1samp(sample, 0).confidence_interval()
        assert interval(sample) == pytest.approx((statistics.mean(sample), ends.low, ends.high))
    covered = sum(low <= 7 <= high for _, low, high in map(interval, samples))
    assert stats.binomtest(covered, 3000, 0.95).pvalue > 0.001
    assert (interval([3]), interval([0.1] * 3)) == ((3, None, None), (0.1, 0.1, 0.1))


def test_intervals_over_real_runs_cover_the_true_share(play):
    """Blocks stand in for runs: each has draws of its own on the lossy link."""
    blocks = [pair(count=30, start=number, timeout=0.1) for number in range(200)]
    shares = [block["share_delivered"] for block in play(*blocks, fault=[shape(loss=0.3)], alpha="1+2rho")["traffic"]]
    covered = sum(low <= 0.7 <= high for _, low, high in (interval(shares[at : at + 4]) for at in range(0, 200, 4)))
    assert stats.binomtest(covered, 50, 0.95).pvalue > 0.001
