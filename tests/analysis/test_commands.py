import csv
import json
import math
import os
import re
import sys

import networkx as nx
import pytest

from ejnode.maths.trees import FAMILIES
from launcher.analysis import sweep_kernel
from launcher.analysis.graphs import network_graph, tree_graphs
from launcher.analysis.sweep import run_plan
from launcher.analysis.sweep_plan import make_plan
from launcher.views.pictures.sweep_charts import chart


def test_sweep_prints_a_table(command):
    done = command("sweep 2+3ρ --faults 5 --trees paper-ist")
    assert done.returncode == 0 and "not pairwise independent" in done.stderr
    assert done.stdout.splitlines()[-1].split() == ["2+3rho", "5", "8,568", "3.899860", "6", "96"]


def test_sweep_gives_the_same_rows_as_json_and_csv(command, tmp_path):
    rows = json.loads(command("sweep 1+2rho 2+3rho --faults 2,0-1 --json --csv rows.csv").stdout)["rows"]
    expected = {"alpha": "2+3rho", "faults": 2, "fault_sets": 153, "total_steps": 540, "exact": True}
    expected |= {"mean_steps": 540 / 153, "max_steps": 4, "disconnecting_sets": 0}
    assert len(rows) == 6 and rows[-1].items() >= expected.items()
    text = (tmp_path / "rows.csv").read_text()
    spelled = [{key: "" if value is None else str(value) for key, value in row.items()} for row in rows]
    assert list(csv.DictReader(text.splitlines())) == spelled
    assert command("sweep 1+2rho 2+3rho --faults 0-2 --csv -").stdout == text


def test_an_estimate_is_marked(command):
    heading, _, row = command("sweep 4+5rho --faults 9 --samples 50 --seed 3").stdout.splitlines()
    assert "NOT EXACT" in heading and "seed 3" in heading and "~" in row and ">=" in row


def test_a_sweep_past_the_limit_names_its_size_and_a_command_that_works(command):
    refused = command("sweep 12+13rho --faults 1,4-5")
    assert refused.returncode == 2
    assert f"{sum(math.comb(468, faults) for faults in (1, 4, 5)):,} fault sets" in refused.stderr
    rows = json.loads(command(re.search("`ejnet (.*)`", refused.stderr)[1] + " --json").stdout)["rows"]
    assert [(row["faults"], row["exact"]) for row in rows] == [(1, False), (4, False), (5, False)]


