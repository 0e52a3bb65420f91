import itertools
import math
from collections import Counter

import pytest

from analysis.brute_force import figures, totals
from ejnode.maths.trees import FAMILIES, make_trees
from launcher.analysis import sampled_sweep
from launcher.analysis.sweep import sweep
from launcher.analysis.sweep_rows import mean_interval, sampled_row, share_interval
from launcher.views.wording import sweep_table


def drawn(trees, faults, samples, seed):
    return [dead for batch in sampled_sweep.draw_sets(trees, faults, samples, seed) for dead in batch.tolist()]


def chance(hits, n, share):
    return math.comb(n, hits) * share**hits * (1 - share) ** (n - hits)


@pytest.mark.parametrize("alpha", ["4+5rho", "2+3rho,1+2rho"])
@pytest.mark.parametrize("family", FAMILIES)
def test_agrees_with_a_plain_brute_force_on_the_sets_drawn(family, alpha):
    trees = make_trees(alpha, family)
    for row in sweep(alpha, [0, 3, 12, 45], trees=family, samples=40, seed=5):
        assert figures(row) == totals(trees, drawn(trees, row.faults, 40, 5))
        assert not row.exact and row.seed == 5


def test_every_set_is_equally_likely():
    counts = Counter(tuple(sorted(dead)) for dead in drawn(make_trees("1+2rho"), 3, 20_000, 1))
    assert sorted(counts) == list(itertools.combinations(range(1, 7), 3))
    chi_square = sum((count - 1000) ** 2 / 1000 for count in counts.values())
    assert chi_square < 43.8  # the 99.9th percentile at 19 degrees of freedom


def test_the_seed_alone_picks_the_sets(monkeypatch):
    sets = drawn(make_trees("3+4rho"), 5, 100, 1)
    assert drawn(make_trees("3+4rho"), 5, 100, 2) != sets
    monkeypatch.setattr(sampled_sweep, "JOB_COST", 1000)
    assert drawn(make_trees("3+4rho", "ednist"), 5, 100, 1) == sets


def test_intervals_hold_the_exact_figures_and_are_narrow():
    truths = sweep("3+4rho", [2, 5, 7], trees="paper-ist")
    estimates = sweep("3+4rho", [2, 5, 7], trees="paper-ist", samples=20_000, seed=1)
    for truth, row in zip(truths, estimates, strict=True):
        assert row.mean_steps_low < truth.mean_steps < row.mean_steps_high < row.mean_steps_low + 0.06
        assert row.survival_low < truth.survival <= row.survival_high < row.survival_low + 0.02


@pytest.mark.parametrize("n", [1, 2, 10, 100])
def test_intervals_cover_95_percent_even_for_rare_outcomes(n):
    shares = [share_interval(hits, n) for hits in range(n + 1)]
    means = [mean_interval(Counter({20: hits, 10: n - hits}), 1, 20) for hits in range(n + 1)]
    for share in [0.0005, 0.0017, 0.01, 0.05, 0.17, 0.3, 0.5, 0.9, 0.99, 0.9983]:
        for truth, intervals in (share, shares), (10 + 10 * share, means):
            covering = [hits for hits, (low, high) in enumerate(intervals) if low <= truth <= high]
            assert sum(chance(hits, n, share) for hits in covering) >= 0.95


def test_one_loss_in_a_million_is_not_shown_as_full_survival():
    row = sampled_row(make_trees("4+5rho"), 6, 0, Counter({6: 10**6}), 1)
    assert sweep_table.cells(row)[3:] == ["~6.000", "5.999 to 6.001", ">=6", "~0.99999", "0.99999 to 1.00000"]
