import contextlib
import json
import os
import resource
import signal
import socket
import stat

import psutil
import pytest

from shell import await_exit, is_gone


def control_port(shell):
    return json.loads((shell.home / "default.cluster" / "control.json").read_text())["port"]


def assert_nothing_is_left(shell, status, port):
    assert all(map(is_gone, status["pids"]))
    assert list(shell.home.iterdir()) == []
    with socket.socket() as probe:  # binding, so that nothing calls a port that may be another's by now
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            users = [one.pid for one in psutil.net_connections("tcp4") if one.laddr.port == port]
            assert all(pid and psutil.Process(pid).environ().get("EJNET_HOME") != str(shell.home) for pid in users)


@pytest.mark.parametrize("workers", [1, 2])
def test_down_leaves_nothing(shell, workers):
    status = shell.json("up", "4 + 5ρ", "--workers", workers)
    assert (status["alpha"], status["nodes"]["up"], status["links"]["up"]) == ("4+5rho", 61, 183)
    assert len(status["pids"]) == (1 if workers == 1 else 3)
    port = shell.json("status", "--endpoints")["endpoints"]["0"][1]
    shell.run("down")
    assert_nothing_is_left(shell, status, port)
    assert "no cluster is running" in shell.refused("down")


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_nothing(shell, sent):
    def heed():  # under nohup it would be inherited as ignored, and ejnet would leave it so
        signal.signal(sent, signal.SIG_DFL)

    process = shell.start("up", "2+3rho", "--workers", 2, "--foreground", "--json", preexec_fn=heed)
    status = json.loads(process.stdout.readline())
    assert status["pids"][0] == process.pid
    port = control_port(shell)
    process.send_signal(sent)
    assert (process.wait(), process.stderr.read()) == (0, "")
    assert_nothing_is_left(shell, status, port)


def test_workers_follow_a_killed_launcher_and_its_state_is_repaired(shell):
    for next_command in ["status"], ["up", "1+2rho"]:
        pids = shell.json("up", "2+3rho", "--workers", 2)["pids"]
        os.kill(pids[0], signal.SIGKILL)
        for pid in pids:
            await_exit(pid)
        if next_command == ["status"]:
            assert "had crashed" in shell.refused("status")
            assert list(shell.home.iterdir()) == []
    assert shell.json(*next_command)["nodes"]["up"] == 7


def test_workers_end_even_while_a_program_hogs_them(shell):
    hog = "async def main(node):\n    await anext(node)\n    open('hogging', 'w').close()\n    while True: pass\n"
    (shell.folder / "hog.py").write_text(hog)
    os.mkfifo(shell.folder / "hogging")
    pids = shell.json("up", "1+2rho", "--workers", 2, "--app", "hog.py")["pids"]
    shell.start("send", "0", "1")
    (shell.folder / "hogging").read_text()
    os.kill(pids[0], signal.SIGKILL)
    for pid in pids:
        await_exit(pid)
    assert all(map(is_gone, pids))


def test_clusters_run_side_by_side_under_their_own_names(shell):
    shell.run("up", "1+2rho", "--name", "small")
    assert shell.json("status")["name"] == "small"
    shell.run("up", "2+3rho", "--name", "large", "--workers", 2)
    assert "already running" in shell.refused("up", "3+4rho", "--name", "small")
    assert "pick one of large, small" in shell.refused("status")
    assert "no cluster named medium" in shell.refused("status", "--name", "medium")
    shell.run("kill", "1", "--name", "small")
    assert shell.json("status", "--name", "small")["nodes"]["up"] == 6
    assert shell.json("pingall", "--name", "large")["delivered"] == 19 * 18


def test_only_its_user_can_read_a_clusters_secret_and_strangers_are_turned_away(shell):
    shell.home.mkdir(mode=0o755)
    shell.run("up", "1+2rho")
    assert not any(stat.S_IMODE(path.stat().st_mode) & 0o077 for path in shell.home.rglob("*"))
    address = "127.0.0.1", control_port(shell)
    with contextlib.ExitStack() as stack:
        for _ in range(100):
            stack.enter_context(socket.create_connection(address))
        with socket.create_connection(address) as stranger, contextlib.suppress(ConnectionResetError):
            stranger.sendall(b"GET / HTTP/1.1\r\n\r\n")
            assert stranger.recv(100) == b""
        assert shell.json("status")["links"] == {"up": 21, "down": 0}


def test_a_low_descriptor_limit_means_more_workers_or_a_refusal(shell):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 1024))

    refusal = shell.refused("up", "9+10rho", "--workers", 1, preexec_fn=limit)
    assert "2,168 file descriptors" in refusal and "--workers 3" in refusal
    assert shell.json("up", "9+10rho", preexec_fn=limit)["workers"] == 3
    assert shell.json("send", "0", "5-9rho")["delivered"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["up", "91"], "write 5+6rho for 91 nodes, or 91+0rho"),
        (["up", "four"], "write it like 4+5rho"),
        (["up", "500+501rho"], "does not fit"),
        (["up", "100000+100001rho"], "does not fit"),
        (["up", "1+2rho", "--trees", "its"], "did you mean 'ist'"),
        (["up", "1+2rho", "--workers", 0], "from 1 to 7"),
        (["up", "1+2rho", "--name", "../up"], "cannot name a cluster"),
        (["up", "1+2rho", "--app", "none.py:main"], "cannot read the program"),
        (["up", "1+2rho", "--seed", "-1"], "seed -1 is impossible"),
        (["send", "0", "1"], "no cluster is running"),
        (["route", "1+2rho", "0", "1,1"], "has 2 dimension"),
        (["route", "1000001+1000002rho", "0", "1"], "the limit is a diameter of 1,000,000"),
        (["trees", "1000+1001rho"], "2,000,000"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(shell, arguments, words):
    assert words in shell.refused(*arguments)
    assert list(shell.home.glob("*")) == []


def test_a_paper_family_is_announced_in_one_line(shell):
    for arguments in ["up", "1+2rho"], ["route", "1+2rho", "0", "1"], ["trees", "1+2rho"]:
        (line,) = shell.run(*arguments, "--trees", "paper-ist", "--json").stderr.splitlines()
        assert "not pairwise independent" in line
