"""`ejnet watch` as a command and as a server."""

import http.client
import json
import shutil
import signal
import socket
import subprocess
import sys
import threading
import types
from unittest import mock
from urllib.parse import urlsplit

import pytest

from launcher import InputError
from launcher.views.live_map import sampler
from launcher.views.live_map.access import Access
from launcher.views.live_map.jobs import Jobs
from shell import until

KILL = json.dumps({"action": "nodefault", "verb": "kill", "node": "1"})


def request(url, path="/", body=None, key=True, **headers):
    parts = urlsplit(url)
    query = parts.query if key is True else key
    connection = http.client.HTTPConnection(parts.netloc)
    try:
        connection.request("GET" if body is None else "POST", f"{path}?{query}", body, headers)
        response = connection.getresponse()
        text = response.read().decode()
        return request(url, f"/job/{json.loads(text)['job']}") if text.startswith('{"job"') else (response.status, text)
    finally:
        connection.close()


def test_only_its_own_page_with_the_key_is_answered(watching):
    site = watching("1+2rho")
    host, key = urlsplit(site.url).netloc, urlsplit(site.url).query
    strangers = [
        {"key": ""},
        {"key": "key="},
        {"key": key[:-1]},
        {"key": "key=%C3%A9"},
        {"Host": "example.test"},
        {"Host": "127.0.0.1.example.test"},
        {"Host": "127.0.0.1:1@example.test"},
        {"Host": "example.test", "Origin": "http://example.test"},
        {"Origin": "http://example.test"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ]
    for stranger in strangers:
        for path, body in ("/", None), ("/state", None), ("/read/inbox", None), ("/nowhere", None), ("/act", KILL):
            status, text = request(site.url, path, body, **stranger)
            assert status == 403 and "ejnet watch" in text and key[4:] not in text, (stranger, path)
    assert site.net.status()["nodes"]["killed"] == 0
    assert request(site.url, "/act", KILL, Origin=f"http://{host}")[0] == 200
    assert site.net.status()["faults"]["killed"] == ["1"]
    assert host.startswith("127.0.0.1:")
    with socket.socket() as other:  # it has left the port free at every other address
        other.bind(("127.0.0.2", urlsplit(site.url).port))

    sending = {"action": "send", "source": "1", "destination": "0", "text": "", "mode": "single"}
    for body in (
        "",
        "{",
        "[" * 100_000,
        b"\xff",
        KILL.replace("kill", "down"),
        KILL.replace("1", "x"),
        json.dumps(sending),
    ):
        status, text = request(site.url, "/act", body)
        assert status == 400 and json.loads(text)["error"]
    site.process.send_signal(signal.SIGINT)
    assert (site.process.wait(), site.process.stdout.read(), site.process.stderr.read()) == (0, "", "")
    assert site.net.is_up()


@pytest.mark.parametrize(
    ("host", "origin", "fix"),
    [
        ("localhost:9000", "http://localhost:9000", None),
        ("[::1]:9000", None, None),
        ("HUB.example.test", "https://hub.example.test", None),
        ("hub.example.test", "https://hub.example.test:8443", None),
        ("127.0.0.1:8000", "https://hub.example.test", None),
        ("127.0.0.1:8000", "http://localhost:8888", None),
        ("127.0.0.1:8000", "http://localhost:8889", "`--allow-host localhost:8889`"),
        ("other.test:8000", None, "`--allow-host other.test`"),
        ("a.hub.example.test", None, "`--allow-host a.hub.example.test`"),
        ("hub.example.test", "https://other.test", "`--allow-host other.test`"),
        ("hub.example.test", "hub.example.test", "Open the address"),
        ("", None, "Open the address"),
    ],
)
def test_a_proxy_must_be_named_and_still_needs_the_key(host, origin, fix):
    access = Access("127.0.0.1", ["https://hub.example.test/user/ann/", "localhost:8888"])
    refusal = access.refusal(host, origin, access.key)
    assert fix in refusal if fix else refusal is None and "key is missing" in access.refusal(host, origin, "")


def test_it_serves_on_another_address_and_through_a_named_proxy(watching, shell):
    site = watching("1+2rho", "--host", "127.0.0.2", "--allow-host", "hub.example.test")
    assert urlsplit(site.url).hostname == "127.0.0.2"
    assert [request(site.url, Host=name)[0] for name in ("127.0.0.2", "hub.example.test", "x.test")] == [200, 200, 403]
    assert "give --host an address" in shell.refused("watch", "--host", "")
    assert "one name" in shell.refused("watch", "--allow-host", "*")
    site.process.terminate()
    assert site.process.stderr.read() == ""


def test_off_loopback_it_warns(shell):
    if not shutil.which("unshare") or subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        pytest.skip("needs a network namespace")
    script = (
        "import fcntl, socket, struct, urllib.request; from launcher.cli.live_map import take_port;"
        "fcntl.ioctl(socket.socket(), 0x8914, struct.pack('16sH22x', b'lo', 1));"  # brings loopback up
        "server = take_port('none', 8000, '0.0.0.0', None); server.start(); print(server.url);"
        "print(urllib.request.urlopen(server.url.replace('/?', '/state?')).read())"
    )
    shell.env["no_proxy"] = "*"
    said, warned = shell.start("-c", script, command=("unshare", "--net", sys.executable)).communicate()
    assert said.startswith("http://127.0.0.1:8000/?key=") and '"condition":"down"' in said
    assert warned.startswith("warning: the live map listens on 0.0.0.0") and warned.count("\n") == 1


def test_only_so_many_messages_may_wait_and_a_fault_always_gets_in():
    jobs, thawed = Jobs(), threading.Event()
    with mock.patch("launcher.views.live_map.jobs._MOMENT", 0):
        waiting = [jobs.start(lambda: {"thawed": thawed.wait()}, may_wait=True)["job"] for _ in range(32)]
    with pytest.raises(InputError, match="32 messages already wait"):
        jobs.start(dict, may_wait=True)
    jobs.start(thawed.set, may_wait=False)
    until(lambda: all(jobs.outcome(job) == {"thawed": True} for job in waiting))


def test_the_command_opens_a_browser_and_says_what_is_wrong(shell):
    assert "no cluster is running" in shell.refused("watch")
    assert "add --watch" in shell.refused("up", "1+2rho", "--port", 8000)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "choose another" in shell.refused("up", "1+2rho", "--watch", "--port", port)
    assert not list(shell.home.glob("*.cluster"))
    shell.run("up", "1+2rho")
    assert "there is no port" in shell.refused("watch", "--port", 70_000)
    opener = shell.folder / "browser"
    opener.write_text('#!/bin/sh\necho noise\necho "$1" > draft && mv draft opened\n')
    opener.chmod(0o755)
    shell.env["BROWSER"] = str(opener)
    process = shell.start("watch", "--json", "--port", port)
    url = json.loads(process.stdout.readline())["url"]
    assert urlsplit(url).port == port and "α = 1+2ρ" in request(url)[1]
    until((shell.folder / "opened").exists)
    assert (shell.folder / "opened").read_text() == f"{url}\n"
    process.terminate()
    assert (process.wait(), process.stdout.read()) == (0, "")


def test_in_the_foreground_one_signal_ends_both(watching):
    site = watching("1+2rho", "--foreground")
    assert json.loads(request(site.url, "/state")[1])["nodes"]["up"] == 7
    site.process.send_signal(signal.SIGINT)
    assert site.process.wait() == 0 and not site.net.is_up()


@pytest.mark.parametrize(("takes", "samples"), [(0.001, 7), (0.5, 3)])
def test_many_pages_share_each_sample_and_a_slow_cluster_is_asked_less(monkeypatch, takes, samples):
    clock, asked = [0.0], []

    def observe(self):
        asked.append(clock[0])
        clock[0] += takes

    monkeypatch.setattr(sampler, "time", types.SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(sampler.Sampler, "_observe", observe)
    source = sampler.Sampler("any")
    for _ in range(1000):
        source.sample()
        clock[0] += 0.001
    assert len(asked) == samples
