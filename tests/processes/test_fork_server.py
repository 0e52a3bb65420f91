"""The one way in which workers and runs are started and ended."""

import contextlib
import socket
import subprocess
import sys

import msgspec
import pytest

from launcher import EmulatorError, InputError
from launcher.processes.fork_server import ForkServer
from shell import await_exit, is_gone

CHILD = """
import os, subprocess, time
from ejnode.errors import InputError
from launcher.processes.forked import serve_forks

lifeline = serve_forks()
code = lifeline.take_request(dict, grace=0.1)["code"]
exec(code)
"""


class Request(msgspec.Struct):
    code: str


@pytest.fixture
def server(tmp_path):
    (tmp_path / "child.py").write_text(CHILD)
    with contextlib.closing(ForkServer("child", "the child", 0.1, PYTHONPATH=str(tmp_path))) as server:
        yield server


def answer(server, code, kind=int):
    with contextlib.closing(server.fork(Request(code))) as process:
        return process.answer(kind)


def test_processes_come_from_one_server_and_each_leads_its_own_group(server):
    code = "lifeline.answer([os.getppid(), os.getpid(), os.getpgrp()])"
    first, second = answer(server, code, list), answer(server, code, list)
    assert first[0] == second[0] and first[1] == first[2] != second[1] == second[2]
    assert is_gone(first[1]) and is_gone(second[1])


@pytest.mark.parametrize(
    ("code", "kind", "words"),
    [
        ("lifeline.fail(InputError('no'))", InputError, "^no$"),
        ("os._exit(7)", EmulatorError, "the child ended with code 7"),
        ("os.kill(os.getpid(), 9)", EmulatorError, "the child ended with signal 9"),
    ],
)
def test_a_process_that_gives_no_answer_says_why(server, code, kind, words):
    with pytest.raises(kind, match=words):
        answer(server, code)


def test_a_process_that_hangs_is_ended_with_all_that_it_started(server):
    await_exit(answer(server, "lifeline.answer(subprocess.Popen(['sleep', '600']).pid); time.sleep(600)"))


def test_what_a_crashed_process_started_ends_with_it(server):
    await_exit(answer(server, "lifeline.answer(subprocess.Popen(['sleep', '600']).pid); os._exit(1)"))


def test_a_descriptor_stays_open_until_the_server_has_it(server, monkeypatch):
    """macOS can lose one that is closed on its way. A server that is starting has not had time to take it."""
    steps, recv, close = [], socket.socket.recv, socket.socket.close
    send_fds = socket.send_fds
    monkeypatch.setattr(socket, "send_fds", lambda *given: (steps.append(("sent", given[2][0])), send_fds(*given)))
    monkeypatch.setattr(socket.socket, "recv", lambda *given: (recv(*given), steps.append(("acknowledged", None)))[0])
    monkeypatch.setattr(socket.socket, "close", lambda sock: (steps.append(("closed", sock.fileno())), close(sock)))
    assert answer(server, "lifeline.answer(1)") == 1
    sent = next(index for index, step in enumerate(steps) if step[0] == "sent")
    assert steps[sent + 1 : sent + 3] == [("acknowledged", None), ("closed", steps[sent][1])]


def test_a_process_ends_when_its_starter_is_killed(tmp_path):
    (tmp_path / "child.py").write_text(CHILD)
    script = f"""
import os
from launcher.processes.fork_server import ForkServer
server = ForkServer("child", "", 0.1, PYTHONPATH={str(tmp_path)!r})
process = server.fork({{"code": "lifeline.answer([os.getpid(), os.getppid()]); time.sleep(600)"}})
print(*process.answer(list), flush=True)
os.kill(os.getpid(), 9)
"""
    pids = subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, check=False).stdout.split()
    assert len(pids) == 2
    for pid in pids:
        await_exit(int(pid))
