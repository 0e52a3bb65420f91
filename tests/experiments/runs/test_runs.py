import os
import signal
import subprocess
from collections import Counter

import pytest

from ejnode.maths.network import Network
from results import checked_summary, events, rows
from shell import ROOT, until

PATTERNS = ["uniform", "hotspot", "neighbour", "pair", "all-pairs"]
MODES = ["single", "failover", "redundant", "secure"]


def run(shell, text, *more, code=0, out="out"):
    (shell.folder / "s.toml").write_text(text)
    shell.run("run", "s.toml", "--out", out, *more, code=code)
    return checked_summary(shell.folder / out)


def pairs(folder):
    return [(row["block"], row["number"], row["source"], row["destination"]) for row in rows(folder)]


def test_the_census_counts_live(shell):
    shell.run("run", ROOT / "configs/census.toml", "--out", "out")
    assert [event["text"] for event in events(shell.folder / "out", "log")] == ["33 nodes answered"]


def test_only_secure_keeps_its_secrets_and_its_bytes_live(shell):
    shell.run("run", ROOT / "configs/eavesdroppers-and-liars.toml", "--out", "out")
    summary = checked_summary(shell.folder / "out")
    secure, redundant = summary["traffic"]
    assert (secure["plaintexts"], redundant["corrupted"]) == (0, redundant["failed"])
    assert redundant["plaintexts"] > redundant["sent"]
    assert {tap["most_slices_of_one_message"] for tap in summary["taps"]} == {1}


def test_every_pattern_in_every_mode_anywhere(shell, anywhere):
    blocks = [
        f'[[traffic]]\npattern = "{pattern}"\nmode = "{mode}"\n{pace}\n' + "count = 40\n" * (pattern != "all-pairs")
        for pattern in PATTERNS
        for mode, pace in zip(MODES, ["window = 1", "rate = 1000", "window = 100", "window = 5"], strict=True)
    ]
    text = f'alpha = "2+3rho"\nseed = 1\n{"".join(blocks)}[[traffic]]\npattern = "broadcast"\ncount = 5'
    summary = run(shell, text, *(word for key, value in anywhere.items() for word in (f"--{key}", value)))
    assert summary["delivered"] == summary["confirmed"] == summary["sent"] == 16 * 40 + 4 * 19 * 18 + 5
    network = Network("2+3rho")
    ends = {index: [] for index in range(1, 21)}
    for block, _, *addresses in pairs(shell.folder / "out")[:-5]:
        ends[int(block)].append(tuple(network.node(address.lstrip("'")) for address in addresses))
    assert all(a != b for block in ends.values() for a, b in block)
    assert len({b for _, b in ends[5]}) == len(set(ends[13])) == 1
    assert all(b in network.neighbours(a) for a, b in ends[9])
    assert len(set(ends[17])) == 19 * 18
    single, broadcast = summary["traffic"][16], summary["traffic"][-1]
    assert (single["frames"], single["hops"]["max"]) == (19 * (6 * 1 + 12 * 2), 2)
    assert broadcast["frames"] == 5 * 6 * 18


SEEDED = """alpha = "3+4rho"
[[traffic]]
pattern = "hotspot"
count = 200
[[traffic]]
rate = 2000
count = 200
timeout = 0.2
[[fault]]
action = "kill"
random = 3
[[fault]]
at = 0.02
action = "cut"
random = 2
"""


def test_a_seed_fixes_faults_and_pairs_and_the_saved_scenario_runs_again(shell):
    seed = run(shell, SEEDED, out="first")["seed"]
    run(shell, SEEDED, "--seed", seed, "--workers", 3, out="same")
    run(shell, SEEDED, "--seed", seed + 1, out="other")
    shell.run("run", "first/scenario.toml", "--out", "saved")
    assert "random" not in (shell.folder / "first/scenario.toml").read_text()

    def choices(name):
        faults = events(shell.folder / name, "fault")
        return pairs(shell.folder / name), [(fault["nodes"], fault["links"]) for fault in faults]

    assert choices("first") == choices("same") == choices("saved")
    assert all(a != b for a, b in zip(choices("first"), choices("other"), strict=True))


