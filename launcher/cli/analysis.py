"""Commands that examine a whole network's trees."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from ejnode.console import note
from ejnode.errors import InputError
from ejnode.maths.trees import make_trees
from launcher.analysis.graphs import as_graphml, forest_graph, network_graph
from launcher.analysis.sweep import run_plan
from launcher.analysis.sweep_plan import SweepPlan, make_plan
from launcher.analysis.sweep_rows import SweepRow, as_csv
from launcher.analysis.verdict import TreeVerdict
from launcher.analysis.verify import verify as verify_trees
from launcher.cli.options import Alpha, Family, Json
from launcher.cli.output import complain, progress_bar, say, say_json, say_table, warn_of_caveat
from launcher.cli.output_files import chart_format, check_writable, write
from launcher.views.pictures.matplotlib_import import load_matplotlib
from launcher.views.wording import sweep_table


def verify(alpha: Alpha, family: Family = "ist", as_json: Json = False) -> None:
    """Check that the trees span, are independent and disjoint, and how many faults they survive.

    If paths meet, it prints the commands that show it on a cluster, and exits 1.

    Example:
        ejnet verify 4+5rho
        ejnet verify 3+4rho --trees paper-ist
    """
    with progress_bar("verify") as progress:
        verdict = verify_trees(alpha, trees=family, progress=progress)
    if as_json:
        say_json(dataclasses.asdict(verdict))
    else:
        _say_verdict(verdict)
    if not verdict.passed:
        raise typer.Exit(1)


def _say_verdict(verdict: TreeVerdict) -> None:
    say(f"The {verdict.trees} trees of {verdict.alpha} {'pass' if verdict.passed else 'FAIL'}")
    checks = ([check.name, "ok" if check.passed else "FAILED", check.detail] for check in verdict.checks)
    say_table(["check", "result", "found"], checks)
    if example := verdict.counter_example:
        blocked = f"trees {', '.join(map(str, example.blocked_trees))}, though another tree still delivers"
        effect = "every tree" if example.cut_off else blocked
        say(f"\nCounter-example: to {example.destination}, {len(example.kill)} dead node(s) block {effect}.")
        say("\n".join(f"  {command}" for command in example.commands))


def sweep(
    alphas: Annotated[list[str], typer.Argument(metavar="ALPHA...", help="Generators, like 3+4rho 4+5rho.")],
    faults: Annotated[
        str, typer.Option(metavar="COUNTS", help="How many nodes die, like 3, or 0-5, or 0-5,10,20.")
    ] = "0-5",
    family: Family = "ist",
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="Estimate from N random sets, not from every set.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="S", help="Picks the samples; 0 if left out.")] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Try each sample on a real cluster; fail if the model differs.")
    ] = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write CSV; - for standard output.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw charts: .svg, .png or .pdf.")] = None,
    as_json: Json = False,
) -> None:
    """Count the steps that a broadcast takes, over every set of dead nodes or a sample of them.

    Example:
        ejnet sweep 3+4rho 4+5rho --faults 0-5 --trees paper-ist --plot steps.svg
        ejnet sweep 9+10rho --faults 0-60 --samples 10000 --seed 1
    """
    if live and samples is None:
        raise InputError("a live sweep tries random sets of dead nodes: say how many, like --samples 100")
    plan = make_plan(alphas, faults, family, samples, seed)
    csv_printed = csv == Path("-")
    csv_file = None if csv_printed else csv
    if csv_printed and as_json:
        raise InputError("--json and --csv - both want standard output: give --csv a file name")
    _check_outputs(csv_file, plot)
    if live:
        rows = _live_rows(plan, as_json)
    else:
        warn_of_caveat(plan.families[0])
        with progress_bar("sweep") as progress:
            rows = list(run_plan(plan, progress))
    if as_json:
        say_json({"rows": [dataclasses.asdict(row) for row in rows]})
    elif csv_printed:
        say(as_csv(rows).rstrip("\n"))
    else:
        say(sweep_table.heading(rows[0]))
        say_table(sweep_table.columns(rows[0]), map(sweep_table.cells, rows))
    if csv_file:
        write(csv_file, as_csv(rows).encode())
    if plot:
        load_matplotlib()
        from launcher.views.pictures.sweep_charts import render

        write(plot, render(plan, rows, chart_format(plot)))


def _check_outputs(csv: Path | None, plot: Path | None) -> None:
    for path in filter(None, (csv, plot)):
        check_writable(path)
    if plot:
        chart_format(plot)
    if csv and plot and csv.resolve() == plot.resolve():
        raise InputError("--csv and --plot name the same file: give each its own")


def _live_rows(plan: SweepPlan, as_json: bool) -> list[SweepRow]:
    import trio

    from launcher.analysis.live_sweep import run_live

    with progress_bar("live sweep") as progress:
        rows, difference = trio.run(run_live, plan, progress)
    if difference:
        if as_json:
            say_json({"rows": list(map(dataclasses.asdict, rows)), "difference": dataclasses.asdict(difference)})
        complain(f"the cluster and the model differ: {difference}")
        raise typer.Exit(1)
    note(f"The cluster agreed with the model at every node, in {plan.total_sets:,} broadcast(s).")
    return rows


def export(
    alpha: Alpha,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The GraphML file to write.")],
    family: Annotated[
        str | None, typer.Option("--trees", metavar="FAMILY", help="This family's trees, not the network.")
    ] = None,
    tree: Annotated[int | None, typer.Option(metavar="N", help="Only this tree.")] = None,
    root: Annotated[str | None, typer.Option(metavar="NODE", help="The trees' root; 0 if left out.")] = None,
    as_json: Json = False,
) -> None:
    """Write the network, or its trees, as GraphML.

    Example:
        ejnet export 4+5rho --out network.graphml
        ejnet export 4+5rho --trees ist --out trees.graphml
    """
    check_writable(out)
    if family is None and tree is None and root is None:
        graph = network_graph(alpha)
    else:
        trees = make_trees(alpha, "ist" if family is None else family)
        graph = forest_graph(trees, tree, root)
        warn_of_caveat(trees)
    write(out, as_graphml(graph))
    nodes, edges = graph.number_of_nodes(), graph.number_of_edges()
    if as_json:
        say_json({"file": str(out), "nodes": nodes, "edges": edges})
    else:
        say(f"Wrote {nodes:,} nodes and {edges:,} edges to {out}")
