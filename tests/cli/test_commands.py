import base64
import json
import os
import pty
import random
import subprocess
import sys

import pytest

from launcher.cli.main import COMMANDS, main


@pytest.fixture
def cluster(shell):
    shell.run("up", "4+5rho")
    return shell


def test_send_shows_each_path_and_where_it_was_blocked(cluster):
    assert cluster.json("kill", "-1", "-rho", "1", "−1+ρ", "1-rho")["nodes"] == ["-1", "-rho", "1", "-1+rho", "1-rho"]
    lines = cluster.run("send", "0", "-2-rho^2", "-1").stdout.splitlines()
    computed = cluster.json("route", "4+5rho", "0", "-2-rho^2")["paths"][1]["nodes"]
    assert lines[0] == "tree 1  blocked  0 (cannot reach 1)"
    assert lines[1] == f"tree 2  arrived  {' > '.join(computed)}"
    assert cluster.run("recv", "-1-rho").stdout == "-1"
    status = cluster.json("status")
    assert (status["nodes"], status["links"]) == ({"up": 56, "killed": 5, "frozen": 0}, {"up": 157, "down": 26})
    assert cluster.json("broadcast", "0", "x") == {"reached": 55, "missed": [], "frames": 55, "changed": []}
    cluster.run("corrupt", "rho")
    assert cluster.run("send", "0", "2", "hello").stdout.endswith("changed on the way, and arrived as 'ifmmp'\n")
    assert cluster.json("send", "0", "2", "hello")["changed_to"]["payload"] == "ifmmp"
    cluster.run("kill", "rho")
    assert "every path is blocked" in cluster.run("send", "0", "2", "--timeout", "1h", code=1).stdout
    assert len(cluster.json("broadcast", "0", code=1)["missed"]) == 54
    assert "node 1 is dead" in cluster.refused("send", "1", "2")
    assert "cannot read address 'x'" in cluster.refused("send", "0", "x")
    assert "No such option" in cluster.run("kill", "--rnadom", "2", code=2).stderr
    assert "No such option" in cluster.run("kill", "-x", code=2).stderr


def test_a_file_goes_through_whole_and_is_not_lost_if_it_cannot_be_written(cluster):
    data = random.Random(8).randbytes(300_000)
    (cluster.folder / "in").write_bytes(data)
    assert cluster.json("send", "0", "2", "--file", "in", "--mode", "SECURE")["delivered"]
    assert "stays in the inbox" in cluster.refused("recv", "2", "--out", "no/such/folder")
    (waiting,) = cluster.json("inbox", "2")["messages"]
    assert (waiting["size"], waiting["threshold"], base64.b64decode(waiting["base64"])) == (300_000, 3, data[:4096])
    assert cluster.json("recv", "2", "--out", "out")["threshold"] == 3
    assert (cluster.folder / "out").read_bytes() == data
    cluster.run("send", "0", "2", "--file", "-", stdin=None, input=data, text=False)
    assert base64.b64decode(cluster.json("recv", "2")["base64"]) == data
    assert "no message" in cluster.run("recv", "2", "--timeout", 0, code=1).stderr
    with (cluster.folder / "huge").open("wb") as huge:
        huge.truncate(64 * 2**20 + 1)
    assert "64 MiB" in cluster.refused("send", "0", "2", "--file", "huge")
    assert "cannot read none" in cluster.refused("send", "0", "2", "--file", "none")


def test_recv_follows_and_a_reader_that_leaves_loses_nothing(cluster):
    follower = cluster.start("recv", "2", "--follow", "--json")
    for word in "one", "two":
        cluster.run("send", "0", "2", word)
        assert json.loads(follower.stdout.readline())["payload"] == word
    follower.stdout.close()
    cluster.run("send", "0", "2", "three")
    follower.wait()
    assert cluster.run("recv", "2").stdout == "three"


