import csv
import functools
from decimal import Decimal
from pathlib import Path

import pytest

from analysis.brute_force import every_set, figures
from ejnode.errors import EmulatorError, InputError
from ejnode.maths.trees import FAMILIES, make_trees
from launcher.analysis import exact_sweep
from launcher.analysis.sweep import run_plan, sweep
from launcher.analysis.sweep_plan import make_plan
from maths.definition import alpha_of


def table(name):
    return list(csv.DictReader((Path(__file__).parents[1] / "data" / name).read_text().splitlines()))


@functools.cache
def cell(family, k, faults):
    return sweep(alpha_of(k), faults, trees=family)[0]


def test_matches_the_brute_force_totals_to_the_integer():
    known = table("exact-steps.csv")
    assert len(known) == 60
    for line in known:
        row = cell(line["trees"], int(line["k"]), int(line["faults"]))
        columns = "fault_sets", "total_steps", "max_steps", "disconnecting_sets"
        assert figures(row) == tuple(int(line[column]) for column in columns), line
        assert row.exact and f"{row.mean_steps:.6f}" == line["mean_steps"]


def test_matches_the_paper_but_for_three_means():
    published, shortfalls = table("published-steps.csv"), {}
    assert len(published) == 46
    for line in published:
        place = int(line["k"]), int(line["faults"])
        row = cell("paper-ist", *place)
        assert row.max_steps == int(line["max_steps"]), line
        if thousandths := 1000 * row.total_steps // row.fault_sets - 1000 * Decimal(line["mean_steps"]):
            shortfalls[place] = thousandths
    assert shortfalls == {(4, 5): 1, (5, 5): 1, (6, 4): 1}


@pytest.mark.parametrize(
    ("alpha", "faults"),
    [
        ("1+2rho", range(7)),
        ("2+3rho", [0, 1, 2, 3, 4, 13, 16, 17, 18]),
        ("3+4rho", [1, 2, 34]),
        ("1+2rho,1+2rho", [0, 1, 2, 46]),
        ("2+3rho,1+2rho", [1]),
        ("1+2rho,1+2rho,1+2rho", [0]),
    ],
)
@pytest.mark.parametrize("family", FAMILIES)
def test_agrees_with_a_plain_brute_force(family, alpha, faults):
    trees = make_trees(alpha, family)
    assert [figures(row) for row in sweep(alpha, faults, trees=family)] == [every_set(trees, f) for f in faults]


@pytest.mark.parametrize(
    ("alpha", "faults"),
    [
        ("3+0rho", range(9)),
        ("2+2rho", range(12)),
        ("4+0rho", [2, 3, 4, 13]),
        ("3+rho", [2, 3, 6]),
        ("4+4rho", [1, 2]),
        ("4+2rho", [3]),
        ("3+0rho,2+rho", [1, 2]),
    ],
)
@pytest.mark.parametrize("family", ["ist", "ednist"])
def test_so_it_does_where_rotations_fix_nodes(family, alpha, faults):
    test_agrees_with_a_plain_brute_force(family, alpha, faults)


def test_trees_with_no_symmetry_are_counted_in_full(regraft):
    regraft({"1+rho": "2", "-rho": "1-rho"})
    (row,) = sweep("2+3rho", 4, trees="altered")
    assert figures(row) == every_set(make_trees("2+3rho", "altered"), 4)
    assert figures(row) != figures(cell("ist", 2, 4))


def test_trees_that_do_not_span_give_no_figures(regraft):
    regraft({"1": "2"})
    with pytest.raises(EmulatorError, match="do not span"):
        sweep("2+3rho", 1, trees="altered")


@pytest.mark.parametrize("cost", [1, 500])
def test_the_size_of_a_job_changes_nothing(monkeypatch, cost):
    whole = sweep("2+3rho", "0-5,15", trees="paper-ednist")
    monkeypatch.setattr(exact_sweep, "JOB_COST", cost)
    assert sweep("2+3rho", "0-5,15", trees="paper-ednist") == whole


def test_progress_rises_to_the_end():
    shares = []
    plan = make_plan(["2+3rho", "3+4rho"], "0-4", "ist", None, None)
    list(run_plan(plan, lambda done, total: shares.append(round(done / total, 9))))
    assert shares == sorted(shares) and shares[0] < 0.01 and shares[-1] == 1


def test_an_interrupt_leaves_the_other_jobs_undone(monkeypatch):
    jobs, try_stems = [], exact_sweep.sweep_kernel.try_stems
    monkeypatch.setattr(exact_sweep.sweep_kernel, "try_stems", lambda *arguments: jobs.append(try_stems(*arguments)))
    monkeypatch.setattr(exact_sweep, "JOB_COST", 1)

    def interrupt(done, total):
        if len(jobs) > 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(run_plan(make_plan("9+10rho", 5, "ist", None, None), interrupt))
    assert 1 < len(jobs) < 1000  # of 36 million


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alphas": []}, "at least one alpha"),
        ({"faults": []}, "at least one number of faults"),
        ({"faults": -1}, "whole number"),
        ({"faults": 1.5}, "whole number"),
        ({"samples": 1e3}, "samples must be a whole number"),
    ],
)
def test_refuses_bad_arguments_from_python(arguments, message):
    with pytest.raises(InputError, match=message):
        sweep(**{"alphas": "2+3rho", **arguments})