def test_failed_and_excused_are_told_apart_and_an_unmet_expectation_exits_1(shell):
    text = """alpha = "2+3rho"
[[traffic]]
pattern = "all-pairs"
mode = "single"
[[fault]]
action = "kill"
nodes = ["1"]
[expect]
delivered = 1.0
"""
    summary = run(shell, text, code=1)
    # Of the 12 pairs at distance 2 from each node, each has one node between; so 12 paths cross the dead one.
    assert (summary["status"], summary["excused"], summary["reasons"]) == ("failed", 2 * 18, {"blocked": 12})
    assert summary["expectations"][0]["observed"] == (18 * 17 - 12) / (18 * 17)
    excuses = Counter(row["reason"] for row in rows(shell.folder / "out") if row["outcome"] == "excused")
    assert excuses == {"source killed": 18, "destination killed": 18}


def test_deliveries_are_the_receivers_word_not_the_senders(shell):
    pair = '[[traffic]]\npattern = "pair"\nmode = "single"\ncount = 20\ntimeout = 0.2\nsource = 0\ndestination = '
    text = f"""alpha = "2+3rho"
{pair}1
{pair}-2
[[fault]]
action = "shape"
links = [[1, 0]]
loss = 1
one_way = true
[[fault]]
action = "corrupt"
nodes = [-1]
"""
    unconfirmed, corrupted = run(shell, text)["traffic"]
    assert (unconfirmed["delivered"], unconfirmed["confirmed"]) == (20, 0)
    assert (corrupted["delivered"], corrupted["confirmed"], corrupted["corrupted"]) == (0, 20, 20)


def test_latency_at_a_fixed_rate_counts_from_when_a_message_was_due_and_lag_is_reported(shell):
    (shell.folder / "hog.py").write_text(
        "import time, trio\nasync def main(node):\n    if node.address == '0':\n"
        "        await trio.sleep(0.05)\n        time.sleep(0.6)\n"
    )
    summary = run(shell, 'alpha = "1+2rho"\napp = "hog.py"\n[[traffic]]\nrate = 100\nduration = 1')
    assert [float(row["sent_s"]) for row in rows(shell.folder / "out")] == [n / 100 for n in range(100)]
    assert summary["latency_ms"]["max"] > 500 < summary["lag_ms"]["max"]
    assert "overloaded" in summary["warnings"][0]


def test_a_hundred_thousand_messages_at_once_lose_and_double_nothing(shell):
    text = 'alpha = "5+6rho"\n[[traffic]]\npattern = "hotspot"\nmode = "single"\nwindow = 100000\ncount = 100000'
    summary = run(shell, text)
    assert (summary["delivered"], summary["confirmed"], summary["duplicates"]) == (100_000, 100_000, 0)


def test_a_failing_program_fails_the_run_and_travels_with_its_result(shell):
    (shell.folder / "beside.py").write_text("VICTIM = '-1'")
    (shell.folder / "app.py").write_text(
        "from beside import VICTIM\nasync def main(node):\n    print('noise')\n    1 / (node.address != VICTIM)\n"
    )
    (shell.folder / "s.toml").write_text('alpha = "1+2rho"\napp = "app.py:main"')
    (error,) = shell.json("run", "s.toml", "--out", "out", code=1)["errors"]
    assert "on node -1" in error and "line 4" in error and "ZeroDivisionError" in error
    for name in "beside.py", "app.py":
        (shell.folder / name).unlink()
    assert "ZeroDivisionError" in shell.run("run", "out/scenario.toml", "--workers", 2, code=1).stderr


ENDLESS = 'alpha = "2+3rho"\n[[traffic]]\nwindow = 50\nduration = "1h"'


