"""A node's child processes, and theirs, share its faults."""

import os
import signal
import subprocess

import pytest

from launcher import open_cluster
from shell import await_exit, is_gone, until

APP = """
import multiprocessing, subprocess, time, trio
async def main(node):
    if node.address == "0":
        from solver import PROCESS
        behind = await trio.run_process(["sh", "-c", "sleep 99 >/dev/null & echo $!"], capture_stdout=True)
        script = ["sh", "-c", "sleep 99 & echo $!; wait"]
        alone = subprocess.Popen(script, stdout=subprocess.PIPE, start_new_session=True)
        forked = multiprocessing.get_context("fork").Process(target=time.sleep, args=[99])
        forked.start()
        node.log(PROCESS.pid, int(behind.stdout), int(alone.stdout.readline()), forked.pid)
"""


def is_stopped(pid):
    return subprocess.check_output(["ps", "-o", "stat=", "-p", str(pid)], text=True).startswith("T")


@pytest.fixture
def app(tmp_path):
    (tmp_path / "solver.py").write_text("import subprocess\nPROCESS = subprocess.Popen(['sleep', '99'])")
    (tmp_path / "app.py").write_text(APP)
    return tmp_path / "app.py"


async def test_they_stop_go_on_and_end_with_it_and_a_modules_own_is_left_alone(app):
    async with open_cluster("1+2rho", app=app, workers=2) as net:
        shared, *children = map(int, (await net.logs("0", after=0))[0].text.split())
        until(lambda: os.getpgid(children[2]) == os.getpgid(children[0]))
        await net.freeze("0")
        until(lambda: all(map(is_stopped, children)))
        assert not is_stopped(shared)
        await net.revive("0")
        until(lambda: not any(map(is_stopped, children)))
        await net.kill("0")
        for pid in children:
            await_exit(pid)
        assert not is_gone(shared)
    await_exit(shared)


@pytest.mark.parametrize("frozen", [False, True])
async def test_they_end_with_a_worker_that_is_killed(app, frozen):
    async with open_cluster("1+2rho", app=app, workers=2) as net:
        _, behind, alone, forked = map(int, (await net.logs("0", after=0))[0].text.split())
        os.killpg(os.getpgid(alone), signal.SIGKILL)  # with a session of its own, it is beyond a dead worker's reach
        await net.freeze(["0"] if frozen else ["1"])
        for worker in (await net.status())["pids"][1:]:
            os.kill(worker, signal.SIGKILL)
        await_exit(behind), await_exit(forked)
