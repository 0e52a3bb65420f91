"""One seed, one result, byte for byte; and the same outcomes as on sockets."""

import tomllib

import pytest

from launcher.experiments.scenarios.overrides import spell_override
from launcher.experiments.scenarios.variation import read_vary
from playing import everywhere, pair, strike
from results import checked_summary
from shell import ROOT

SCENARIOS = sorted((ROOT / "configs").glob("*.toml"))
DRAW_NOTHING = {"our-trees", "paper-trees"}
MODES = ["single", "failover", "redundant", "secure"]


def results(shell, scenario, runs):
    """The runs go side by side, so that each is load for the others."""
    processes = []
    for number, (hash_seed, more) in enumerate(runs):
        shell.env["PYTHONHASHSEED"] = hash_seed
        processes.append(shell.start("run", scenario, "--clock", "virtual", "--out", f"out{number}", *more))
    assert {process.wait() for process in processes} <= {0, 1}
    return [{path.name: path.read_bytes() for path in shell.folder.glob(f"out{n}/*.[cj]s*")} for n in range(len(runs))]


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda path: path.stem)
def test_each_config_repeats_exactly_and_meets_its_expectations(shell, scenario):
    study = tomllib.loads(scenario.read_text())
    point = ["--seed", study["seed"]]  # of a study, one run from its middle
    for key, values in read_vary(study.get("vary", {})).items():
        point += "--set", spell_override(key, values[len(values) // 3])
    runs = [("1", point), ("2", [*point, "--workers", 2]), ("1", [*point, "--seed", 99])]
    first, again, other = results(shell, scenario, runs)
    assert first == again and first.keys() >= {"messages.csv", "events.jsonl", "links.json", "summary.json"}
    assert checked_summary(shell.folder / "out0")["status"] == "passed"
    drawn = "exchanges.csv" if "app" in study else "messages.csv"
    assert (first[drawn] == other[drawn]) == (scenario.stem in DRAW_NOTHING)


def test_programs_get_the_same_random_numbers_and_the_same_order_of_sets(shell):
    (shell.folder / "app.py").write_text(
        "import random, trio\nasync def main(node):\n    await trio.sleep(random.random())\n"
        "    for other in set(node.neighbours):\n        await node.send(other, 'hi', 'secure')\n"
        "        node.log(other)\n"
    )
    (shell.folder / "s.toml").write_text('alpha = "2+3rho"\nseed = 1\napp = "app.py"')
    first, again, other = results(shell, "s.toml", [("1", []), ("random", []), ("1", ["--seed", 2])])
    assert first == again and first["events.jsonl"] != other["events.jsonl"]
    assert first["events.jsonl"].count(b"\n") == 19 * 6


def test_under_fixed_kills_and_cuts_each_message_fares_as_it_does_live(play):
    traffic = [{"pattern": "all-pairs", "mode": mode} for mode in MODES] + [{"pattern": "broadcast", "count": 30}]
    faults = [strike("kill", "1", "rho", "-1", "2-rho", "-2rho"), {"action": "cut", "random": 12}]
    live, virtual = (play(*traffic, fault=faults, alpha="2+3rho", clock=clock) for clock in ("real", "virtual"))
    for column in "source", "destination", "outcome", "reason", "confirmed", "receipts":
        assert live.column(column) == virtual.column(column)
    assert all(block["delivered"] and block["failed"] and block["excused"] for block in virtual["traffic"][:4])


@pytest.mark.quiet
def test_with_20_ms_links_median_latencies_are_within_a_tenth_of_those_live(play, shell):
    traffic = [pair(3, mode=mode, rate=5, count=9, start=n / 20) for n, mode in enumerate(MODES)]
    virtual = play(*traffic, fault=[everywhere(delay="20ms"), strike("kill", "rho")])
    live = shell.json("run", virtual.folder / "scenario.toml", "--clock", "real")
    for real, exact in zip(live["traffic"], virtual["traffic"], strict=True):
        assert real["latency_ms"]["p50"] == pytest.approx(exact["latency_ms"]["p50"], rel=0.1)
    assert live["clock"] == "real" and not any("own work" in warning for warning in live["warnings"])


def test_the_report_names_its_clock_and_a_live_run_owns_up_to_its_own_work(play):
    live, virtual = (play(pair(rate=100, count=10), clock=clock) for clock in ("real", "virtual"))
    assert "own work" in live["warnings"][-1] and "--clock virtual" in live["warnings"][-1]
    assert virtual["warnings"] == []
    for run in live, virtual:
        assert f"<b>{run['clock']}</b> clock" in (run.folder / "report.html").read_text()
