"""`ejnet tunnel`, and a handle's."""

import json
import os
import signal
import socket

import pytest

import launcher
from shell import until
from web_server import BODY, fetch, open_web_server


@pytest.fixture
def net(shell, monkeypatch):
    monkeypatch.setenv("EJNET_HOME", str(shell.home))
    return launcher.up("2+3rho")


def test_it_carries_shows_in_status_and_ends_with_its_command(shell, net):
    with open_web_server() as web:
        process = shell.start("tunnel", "0", "-2", "--to", web, "--json")
        opened = json.loads(process.stdout.readline())
        port = opened.pop("port")
        assert opened == {"source": "0", "destination": "-2", "to": f"127.0.0.1:{web}", "mode": "failover"}
        assert fetch(port) == BODY
        with socket.socket() as other:  # it has left the port free at every other address
            other.bind(("127.0.0.2", port))
        assert "choose another" in shell.refused("tunnel", "0", "1", "--to", web, "--port", port)
        net.kill("-2")
        with socket.create_connection(("127.0.0.1", port)) as client:
            until(lambda: net.status()["tunnels"][0]["stalled"])
            (row,) = (line for line in shell.run("status").stdout.splitlines() if line.startswith("tunnel"))
            assert f"port {port} > node 0 > node -2 > 127.0.0.1:{web}, failover: 1 open" in row
            assert row.endswith("stalled: node -2 is dead")
            process.send_signal(signal.SIGINT)
            assert (process.wait(), process.stdout.read(), process.stderr.read()) == (0, "", "")
            with pytest.raises(ConnectionResetError):
                client.recv(1)
        assert net.status()["tunnels"] == []
        with net.tunnel("0", "1", ("127.0.0.1", web), mode="secure", port=port) as tunnel:
            assert tunnel.port == port and fetch(port) == BODY
        with pytest.raises(ConnectionRefusedError):
            fetch(port)


def test_a_server_that_refuses_and_a_cluster_that_goes_down_get_one_line_each(shell, net):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        process = shell.start("tunnel", "0", "1", "--to", f"127.0.0.1:{deaf.getsockname()[1]}", "--json")
        port = json.loads(process.stdout.readline())["port"]
        for _ in range(3):
            with pytest.raises(ConnectionError):
                fetch(port)
        net.down()
        refused, gone = process.stderr.read().splitlines()
    assert "cannot reach the server" in refused and "Connection refused" in refused
    assert (process.wait(), gone) == (3, f"ejnet: the cluster has gone down, and closed the tunnel on port {port}")


def test_a_launcher_that_is_killed_cuts_no_stream_short_in_silence(net, capsys):
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        net.tunnel("0", "1", listener.getsockname()[1]) as tunnel,
        socket.create_connection(("127.0.0.1", tunnel.port)) as client,
        listener.accept()[0] as server,
    ):
        client.sendall(b"?")
        assert server.recv(1) == b"?"
        os.kill(net.status()["pids"][0], signal.SIGKILL)
        for sock in client, server:
            with pytest.raises(ConnectionResetError):
                sock.recv(1)
        until(lambda: "the cluster has gone down" in capsys.readouterr().err)


def test_bad_input_is_named(net):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        free = taken.getsockname()[1]
    mistakes = {
        "did you mean 'secure'": {"mode": "secur"},
        "there is no port": {"port": 70_000},
        "write it like": {"to": "localhost"},
        "only its host and port": {"to": "http://127.0.0.1:8000"},
        "port 0": {"to": 0},
        "cannot find the host": {"to": "a..b:80"},
        "wrong type": {"to": ("127.0.0.1", "80", 1)},
        "its own port": {"to": f"localhost:{free}", "port": free},
        "nowhere": {"source": "nowhere"},
    }
    for words, mistake in mistakes.items():
        with pytest.raises(launcher.InputError, match=words):
            net.tunnel(**{"source": "0", "destination": "1", "to": 8000} | mistake).__enter__()
    assert net.status()["tunnels"] == []