@pytest.mark.parametrize(("name", "start"), [("a.svg", b"<?xml"), ("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_sweep_plots(command, tmp_path, name, start):
    assert command(f"sweep 2+3rho --faults 1 --plot {name}").returncode == 0
    assert (tmp_path / name).read_bytes().startswith(start)


def lines(axes):
    return {line.get_label(): list(line.get_ydata()) for line in axes.lines}


def test_the_papers_charts_show_the_rows_between_its_bounds():
    plan = make_plan(["2+3rho", "3+4rho"], "1", "paper-ist", None, None)
    mean, worst = chart(plan, list(run_plan(plan))).axes
    bounds = {"lower bound": [3, 4], "upper bound": [6, 8]}
    assert lines(mean) == {"1 dead": [60 / 18, 4.5], **bounds}
    assert lines(worst) == {"1 dead": [4, 6], **bounds}


def test_an_estimate_is_charted_with_its_survival_curve():
    plan = make_plan("3+4rho", "5-12", "ist", 100, 1)
    rows = list(run_plan(plan))
    figure = chart(plan, rows)
    assert "estimated from 100 random sets" in figure.get_suptitle()
    assert lines(figure.axes[2]) == {"α = 3+4ρ": [row.survival for row in rows]}


def test_verify_exits_by_its_verdict(command):
    passed, failed = command("verify 3+4rho --json"), command("verify 3+4rho --trees paper-ednist")
    assert passed.returncode == 0 and json.loads(passed.stdout)["faults_survived"] == 5
    assert failed.returncode == 1 and "ejnet kill 1 3-3rho\n  ejnet send 0 3 hello" in failed.stdout


def test_export_writes_the_network(command, tmp_path):
    done = command("export 2+3rho --out net.graphml --json")
    assert json.loads(done.stdout) == {"file": "net.graphml", "nodes": 19, "edges": 57}
    read, graph = nx.read_graphml(tmp_path / "net.graphml"), network_graph("2+3rho")
    assert read.adj == graph.adj and read.nodes == graph.nodes


@pytest.mark.parametrize("family", FAMILIES)
def test_export_writes_every_edge_of_every_tree(command, tmp_path, family):
    command(f"export 1+2rho,1+2rho --trees {family} --root -1,0 --out trees.graphml")
    graphs = tree_graphs("1+2rho,1+2rho", trees=family, root="-1,0")
    edges = [(*edge, tree) for tree, graph in graphs.items() for edge in graph.edges]
    assert sorted(nx.read_graphml(tmp_path / "trees.graphml").edges(data="tree")) == sorted(edges)


def test_export_writes_one_tree(command, tmp_path):
    command("export 2+3rho --tree 4 --out tree.graphml")
    assert nx.read_graphml(tmp_path / "tree.graphml").adj == tree_graphs("2+3rho")[4].adj


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep 2+3rho --faults 5-2", "cannot read faults '5-2'"),
        ("sweep 2+3rho --faults many", "write it like 3, or 0-5"),
        ("sweep 9+10rho 1+2rho --faults 0-99999999999", "1+2rho has only 6 nodes besides the root"),
        ("sweep 800+801rho --faults 900000", "over 10^"),
        ("sweep 2+3rho --samples 0", "from 1 to"),
        ("sweep 2+3rho --seed 1", "add --samples N"),
        ("sweep 2+3rho --samples 9 --seed -1", "0 or more"),
        ("sweep 2+3rho --live", "--samples 100"),
        ("sweep 2+3rho --csv - --json", "both want standard output"),
        ("sweep 2+3rho --csv kept --plot a.gif", "end it in .svg, .png or .pdf"),
        ("sweep 2+3rho --csv kept --plot absent/a.svg", "its folder does not exist"),
        ("sweep 2+3rho --csv a.svg --plot ./a.svg", "the same file"),
        ("sweep 2+3rho --csv .", "it is a folder"),
        ("sweep 900+901rho --faults 0", "the limit for whole-network analysis is 2,000,000"),
        ("verify 900+901rho", "the limit for whole-network analysis is 2,000,000"),
        ("export 400+401rho --out kept", "the limit for a NetworkX graph is 1,000,000"),
        ("export 2+3rho --tree 7 --out kept", "there is no tree 7"),
    ],
)
def test_bad_input_gets_one_line_and_touches_no_file(command, tmp_path, line, message):
    (tmp_path / "kept").write_text("earlier")
    refused = command(line)
    assert (refused.returncode, refused.stdout, refused.stderr.count("\n")) == (2, "", 1)
    assert message in refused.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"kept": "earlier"}


@pytest.mark.parametrize(
    ("line", "package"),
    [("sweep 2+3rho", "numba"), ("verify 2+3rho", "numba"), ("export 2+3rho --out a.graphml", "networkx")],
)
def test_a_missing_extra_says_how_to_install_it(command, monkeypatch, line, package):
    monkeypatch.setitem(sys.modules, package, None)
    refused = command(line)
    assert refused.returncode == 2 and "pip install '.[analysis]'" in refused.stderr


def test_code_compiles_where_it_cannot_be_cached():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # numba finds no folder for a function with no file
    assert sweep_kernel._compiled(namespace["double"])(21) == 42


def test_a_named_pipe_is_written_to_and_not_replaced(command, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        command("sweep 2+3rho --csv pipe")
        assert pipe.read() == command("sweep 2+3rho --csv -").stdout
