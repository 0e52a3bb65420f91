"""What a release has stored must open in every later one. Never regenerate these folders: add one for a new format."""

import json
import shutil

from results import checked_summary, rows
from shell import ROOT


def test_a_result_in_format_1_opens_whole_and_its_scenario_makes_the_same_choices(shell):
    stored = shutil.copytree(ROOT / "tests/data/format-1", shell.folder / "stored")
    summary = json.loads((stored / "summary.json").read_text())
    assert summary.items() <= shell.json("report", stored).items()
    assert "hello from -rho" in (stored / "report.html").read_text()

    shell.run("run", stored / "scenario.toml", "--out", "again")
    assert checked_summary(shell.folder / "again").keys() >= summary.keys()
    before, now = (
        [(row["source"], row["destination"]) for row in rows(shell.folder / name)] for name in ("stored", "again")
    )
    assert now == before
