"""Sets two sweeps beside the paper's cells, as the Markdown of docs/paper.md. Exits 1 if they disagree.

Usage: python scripts/compare_paper.py PAPER-IST.csv IST.csv
"""

import csv
import sys
from fractions import Fraction
from pathlib import Path

Line = dict[str, str]
Cells = dict[tuple[int, int], Line]

PUBLISHED = Path(__file__).parents[1] / "tests" / "data" / "published-steps.csv"
KNOWN_LOW = {(4, 5), (5, 5), (6, 4)}
"""The (k, faults) whose published mean is one thousandth below the truncated exact one."""

FIGURES = "mean", "max", "disconnecting"
HEADER = [
    *("k", "faults", "fault sets", "published mean", "published max"),
    *(f"`{family}` {figure}" for family in ("paper-ist", "ist") for figure in FIGURES),
]


def read(path: Path) -> Cells:
    lines = csv.DictReader(path.read_text().splitlines())
    return {(int(line.get("k") or line["alpha"].split("+")[0]), int(line["faults"])): line for line in lines}


def shortfall(published: Line, computed: Line) -> Fraction:
    """In thousandths. The paper truncates its means."""
    truncated = 1000 * int(computed["total_steps"]) // int(computed["fault_sets"])
    return truncated - 1000 * Fraction(published["mean_steps"])


def figures(line: Line) -> list[str]:
    return [f"{float(line['mean_steps']):.6f}", line["max_steps"], f"{int(line['disconnecting_sets']):,}"]


def table(published: Cells, paper_ist: Cells, ist: Cells) -> str:
    rows = [HEADER, ["--:"] * len(HEADER)]
    for place, line in paper_ist.items():
        printed = ["–", "–"]
        if cell := published.get(place):
            printed = [cell["mean_steps"] + (" †" if shortfall(cell, line) else ""), cell["max_steps"]]
        sets = f"{int(line['fault_sets']):,}"
        rows.append([*map(str, place), sets, *printed, *figures(line), *figures(ist[place])])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main(paper_ist_file: str, ist_file: str) -> None:
    published, paper_ist = read(PUBLISHED), read(Path(paper_ist_file))
    print(table(published, paper_ist, read(Path(ist_file))))
    both = {place: (cell, paper_ist[place]) for place, cell in published.items() if place in paper_ist}
    maxima = {place for place, (cell, line) in both.items() if cell["max_steps"] == line["max_steps"]}
    short = {place: shortfall(*lines) for place, lines in both.items()}
    means = sum(not gap for gap in short.values())
    print(f"\nOf {len(both)} published cells, {len(maxima)} maxima and {means} means agree; † marks the rest.")
    wrong = [place for place in both if place not in maxima or short[place] != (place in KNOWN_LOW)]
    if wrong:
        sys.exit(f"Unexpected differences from the paper at (k, faults) = {wrong}")


if __name__ == "__main__":
    main(*sys.argv[1:])
