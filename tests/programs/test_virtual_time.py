"""What virtual time controls of a program, and what it warns of."""

import os
import pty
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import trio

from ejnode.driver.virtual import simulation
from launcher import open_cluster, simulate


@pytest.fixture
def warnings_of(play, tmp_path):
    def run(top, line):
        (tmp_path / "app.py").write_text(f"{top}\nasync def main(node):\n    {line}\n")
        played = play(alpha="1+2rho", app="app.py")
        assert played["status"] == "passed", played["errors"]
        return played["warnings"]

    return run


@pytest.mark.parametrize(
    ("top", "line", "words"),
    [
        ("import time", "time.monotonic()", "time.monotonic at app.py:3 reads the wall clock"),
        ("from time import time as now", "now()", "time.time at app.py:3"),
        ("import time; f = lambda clock=time.time_ns: clock()", "f()", "time.time_ns at app.py:1"),
        ("import time", "getattr(time, 'perf_counter')()", "time.perf_counter at app.py:3"),
        ("import time", "time.sleep(0)", "use await trio.sleep"),
        ("from datetime import datetime", "datetime.now()", "datetime.datetime.now at app.py:3"),
        ("", "import datetime; datetime.date.today()", "datetime.date.today at app.py:3"),
        ("", "from os import urandom; urandom(1)", "os.urandom at app.py:3"),
        ("from uuid import uuid4", "uuid4()", "uuid.uuid4 at app.py:3"),
        ("import random; rng = random.Random()", "rng.random()", "random.Random() at app.py:1"),
        ("import numpy as np", "np.random.default_rng()", "numpy.random.default_rng() at app.py:3"),
        ("from numpy.random import default_rng", "default_rng()", "numpy.random.default_rng() at app.py:3"),
        ("import trio", "await trio.run_process(['true'])", "trio.run_process at app.py:3 starts a child process"),
        ("from subprocess import Popen", "Popen(['true']).wait()", "subprocess.Popen at app.py:3"),
        ("from threading import Thread", "Thread().start()", "threading.Thread at app.py:3"),
        ("from trio.to_thread import run_sync", "await run_sync(int)", "the order in which threads finish"),
        ("import helper", "helper.Timer().left", "datetime.datetime.now at helper.py:5"),
    ],
)
def test_what_it_cannot_control_is_named_with_its_line(warnings_of, tmp_path, top, line, words):
    (tmp_path / "helper.py").write_text(
        "import datetime\nclass Timer:\n    @property\n    def left(self):\n        return datetime.datetime.now()"
    )
    clock, warnings = time.time, warnings_of(top, line)
    assert any(words in warning for warning in warnings) and len(warnings) <= 2, warnings
    assert time.time is clock


@pytest.mark.parametrize(
    ("top", "line"),
    [
        ("import random, numpy", "random.Random(1), random.random(), numpy.random.default_rng(1), numpy.random.rand()"),
        ("import logging, subprocess", "logging.getLogger('x').critical(subprocess.run(['true'], timeout=9))"),
        ("import time\ndef check(results):\n    time.time()\nif __name__ == '__main__':\n    time.time()", "pass"),
        ("import numpy; table = numpy.zeros(3); total = table.sum", "time = node.now; total(), table, time"),
    ],
)
def test_what_it_controls_or_never_runs_is_not_warned_of(warnings_of, top, line):
    assert warnings_of(top, line) == []


@pytest.mark.parametrize("top", ["import numpy.random\n", ""])
def test_a_run_seeds_numpy_whenever_it_is_imported(shell, top):
    (shell.folder / "app.py").write_text(
        f"{top}async def main(node):\n    import numpy\n    return numpy.random.rand()"
    )
    (shell.folder / "s.toml").write_text('alpha = "1+2rho"\nclock = "virtual"\napp = "app.py"')
    for out, seed in enumerate([1, 1, 2]):
        shell.run("run", "s.toml", "--seed", seed, "--out", out)
    first, again, other = ((shell.folder / f"{out}/programs.json").read_text() for out in range(3))
    assert first == again != other


def results_of(program, seed=0):
    async def main():
        async with open_cluster("1+2rho", app=program) as net:
            return await net.results(timeout=60)

    return simulate(main, seed=seed)


