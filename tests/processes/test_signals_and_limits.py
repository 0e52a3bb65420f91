"""Signals, closed pipes, lost folders and the other things that a machine does to a cluster."""

import os
import resource
import shutil
import signal
import socket
import subprocess
import sys

import pytest
import trio

from ejnode.driver.tcp import sockets
from launcher import EmulatorError, open_cluster
from launcher.processes import machine
from results import checked_summary
from shell import await_exit, until

INTERRUPTED = """
import os, random, signal, threading, trio
from launcher import open_cluster

async def several(net):
    async with trio.open_nursery() as nursery:
        for node in net.nodes:
            nursery.start_soon(net.broadcast, node, b"x")

async def main(work, delay):
    async with open_cluster("2+3rho") as net:
        threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
        while True:
            await work(net)

rng = random.Random(1)
for work in [lambda net: net.send("0", "2", b"x"), several, lambda net: net.pingall(), lambda net: net.status()] * 8:
    try:
        trio.run(main, work, rng.random() / 50)
    except KeyboardInterrupt:
        print("interrupted")
"""


def test_ctrl_c_leaves_open_cluster_as_itself_wherever_it_lands():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, check=False, timeout=60)
    assert done.stdout == "interrupted\n" * 32, done.stderr


@pytest.mark.parametrize(("module", "at_once"), [("launcher.rpc.return_types", False), ("__main__", True)])
def test_ctrl_c_waits_for_a_checkpoint_only_in_our_own_code(module, at_once):
    steps = []

    async def main():
        async with open_cluster("1+2rho"):
            exec("os.kill(os.getpid(), 2); steps.append(1)", {"__name__": module, "os": os, "steps": steps})
            await trio.sleep_forever()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            trio.run(main)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert steps == ([] if at_once else [1])


def test_a_hang_up_ends_a_run_unless_it_was_ignored_at_the_start(shell):
    (shell.folder / "s.toml").write_text('alpha = "1+2rho"\n[[traffic]]\nrate = 50\nduration = 1.5')
    actions = {"plain": signal.SIG_DFL, "nohup": signal.SIG_IGN}
    for name, action in actions.items():
        process = shell.start("run", "s.toml", "--out", name, preexec_fn=lambda: signal.signal(signal.SIGHUP, action))  # noqa: B023
        until(lambda: list(shell.folder.glob(f"{name}/spool/*")) or process.poll() is not None)  # noqa: B023
        process.send_signal(signal.SIGHUP)
        process.wait()
    assert [checked_summary(shell.folder / name)["status"] for name in actions] == ["interrupted", "passed"]


def test_a_closed_pipe_is_not_a_failure_to_deliver_and_loses_no_message(shell):
    shell.run("up", "1+2rho")
    reading, writing = os.pipe()
    os.close(reading)
    for command in ["send", "0", "1", "hello"], ["recv", "1"], ["--version"]:
        process = shell.start(*command, stdout=writing)
        assert (process.wait(), process.stderr.read()) == (141, "")
    os.close(writing)
    assert shell.run("recv", "1").stdout == "hello"


def test_a_cluster_ends_when_its_folder_goes_and_leaves_its_successor_alone(shell):
    (pid,) = shell.json("up", "1+2rho")["pids"]
    shutil.rmtree(shell.home)
    shell.run("up", "2+3rho")
    await_exit(pid)
    assert shell.json("status")["alpha"] == "2+3rho"


def test_only_what_ejnet_made_is_cleared_away(shell):
    (shell.home / "thesis.cluster").mkdir(parents=True)
    (shell.home / "thesis.cluster/launcher.log").write_text("mine")
    assert "no cluster is running" in shell.refused("status")
    assert "did not make" in shell.refused("up", "1+2rho", "--name", "thesis")
    assert [path.read_text() for path in shell.home.glob("*/*")] == ["mine"]


def test_a_full_disk_and_a_path_that_is_not_utf_8_get_one_line(shell):
    full = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20, 20))  # noqa: E731
    assert len(shell.run("up", "1+2rho", code=3, preexec_fn=full).stderr.splitlines()) == 1
    folder = shell.folder / os.fsdecode(b"caf\xe9")
    folder.mkdir()
    (folder / "app.py").write_text("async def main(node): pass")
    (folder / "s.toml").write_text('alpha = "1+2rho"\napp = "app.py"\nworkers = 2')
    assert "not valid UTF-8" in shell.refused("up", "1+2rho", "--app", folder / "app.py")
    assert "not valid UTF-8" in shell.refused("run", folder / "s.toml", "--out", "out")
    assert not (shell.folder / "out").exists() and not list(shell.home.iterdir())


async def test_a_silent_worker_is_named_and_a_slow_call_is_not_taken_for_one(monkeypatch):
    monkeypatch.setattr("launcher.rpc.client._TURN", 0.05)
    monkeypatch.setattr("launcher.rpc.client.SILENCE", 1.0)
    async with open_cluster("1+2rho", workers=2) as net:
        with pytest.raises(TimeoutError):
            await net.receive("0", timeout=1.5)
        pid = (await net.status())["pids"][-1]
        os.kill(pid, signal.SIGSTOP)
        try:
            with pytest.raises(EmulatorError, match=f"worker 2 .process {pid} on .* has been silent"):
                await net.status()
        finally:
            os.kill(pid, signal.SIGCONT)
        await trio.to_thread.run_sync(until, lambda: "T" not in subprocess.getoutput(f"ps -o stat= -p {pid}"))
        monkeypatch.setattr("launcher.rpc.client.SILENCE", 30.0)
        assert (await net.status())["links"]["down"] == 0


def test_a_dialler_that_reaches_itself_leaves_the_port_free(monkeypatch):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        endpoint = probe.getsockname()
    monkeypatch.setattr(sockets, "_tune", lambda sock: sock.bind(endpoint))  # as the system does, by chance
    sock = sockets.dial(endpoint)
    assert sock.getpeername() == sock.getsockname()
    sock.close()
    with socket.socket() as successor:
        successor.bind(endpoint)


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        ("0::/a/b", {"memory.max": "max", "a/memory.max": "500", "a/b/memory.max": "900", "c/memory.max": "1"}),
        ("5:cpu:/c\n4:memory:/a/b", {f"memory/{at}/memory.limit_in_bytes": n for at, n in [("a", "500"), ("c", "1")]}),
    ],
)
def test_memory_limits_are_those_of_our_own_control_group_and_its_parents(tmp_path, memberships, files):
    for name, limit in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{limit}\n")
    assert min(machine.memory_limits(memberships, tmp_path)) == 500


def test_macos_is_held_to_its_own_cap_on_descriptors(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: subprocess.CompletedProcess([], 0, b"123\n"))
    assert machine.raise_descriptor_limit() == 123


def test_windows_is_pointed_to_wsl(shell):
    shell.command = [sys.executable, "-c", "import sys, launcher.__main__ as m; sys.platform = 'win32'; m.main()"]
    assert "WSL" in shell.refused("up", "1+2rho")


def test_pictures_owe_nothing_to_the_users_matplotlib_settings(shell):
    shell.run("draw", "1+2rho", "--out", "plain.svg")
    shell.env["MPLBACKEND"] = "no such backend"
    (shell.folder / "matplotlibrc").write_text("text.usetex: True\nsavefig.facecolor: red\nbackend: qtagg\n")
    shell.run("draw", "1+2rho", "--out", "set.svg")
    assert (shell.folder / "plain.svg").read_bytes() == (shell.folder / "set.svg").read_bytes()
