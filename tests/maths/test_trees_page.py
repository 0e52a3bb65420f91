"""The tables of docs/trees.md, read as a reader would, give the paths that ejnet takes."""

import itertools
import re

import pytest

from ejnode.maths.trees import make_trees
from maths.definition import alpha_of, coordinates
from maths.parent_rules import places
from shell import ROOT

PAGE = (ROOT / "docs/trees.md").read_text()


def rows(heading):
    section = PAGE.split(f"### {heading}\n")[1].split("\n#")[0]
    return [re.findall(r"`([^`]+)`", line) for line in section.splitlines() if line.startswith("| `")]


def look_up(table, columns, **values):
    values["s"] = values["x"] + values["y"]
    for condition, *paths in table:
        if eval(condition, values):
            runs = [run.split(":") for run in " ".join(paths[columns]).split()]
            return [(int(link), eval(steps, values)) for link, steps in runs if eval(steps, values)]
    return None


@pytest.mark.parametrize("family", ["ist", "ednist"])
def test_the_tables_for_every_alpha(family):
    table = rows(f"`{family}`")
    for a, b in itertools.combinations_with_replacement(range(9), 2):
        if a + b >= 3:
            trees, axis = make_trees(alpha_of((a, b)), family), max(a, b - 1)
            shifts = (0, 0), (a, b), (a + b, -a), (b, -a - b), (-b, a + b)
            sizes = dict(a=a, b=b, c=b - a, A=axis, R=min(a + 1, axis))
            for node, ((x, y),) in list(enumerate(coordinates(trees.network)))[1:]:
                found = (look_up(table, slice(1), x=x + dx, y=y + dy, **sizes) for dx, dy in shifts)
                assert trees.runs(1, node) == next(filter(None, found))


@pytest.mark.parametrize(
    ("family", "heading", "columns"),
    [
        ("ednist-max", "`ednist-max`", slice(2)),
        ("paper-ist", "`paper-ist` and `paper-ednist`", slice(1)),
        ("paper-ednist", "`paper-ist` and `paper-ednist`", slice(1, 2)),
    ],
)
def test_the_dense_tables(family, heading, columns):
    for k in range(1, 8):
        trees, table = make_trees(alpha_of(k), family), rows(heading)
        for node, (point,) in list(enumerate(coordinates(trees.network)))[1:]:
            d, x, y = places(k)[point]
            assert trees.runs(1, node) == look_up(table, columns, k=k, d=d, x=x, y=y)


def test_ednist_max_joins_its_parts_in_the_stated_order():
    trees = make_trees("3+4rho,2+3rho", "ednist-max")

    def paths(address):
        node = trees.network.node(address)
        return [" ".join(f"{link}:{steps}" for link, steps in trees.runs(tree, node)) for tree in (1, 4, 6)]

    assert paths("rho+rho^2,2rho^5") == [
        "0:1 5:1 4:2 6:1 11:1 10:1 4:1 5:1",
        "6:1 11:1 10:1 2:1 1:1",
        "10:2 2:1 1:1 6:2",
    ]
    assert paths("0,rho^2") == ["0:1 4:1 8:1 2:1", "6:1 11:1 6:2", "10:1 8:1 7:1"]
