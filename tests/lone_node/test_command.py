import contextlib
import json
import socket

import pytest

ADDRESSES = ["0", "1", "rho", "-1+rho", "-1", "-rho", "1-rho"]
SECRET = "5be1c07d93a4f2688e0b17dc4a39f5e2"


@pytest.fixture
def ports():
    """Reserved but not listening, so that no other test can take a port while its node is down."""
    with contextlib.ExitStack() as stack:
        reserved = {address: stack.enter_context(socket.socket()) for address in ADDRESSES}
        for sock in reserved.values():
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            sock.bind(("127.0.0.1", 0))
        yield {address: sock.getsockname()[1] for address, sock in reserved.items()}


def start(shell, ports, address, *more, alpha="1+2rho", secret="key"):
    peers = [word for peer, port in ports.items() for word in ("--peer", f"{peer}=127.0.0.1:{port}")]
    return shell.start(
        "node", alpha, address, "--listen", ports[address], "--secret-file", secret, "--json", *peers, *more
    )


def await_event(node, **wanted):
    for line in node.stdout:
        if wanted.items() <= (event := json.loads(line)).items():
            return event
    raise AssertionError(node.stderr.read())


def tell(node, line):
    print(line, file=node.stdin, flush=True)


def test_seven_nodes_form_a_network_and_one_rejoins(shell, ports):
    (shell.folder / "key").write_text(SECRET)
    (shell.folder / "from-windows").write_bytes(f"{SECRET}\r\n".encode("utf-16"))
    nodes = {address: start(shell, ports, address) for address in ADDRESSES}
    for node in nodes.values():
        for _ in range(6):
            await_event(node, event="link", up=True)
    for life in "first", "second":
        tell(nodes["1"], f"-rho {life} life")
        assert await_event(nodes["-rho"], event="message")["payload"] == f"{life} life"
        assert await_event(nodes["1"], event="receipt")["delivered"]
        tell(nodes["0"], "1 and back")
        assert await_event(nodes["1"], event="message")["source"] == "0"
        if life == "first":
            nodes["1"].kill()
            nodes["1"].wait()
            await_event(nodes["0"], event="link", neighbour="1", up=False)
            nodes["1"] = start(shell, ports, "1", secret="from-windows")
            for _ in range(6):
                await_event(nodes["1"], event="link", up=True)
    nodes["0"].terminate()
    assert (nodes["0"].wait(), nodes["0"].stderr.read()) == (0, "")


@pytest.mark.parametrize(
    ("difference", "words"),
    [({"secret": "other"}, "the secrets differ"), ({"alpha": "2+3rho"}, "the alphas differ")],
)
def test_nodes_that_do_not_belong_together_say_why(shell, ports, difference, words):
    (shell.folder / "key").write_text(SECRET)
    (shell.folder / "other").write_text(SECRET.upper())
    start(shell, {"1": ports["1"]}, "1", **difference)
    assert f"no link to 1: {words}" in start(shell, ports, "0").stderr.readline()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--secret-file", "none"], "cannot read the secret file"),
        (["--secret-file", "short"], "make one with"),
        (["--secret-file", "key", "--peer", "7001"], "write it like rho="),
        (["--secret-file", "key", "--peer", "2=7001"], "the neighbours of 0 are"),
        (["--secret-file", "key", "--listen", "99999"], "cannot read the endpoint"),
    ],
)
def test_bad_settings_get_one_line(shell, arguments, words):
    (shell.folder / "key").write_text(SECRET)
    (shell.folder / "short").write_text("x")
    assert words in shell.refused("node", "2+3rho", "0", *arguments)


def test_lone_nodes_route_with_a_users_router(shell, ports):
    (shell.folder / "key").write_text(SECRET)
    (shell.folder / "ring.py").write_text("def route(node, packet):\n    return node.neighbours[0]")
    nodes = {a: start(shell, ports, a, "--router", "ring=ring.py", "--mode", "ring") for a in ADDRESSES}
    for node in nodes.values():
        for _ in range(6):
            await_event(node, event="link", up=True)
    tell(nodes["0"], "-1 the long way")
    assert await_event(nodes["-1"], event="message").items() >= {"hops": 6, "routed": True}.items()
    assert await_event(nodes["0"], event="receipt")["delivered"]