def start_endless(shell, workers):
    (shell.folder / "s.toml").write_text(ENDLESS)
    process = shell.start("run", "s.toml", "--out", "out", "--workers", workers)
    until(lambda: list(shell.folder.glob("out/spool/*")) or process.poll() is not None)
    return process


@pytest.mark.parametrize(("sent", "workers"), [(signal.SIGINT, 1), (signal.SIGINT, 2), (signal.SIGTERM, 1)])
def test_an_interrupted_run_leaves_a_readable_partial_result(shell, sent, workers):
    process = start_endless(shell, workers)
    process.send_signal(sent)
    assert process.wait() == 130
    assert "Traceback" not in process.stderr.read()
    summary = checked_summary(shell.folder / "out")
    assert (summary["status"], summary["interrupted"], summary["failed"]) == ("interrupted", True, 0)
    assert summary["delivered"] > 0
    assert "interrupted" in shell.run("report", "out").stdout


def test_a_worker_that_dies_unasked_exits_3(shell):
    process = start_endless(shell, 2)
    table = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid="], text=True)
    parents = {int(pid): int(parent) for pid, parent in map(str.split, table.splitlines())}
    os.kill(next(pid for pid in parents if parents.get(parents[pid]) == process.pid), signal.SIGKILL)
    assert process.wait() == 3
    assert "the counts are incomplete" in process.stderr.read()
    assert checked_summary(shell.folder / "out")["status"] == "error"


def test_an_earlier_result_is_never_overwritten(shell):
    text = 'alpha = "1+2rho"\nname = "=cmd|<b>/../x"\n[[traffic]]\nname = "@SUM(1)"\ncount = 50'
    run(shell, text)
    before = {path: path.read_bytes() for path in (shell.folder / "out").iterdir()}
    assert "never overwritten" in shell.refused("run", "s.toml", "--out", "out")
    assert {path: path.read_bytes() for path in (shell.folder / "out").iterdir()} == before
    folders = {shell.json("run", "s.toml")["folder"] for _ in range(2)}
    assert len(folders) == 2 and all(folder.startswith("results/cmd-b-x-") for folder in folders)
    cells = {cell for row in rows(shell.folder / "out") for cell in row.values()}
    assert {cell for cell in cells if cell.startswith(("=", "+", "-", "@"))} == {"-1"}


def test_a_run_that_cannot_fit_leaves_no_folder(shell):
    (shell.folder / "s.toml").write_text('alpha = "500+501rho"\n[[traffic]]\ncount = 1')
    assert "does not fit" in shell.refused("run", "s.toml", "--out", "out")
    assert not (shell.folder / "out").exists()


LOSSY_PAIR = """alpha = "2+3rho"
seed = 1
[[traffic]]
pattern = "pair"
source = 0
destination = 2
mode = "single"
rate = 1000
count = 100
timeout = 2.5
[[fault]]
action = "shape"
loss = 0.2
"""


def test_a_fault_long_after_a_loss_does_not_excuse_it(shell):
    summary = run(shell, f'{LOSSY_PAIR}[[fault]]\nat = 2\naction = "kill"\nnodes = [0, 2]')
    assert summary["excused"] == 0
    assert summary["reasons"] == {"timeout": summary["failed"]}
    assert 20 < summary["failed"] < 55


def test_a_broadcast_that_reached_nobody_is_not_confirmed_and_a_window_is_warned_of(shell):
    text = 'alpha = "1+2rho"\n[[traffic]]\npattern = "broadcast"\nsource = 0\ncount = 3\n'
    summary = run(shell, text + '[[fault]]\naction = "partition"\nnodes = [0]\nduration = 60')
    assert (summary["confirmed"], summary["latency_ms"], summary["reasons"]) == (0, None, {"blocked": 3})
    assert any("use a rate" in warning for warning in summary["warnings"])