def read_terminal(shell, *arguments):
    ours, theirs = pty.openpty()
    shell.env["TERM"] = "xterm"
    process = shell.start(*arguments, stdout=theirs, stderr=theirs)
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal:
        while True:
            try:
                data = terminal.read(4096)
            except OSError:
                data = b""
            if not data:
                assert process.wait() == 0
                return shown
            shown += data


def test_a_terminal_gets_text_as_text_and_a_bar_for_a_long_transfer(cluster):
    cluster.run("send", "0", "2", "\x1b[2J[bold]ρ")
    assert read_terminal(cluster, "recv", "2") == "from 0: \\x1b[2J[bold]ρ\r\n".encode()
    (cluster.folder / "long").write_bytes(bytes(1_000_000))
    assert b"sending" in read_terminal(cluster, "send", "0", "2", "--file", "long")


def test_every_fault_shows_in_status_until_heal(cluster):
    healthy = cluster.json("status")["faults"]
    picked = cluster.json("kill", "--random", 3, "--seed", 9)["nodes"]
    cluster.run("revive")
    assert cluster.json("kill", "--random", 3, "--seed", 9)["nodes"] == picked
    cluster.run("heal")
    for command in "freeze 4", "corrupt 3", "tap 1", "cut -1 0", "partition -4", "shape 1 2 --delay 1ms --one-way":
        cluster.run(*command.split())
    faults = cluster.json("status")["faults"]
    assert (faults["frozen"], faults["corrupt"], faults["tapped"]) == (["4"], ["3"], ["1"])
    assert (len(faults["cut"]), faults["shaped"]) == (7, [["1", "2"]])
    assert "[1 > 2]" in cluster.run("status").stdout
    cluster.run("send", "0", "2", "overheard", "--tree", 1)
    assert [(f["kind"], f["payload"]) for f in cluster.json("captured")["frames"]] == [
        ("route", "overheard"),
        ("reply", ""),
    ]
    assert "overheard" in cluster.run("captured", "1").stdout
    assert "rate 125,000 bytes/s" in cluster.run("shape", "--all", "--rate", "1Mbit").stdout
    cluster.run("heal")
    assert cluster.json("status")["faults"] == healthy


def test_a_programs_lines_and_errors_are_in_the_logs(shell):
    (shell.folder / "app.py").write_text("async def go(node):\n    node.log('hi')\n    assert node.address != '1'\n")
    shell.run("up", "1+2rho", "--app", "app.py:go")
    lines = shell.json("logs")["lines"]
    assert sum(line["text"] == "hi" for line in lines) == 7
    assert [(line["node"], "AssertionError" in line["text"]) for line in lines if line["error"]] == [("1", True)]
    assert shell.json("status")["errors"] == 1


def test_trees_lists_the_parents_along_each_route(shell):
    trees = shell.json("trees", "2+3rho", "--root", "-1")
    for tree, path in zip(trees["trees"], shell.json("route", "2+3rho", "-1", "2rho")["paths"], strict=True):
        assert (trees["root"], tree["tree"], len(tree["parents"])) == ("-1", path["tree"], 18)
        assert [tree["parents"][node] for node in path["nodes"][1:]] == path["nodes"][:-1]


def test_every_help_has_an_example(shell, monkeypatch, capsys):
    assert "ejnet up 4+5rho" in shell.run().stdout
    for name in (name for names in COMMANDS.values() for name in names):
        monkeypatch.setattr(sys, "argv", ["ejnet", name, "--help"])
        with pytest.raises(SystemExit, match="0"):
            main()
        assert f"ejnet {name}" in capsys.readouterr().out.partition("Example:")[2]


@pytest.mark.parametrize(
    ("module", "spared"),
    [
        ("launcher.cli.main, launcher.cli.messages", "trio rich cryptography numpy"),
        ("launcher.workers.main", "typer rich numpy jinja2 matplotlib distributed"),
    ],
)
def test_quick_commands_and_workers_import_nothing_heavy(module, spared):
    loaded = subprocess.check_output([sys.executable, "-c", f"import sys, {module}; print(*sys.modules)"], text=True)
    assert not set(spared.split()) & set(loaded.split())
