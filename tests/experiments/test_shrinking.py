"""ejnet shrink, against trying every fault by brute force."""

import json
import signal
import tomllib

import pytest
import tomli_w

import launcher
from playing import pair, strike
from results import events
from shell import ROOT

BUG = ROOT / "configs/election-bug.toml"
TWICE = """
import trio
async def main(node):
    node.record("up")
    assert node.address != "rho" or node.life < 2, "its third life"
    assert node.address != "1" or node.life < 1 or node.now > 0.9
    await trio.sleep_forever()
"""


def saved(folder):
    return tomllib.loads((folder / "scenario.toml").read_text())


def write(shell, text=TWICE, **keys):
    (shell.folder / "app.py").write_text(text)
    (shell.folder / "s.toml").write_text(tomli_w.dumps({"alpha": "1+2rho", "seed": 1, "app": "app.py"} | keys))


@pytest.mark.parametrize("seed", [12, 61])
def test_no_fault_and_no_node_can_be_dropped_from_a_shrunk_election(shell, play, seed):
    assert shell.json("shrink", BUG, "--seed", seed, "--out", "out")["minimal"]
    document = saved(shell.folder / "out")
    (shell.folder / "program").symlink_to("out/program")

    def fails(faults):
        return [v["met"] for v in play(**document | {"fault": faults})["expectations"]] == [True, False, False]

    faults = document["fault"]
    assert fails(faults) and not any("every" in fault for fault in faults)
    for place, fault in enumerate(faults):
        fewer = [[n for n in fault["nodes"] if n != node] for node in fault.get("nodes", ())]
        for rest in [], *([fault | {"nodes": nodes}] for nodes in fewer if nodes):
            assert not fails(faults[:place] + rest + faults[place + 1 :])


def test_it_keeps_the_line_that_raises_and_drops_all_else_on_any_number_of_jobs(shell):
    churn = strike("kill", "rho", "-1", "0", at=0.1, every=0.1, duration=0.01, until=0.8)
    write(shell, duration=8, fault=[churn, strike("kill", 1, at=0.5, duration=0.01)], traffic=[pair(), pair(2)])
    shell.run("run", "s.toml", "--clock", "virtual", "--out", "run", code=1)
    printed = shell.run("shrink", "run", "--out", "one", "--jobs", 1)
    assert "its third life (at app.py:5)" in printed.stdout and "after" in printed.stderr
    document = saved(shell.folder / "one")
    assert [fault["nodes"] for fault in document["fault"]] == [["rho"]] * 2
    assert "traffic" not in document and document["duration"] < 0.3
    assert saved(launcher.shrink(shell.folder / "run", out=shell.folder / "three", jobs=3).folder) == document
    shell.run("run", "one/scenario.toml", code=1)


def test_a_run_is_not_cut_so_short_that_it_fails_for_that_alone(shell):
    text = "import trio\nasync def main(node):\n    await trio.sleep(1 + 9 * node.life)"
    write(
        shell, text, duration=3, fault=[strike("tap", 1), strike("kill", 0, at=2, duration=0.1)], expect={"returned": 1}
    )
    shell.run("shrink", "s.toml", "--out", "out")
    document = saved(shell.folder / "out")
    assert (document["duration"], [fault["action"] for fault in document["fault"]]) == (3, ["kill"])


def test_traffic_shrinks_to_the_block_and_the_crash_that_fail_it(tmp_path):
    blocks = [pair(3, mode="redundant", count=9), pair(3, count=40, expect={"delivered": 1})]
    scenario = {"alpha": "3+4rho", "traffic": blocks, "fault": [strike("kill", "rho", 2, "-1"), strike("tap", 1)]}
    document = saved(launcher.shrink(scenario, out=tmp_path / "out").folder)
    assert [(b["mode"], b["count"]) for b in document["traffic"]] == [("single", 1)]
    assert [fault["nodes"] for fault in document["fault"]] == [["2"]]


@pytest.mark.parametrize(
    ("line", "words"), [("pass", "the run passes"), ("node.log(os.getpid()); 1 / 0", "does not repeat")]
)
def test_a_run_that_passes_or_does_not_repeat_is_refused(shell, line, words):
    write(shell, f"import os\nasync def main(node):\n    {line}")
    assert words in shell.refused("shrink", "s.toml", "--out", "out") and not (shell.folder / "out").exists()


def test_ctrl_c_keeps_the_best_so_far(shell):
    churn = strike("kill", "rho", "-1", "0", at=0.1, every=0.01, duration=0.001, until=0.8)
    write(shell, TWICE.replace("life < 2", "life < 30"), duration=1, fault=[churn])
    process = shell.start("shrink", "s.toml", "--out", "out", "--json")
    next(line for line in process.stderr if line.startswith("after"))
    process.send_signal(signal.SIGINT)
    told = json.loads(process.stdout.read())
    assert (process.wait(), told["minimal"], told["status"]) == (130, False, "failed")
    assert len(saved(shell.folder / "out")["fault"]) == told["after"]["faults"] < told["before"]["faults"]


@pytest.mark.parametrize(("action", "other"), [("kill", strike("kill", "1", "rho")), ("cut", {"action": "partition"})])
def test_a_saved_scenario_keeps_its_victims_when_another_fault_is_deleted(play, action, other):
    repeated = {"action": action, "random": 2, "at": 0.1, "every": 0.1, "duration": 0.05, "until": 1}
    first = play(pair(rate=1, count=2), fault=[other, repeated])
    document = saved(first.folder)
    second = play(*document.pop("traffic"), **document | {"fault": document["fault"][1:]})
    victims = [
        [e["nodes"] or e["links"] for e in events(run.folder, "fault") if e["action"] == action and e["at"]]
        for run in (first, second)
    ]
    assert victims[0] == victims[1] and len(victims[0]) == 9
    with pytest.raises(launcher.InputError, match="remove chosen"):
        play(pair(), fault=[document["fault"][1] | {"random": 3}])
