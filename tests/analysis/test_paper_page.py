"""docs/paper.md, and the script that prints its table."""

import subprocess
import sys
from pathlib import Path

import pytest

from maths.definition import alpha_of

CHECKOUT = Path(__file__).parents[2]


@pytest.fixture
def compare(command, tmp_path):
    def run(first, second):
        alphas = " ".join(alpha_of(k) for k in range(1, 6))
        for family in first, second:
            command(f"sweep {alphas} --trees {family} --csv {family}.csv")
        script = [sys.executable, CHECKOUT / "scripts" / "compare_paper.py", f"{first}.csv", f"{second}.csv"]
        return subprocess.run(script, cwd=tmp_path, capture_output=True, encoding="utf-8")

    return run


def test_the_page_shows_what_is_computed(compare):
    done = compare("paper-ist", "ist")
    table, summary = done.stdout.split("\n\n")
    assert done.returncode == 0 and "Of 30 published cells, 30 maxima and 28 means agree" in summary
    shown = []
    for row in table.splitlines():
        k, faults, _, *figures = row.strip("| ").split(" | ")
        if k == "1" or faults == "0":  # the page says these in a sentence
            steps = int(k) + 1
            assert list(map(float, figures)) == [steps, steps] + 2 * [steps, steps, 0]
        else:
            shown.append(row)
    assert "\n".join(shown) in (CHECKOUT / "docs" / "paper.md").read_text(encoding="utf-8")


def test_the_comparison_fails_on_other_trees(compare):
    done = compare("ist", "ist")
    assert done.returncode == 1 and "Unexpected differences" in done.stderr
