"""Mistakes that reach beyond Trio: loops that never await, endless printing, and child processes."""

import json
import shlex
import signal
import subprocess
import sys

import pytest

import launcher
from launcher import open_cluster
from launcher.control.daemon_log import MOST_BYTES
from results import checked_summary
from shell import await_exit, is_gone, until

HOG = "import trio\nasync def main(node):\n    await trio.sleep(0.1)\n    while True:\n        pass\n"


def test_a_loop_that_never_awaits_is_named_and_a_second_signal_ends_the_run(shell):
    (shell.folder / "app.py").write_text(HOG)
    (shell.folder / "s.toml").write_text('alpha = "1+2rho"\napp = "app.py"\nclock = "virtual"')
    process = shell.start("run", "s.toml", "--out", "out")
    warning = process.stderr.readline()
    assert "the program on node" in warning and "without awaiting, at app.py:" in warning
    process.send_signal(signal.SIGINT)
    process.send_signal(signal.SIGTERM)
    assert process.wait() == 130
    assert checked_summary(shell.folder / "out")["status"] == "interrupted"


def test_it_hangs_neither_up_nor_down(shell):
    (shell.folder / "app.py").write_text(HOG.replace("await trio.sleep(0.1)", "pass"))
    (pid,) = shell.json("up", "1+2rho", "--app", "app.py")["pids"]
    shell.run("down")
    assert is_gone(pid) and not list(shell.home.iterdir())


NOISY = """import os, pathlib, subprocess
async def main(node):
    for _ in range(500):
        print("x" * 1000, flush=True)
    if node.address == "0":
        os.system("sleep 60 & echo $! > unseen")
        return [subprocess.Popen(["sleep", "60"]).pid, int(pathlib.Path("unseen").read_text())]
    if node.address == "1":
        os._exit(0)
    return []
"""


@pytest.mark.parametrize("workers", [1, 2])
def test_printing_is_bounded_a_hard_exit_is_an_error_and_no_child_outlives_down(shell, workers, monkeypatch):
    (shell.folder / "app.py").write_text(NOISY)
    monkeypatch.setenv("EJNET_HOME", str(shell.home))
    monkeypatch.chdir(shell.folder)
    with launcher.up("1+2rho", app="app.py", workers=workers) as net:
        assert "os._exit(0)" in net.logs("1", after=0)[0].text
        net.kill("1")
        children = net.results()["0"]
        assert 0 < (shell.home / "default.cluster/launcher.log").stat().st_size <= MOST_BYTES
        assert net.send("0", "-1", "still here").delivered and not any(map(is_gone, children))
    for child in children:
        await_exit(child)


async def test_a_child_process_dies_with_its_node():
    async def program(node):
        return subprocess.Popen(["sleep", "60"]).pid

    async with open_cluster("1+2rho", app=program) as net:
        children = await net.results()
        await net.kill("1")
        assert [address for address, pid in children.items() if is_gone(pid)] == ["1"]
    assert all(map(is_gone, children.values()))


def test_a_node_by_itself_has_parameters_and_a_store_that_outlives_its_process(shell):
    (shell.folder / "key").write_text("0123456789abcdef")
    (shell.folder / "app.py").write_text(
        "async def main(node):\n    node.store['sum'] = node.store.get('sum', 0) + node.params['add']\n"
        "    return [node.life, node.store['sum']]"
    )
    command = ["-c", "import ejnode.lone_node.run as s, launcher.__main__ as m; s._WAIT_FOR_LINKS = 0; m.main()"]
    for expected in [0, 5], [1, 10]:
        arguments = shlex.split("node 1+2rho 0 --secret-file key --app app.py --param add=5 --store disk --json")
        process = shell.start(*command, *arguments, command=[sys.executable])
        assert until(lambda: json.loads(process.stdout.readline()).get("value")) == expected  # noqa: B023
        process.kill()
