import itertools

import pytest

from analysis.brute_force import all_paths
from ejnode.maths.trees import FAMILIES, Ist, make_trees
from launcher.analysis.sweep import sweep
from launcher.analysis.verify import verify


def failures(verdict):
    return {check.name: check.detail for check in verdict.checks if not check.passed}


@pytest.mark.parametrize(
    ("alpha", "family", "depth", "survived"),
    [
        ("1+2rho", "ist", 2, 5),
        ("30+31rho", "ist", 60, 5),
        ("30+31rho", "ednist", 61, 2),
        ("2+3rho,3+4rho", "ist", 8, 11),
        ("2+3rho,3+4rho", "ednist", 8, 2),
        ("1+2rho,1+2rho,1+2rho", "ist", 4, 17),
        ("17+40rho", "ist", 56, 5),
        ("40+0rho", "ednist", 41, 2),
        ("4+4rho,3+rho", "ist", 9, 11),
        ("1+2rho,1+2rho,1+2rho,1+2rho", "ednist-max", 9, 11),
    ],
)
def test_passes_the_sound_families(alpha, family, depth, survived):
    verdict = verify(alpha, trees=family)
    assert (verdict.passed, verdict.depth, verdict.faults_survived) == (True, depth, survived)
    assert verdict.counter_example is None


@pytest.mark.parametrize("alpha", ["1+2rho", "2+3rho", "3+4rho", "9+10rho", "2+3rho,1+2rho"])
@pytest.mark.parametrize("family", ["paper-ist", "paper-ednist"])
def test_the_counter_example_breaks_the_paths_that_it_says(family, alpha):
    verdict, trees = verify(alpha, trees=family), make_trees(alpha, family)
    example = verdict.counter_example
    dead = set(map(trees.network.node, example.kill))
    paths = all_paths(trees)[trees.network.node(example.destination)]
    assert not verdict.passed and "independent" in failures(verdict)
    assert [tree for tree, path in enumerate(paths, 1) if dead.intersection(path)] == example.blocked_trees
    assert len(dead) < len(example.blocked_trees) and example.destination not in example.kill
    assert example.cut_off == (alpha != "1+2rho")


@pytest.mark.parametrize(
    ("alpha", "family"),
    [*itertools.product(["2+3rho", "3+4rho"], FAMILIES), ("1+2rho,1+2rho", "paper-ist")],
)
def test_faults_survived_is_what_trying_every_set_finds(alpha, family):
    survived = verify(alpha, trees=family).faults_survived
    safe, unsafe = sweep(alpha, [survived, survived + 1], trees=family)
    assert safe.disconnecting_sets == 0 < unsafe.disconnecting_sets


def test_finds_a_cycle(regraft):
    regraft({"1": "2"})
    verdict = verify("2+3rho", trees="altered")
    assert failures(verdict) == {"spanning": "tree 1 does not reach 1"}
    assert not verdict.passed and verdict.faults_survived is None


def test_finds_a_shared_link(regraft):
    regraft({"rho": "0"})
    found = failures(verify("2+3rho", trees="altered"))
    assert found["disjoint"] == "trees 1 and 2 both use the directed link from 0 to rho"


def test_finds_a_link_used_both_ways_where_that_is_ruled_out(monkeypatch):
    monkeypatch.setattr(Ist, "edge_disjoint", True)
    assert list(failures(verify("2+3rho"))) == ["disjoint"]


def test_finds_a_tree_deeper_than_promised(monkeypatch):
    monkeypatch.setattr(Ist, "depth", 3)
    assert failures(verify("2+3rho")) == {"depth": "4 hops; the bound is 3"}