def test_simulate_leaves_the_global_generators_alone_and_says_so(capsys):
    from random import choice

    async def program(node):
        return choice(node.nodes)

    results_of(program)
    assert "random.choice at test_virtual_time.py" in capsys.readouterr().err


@pytest.mark.parametrize("abandon", [False, True])
def test_a_thread_takes_no_time_under_any_limiter_and_may_wait_for_trio(abandon):
    async def program(node):
        def work():
            time.sleep(0.01)
            trio.from_thread.run(trio.sleep, 2)
            time.sleep(0.01)
            return trio.from_thread.run(node.send, node.neighbours[0], "", "single").delivered

        limiter = trio.CapacityLimiter(1)
        return await trio.to_thread.run_sync(work, limiter=limiter, abandon_on_cancel=abandon), node.now

    assert list(results_of(program).values()) == [[True, 2.002]] * 7


def test_a_thread_that_stalls_is_named(monkeypatch):
    told, event = [], threading.Event()
    monkeypatch.setattr(simulation, "_LONG_WAIT", 0.05)
    monkeypatch.setattr(simulation, "warn", lambda text: (told.append(text), event.set()))

    async def program(node):
        await trio.to_thread.run_sync(event.wait)

    results_of(program)
    assert "has stood at 0 s" in told[0] and "node 0" in told[0] and "at test_virtual_time.py" in told[0]


def test_simulations_in_several_threads_each_repeat():
    async def program(node):
        for other in node.neighbours * 20:
            node.post(other, "", "single")
            await trio.lowlevel.checkpoint()
        return [(await anext(node)).source for _ in range(120)]

    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(results_of, [program] * 6, [1, 2] * 3)) == [results_of(program, s) for s in (1, 2)] * 3


@pytest.mark.parametrize(
    ("text", "words"),
    [("async def main(node):\n    while 1: time.sleep(0.01)", "without awaiting"), ("while 1: pass", "has taken 5 s")],
)
def test_a_loop_before_the_first_await_is_named_and_can_be_stopped(shell, text, words):
    (shell.folder / "app.py").write_text(f"import time\n{text}")
    (shell.folder / "s.toml").write_text('alpha = "1+2rho"\nclock = "virtual"\napp = "app.py"\nseed = 1')
    process = shell.start("run", "s.toml")
    warning = process.stderr.readline()
    assert words in warning and "at app.py:" in warning
    while process.poll() is None:
        process.terminate()
        time.sleep(0.1)
    assert process.returncode in (2, 130, -15)


STOPS = """import trio
async def main(node):
    await trio.sleep(0.2)
    if node.address == '0':
        breakpoint()
    return 1
"""


def test_breakpoint_has_the_terminal_to_itself(shell):
    (shell.folder / "app.py").write_text(STOPS)
    (shell.folder / "s.toml").write_text('alpha = "1+2rho"\nclock = "virtual"\napp = "app.py"\nduration = 1')
    ours, theirs = pty.openpty()
    ends = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)

    def read_to_prompt():
        seen = b""
        while b"(Pdb)" not in seen:
            seen += os.read(ours, 4096)
        return seen

    with subprocess.Popen(
        [*shell.command, "run", "s.toml"], cwd=shell.folder, env=shell.env | {"TERM": "xterm"}, **ends
    ) as process:
        stop = read_to_prompt()
        os.write(ours, b"p __import__('time').sleep(4) or node.address\n")
        answer = read_to_prompt()
        os.write(ours, b"c\n")
    os.close(ours), os.close(theirs)
    assert f"app.py({5 if sys.version_info >= (3, 13) else 6})main()".encode() in stop  # at the call, or after it
    assert b"'0'" in answer and b"\x1b[2K" not in answer and b"awaiting" not in answer and process.returncode == 0


def test_elsewhere_breakpoint_says_how_to_replay(shell):
    (shell.folder / "app.py").write_text(STOPS)
    (shell.folder / "s.toml").write_text('alpha = "1+2rho"\napp = "app.py"\nexpect.returned = 1')
    for command in ("run", "s.toml", "--workers", 2), ("study", "s.toml", "--set", "repeat=2"):
        assert "breakpoint() at app.py:5 was passed over" in shell.run(*command).stderr
