import os
import shutil
import signal
import subprocess
import sys
import types

import pytest
import trio

from dask_cluster import open_dask
from ejnode.driver.tcp.connector import Connector
from ejnode.maths.network import Network
from ejnode.protocol import handshake
from launcher import EmulatorError, InputError, open_cluster, simulate
from launcher.cluster import reconciler
from launcher.cluster.capacity_checks import count_workers
from launcher.cluster.dask import DaskConnection
from launcher.cluster.regions import split
from launcher.processes.machine import Capacity
from launcher.workers.node_host import NodeHost
from shell import EJNET, await_exit, is_gone


@pytest.mark.parametrize("count", [2, 3, 4, 7, 16])
def test_regions_are_even_and_few_links_cross(count):
    network = Network("18+19rho")
    regions = split(network, count)
    assert sorted(node for region in regions for node in region) == list(range(network.size))
    assert max(map(len, regions)) - min(map(len, regions)) <= 1
    owner = {node: index for index, region in enumerate(regions) for node in region}
    crossing = sum(owner[node] != owner[other] for node in owner for other in network.neighbours(node)) // 2
    # Regions that were perfect hexagons, which cannot tile this torus, would have about 6k*sqrt(count).
    assert crossing < 1.25 * 6 * 18.5 * count**0.5


@pytest.mark.parametrize(
    ("alpha", "room", "asked", "outcome"),
    [
        ("9+10rho", Capacity(20_000, 28_000, 8 << 30, True), None, 1),
        ("9+10rho", Capacity(1024, 28_000, 8 << 30, True), None, 3),
        ("9+10rho", Capacity(1024, 28_000, 8 << 30, True), 2, "2,168 file descriptors.*1,024.*--workers 3"),
        ("57+58rho", Capacity(256, 28_000, 8 << 30, True), None, "79,352 file descriptors.*ulimit"),
        ("57+58rho", Capacity(20_000, 16_384, 8 << 30, False), None, "39,676 TCP ports"),
        ("57+58rho", Capacity(20_000, 28_000, 1 << 28, True), None, "MiB of memory.*256 MiB are free"),
        ("100+101rho", Capacity(1 << 20, 28_000, 8 << 30, True, True), None, 3),
        ("100+101rho", Capacity(1 << 20, 28_000, 8 << 30, True, True), 2, "a worker has 12,976: use --workers 3"),
        ("100+101rho", Capacity(1 << 20, 28_000, 8 << 30, True), None, "30,301 TCP ports, and there are 12,976"),
        ("1+2rho", Capacity(20_000, 28_000, 8 << 30, True), 8, "from 1 to 7"),
    ],
)
def test_the_budget(alpha, room, asked, outcome):
    if isinstance(outcome, int):
        assert count_workers(Network(alpha), room, asked) == outcome
    else:
        with pytest.raises(InputError, match=outcome):
            count_workers(Network(alpha), room, asked)


async def test_handshakes_are_bounded_and_each_worker_has_an_address(monkeypatch):
    under_way, most = set(), []
    begin, succeed = Connector._begin, Connector._succeed

    def note_begin(self, sock, exchange, link, *rest):
        under_way.update([sock] * (link is not None))
        most.append(len(under_way))
        begin(self, sock, exchange, link, *rest)

    monkeypatch.setattr(Connector, "_begin", note_begin)
    monkeypatch.setattr(
        Connector, "_succeed", lambda self, sock, *rest: (under_way.discard(sock), succeed(self, sock, *rest))
    )
    monkeypatch.setattr(reconciler, "_AT_ONCE", 100)
    async with open_cluster("9+10rho"):
        assert (len(most), max(most)) == (2 * 813, 100)
    async with open_cluster("1+2rho", workers=2) as net:
        hosts = {host for host, _ in (await net.endpoints()).values()}
        assert hosts == ({"127.0.1.1", "127.0.2.1"} if sys.platform == "linux" else {"127.0.0.1"})


@pytest.mark.parametrize("each", [0.001, 0.03, 0.12])
def test_handshakes_are_paced_by_how_long_they_take(monkeypatch, each):
    batches = []

    async def slowly(self, ends):
        batches.append(len(ends) * each * (3 if len(batches) > 5 else 1))  # the machine grows busier
        await trio.sleep(batches[-1])

    async def main():
        async with open_cluster("18+19rho"):
            pass

    monkeypatch.setattr(NodeHost, "await_links", slowly)
    monkeypatch.setattr(reconciler, "_FIRST_AT_ONCE", reconciler._FIRST_ENCRYPTED)
    simulate(main)
    assert max(batches) < handshake.TIMEOUT and sum(batches) / len(batches) > handshake.TIMEOUT / 20


def test_a_change_fails_on_lack_of_progress_and_not_on_a_fixed_time(monkeypatch):
    async def main(pause):
        async def slowly(self, ends):
            await trio.sleep(pause)

        monkeypatch.setattr(NodeHost, "await_links", slowly)
        async with open_cluster("18+19rho"):
            return trio.current_time()

    monkeypatch.setattr(reconciler, "_AT_ONCE", 768)
    assert simulate(main, 0.9 * reconciler.STALL) > 3 * reconciler.STALL
    with pytest.raises(EmulatorError, match="no further link has changed"):
        simulate(main, 1.1 * reconciler.STALL)


def test_workers_are_spread_over_hosts():
    dask = object.__new__(DaskConnection)
    dask._client = types.SimpleNamespace(nthreads=lambda: ["tcp://a:1", "tcp://a:2", "tcp://a:3", "tcp://b:1"])
    assert dask._workers() == ["tcp://a:1", "tcp://b:1", "tcp://a:2", "tcp://a:3"]


def test_a_scheduler_without_ejnet_is_named_at_once(shell, tmp_path):
    (tmp_path / "bare/launcher").mkdir(parents=True)
    (tmp_path / "bare/launcher/__init__.py").write_text("raise ModuleNotFoundError('No module named launcher')")
    with open_dask(tmp_path, [("127.0.0.1", [])], scheduler=["env", f"PYTHONPATH={tmp_path}/bare"]) as (address, _):
        (line,) = shell.run("up", "1+2rho", "--dask", address, code=3).stderr.splitlines()
    assert "installed on its scheduler" in line and "in 60 s" not in line


async def await_killed(net):
    while not (status := await net.status())["nodes"]["killed"] or not status["faults"]["killed"]:
        await trio.lowlevel.checkpoint()
    return status


@pytest.mark.parametrize("anywhere", ["three workers", "dask"], indirect=True)
async def test_the_others_route_on_when_a_worker_is_killed_and_revive_replaces_it(anywhere):
    async with open_cluster("4+5rho", **anywhere) as net:
        launcher, victim, *others = (await net.status())["pids"]
        assert launcher == os.getpid()
        os.kill(victim, signal.SIGKILL)
        status = await await_killed(net)
        dead = status["faults"]["killed"]
        assert status["nodes"]["killed"] == len(dead) == 61 // status["workers"]
        assert status["pids"] == [launcher, *others]
        with pytest.raises(InputError, match="is dead"):
            await net.send(dead[0], "0", b"")
        source = next(node for node in net.nodes if not {node, *net.neighbours(node)} & {*dead})
        assert (await net.send(source, net.neighbours(source)[0], b"")).delivered
        await net.revive()
        status = await net.status()
        assert (status["links"]["down"], len(status["pids"])) == (0, 2 + len(others))
        assert (await net.pingall("single")).failed == 0
    assert all(map(is_gone, [victim, *status["pids"][1:]]))


def parent_of(pid):
    return int(subprocess.check_output(["ps", "-o", "ppid=", "-p", str(pid)]))


async def test_workers_outlive_their_fork_server_and_a_new_one_revives_the_dead():
    async with open_cluster("2+3rho", workers=2) as net:
        _, victim, other = (await net.status())["pids"]
        first = parent_of(victim)
        for pid in first, victim:
            os.kill(pid, signal.SIGKILL)
            await trio.to_thread.run_sync(await_exit, pid)
        await await_killed(net)
        await net.revive()
        status = await net.status()
        assert status["links"]["down"] == 0 and other in status["pids"]
        second = parent_of(status["pids"][1])
    assert all(map(is_gone, [second, *status["pids"][1:]]))


def test_nodes_die_with_their_dask_worker_and_come_back_on_another(shell, tmp_path):
    with open_dask(tmp_path, [("127.0.0.1", [])] * 2) as (address, workers):
        pids = shell.json("up", "2+3rho", "--dask", address)["pids"]
        (doomed,) = (pid for pid in pids[1:] if parent_of(parent_of(pid)) == workers[0].pid)
        workers[0].kill()
        await_exit(doomed)
        assert shell.json("status")["nodes"]["killed"] in (9, 10)
        shell.run("revive")
        assert shell.json("pingall")["delivered"] == 19 * 18
        pids = shell.json("status")["pids"]
    for pid in pids[1:]:  # the whole of Dask has gone
        await_exit(pid)
    assert "Dask" in shell.run("revive", code=3).stderr
    assert shell.json("status")["nodes"]["killed"] == 19
    shell.run("down")


@pytest.fixture
def two_hosts():
    """Two network namespaces joined by a veth pair, as (address, command prefix)."""
    names = [f"ejnet-{os.getpid()}-{side}" for side in "ab"]
    if not shutil.which("ip"):
        pytest.skip("network namespaces need the ip command")
    try:
        for name in names:
            if (made := subprocess.run(["ip", "netns", "add", name], capture_output=True, check=False)).returncode:
                pytest.skip(f"no privilege to make a network namespace: {made.stderr.decode().strip()}")
        commands = [f"-n {names[0]} link add wire type veth peer name wire netns {names[1]}"]
        for number, name in enumerate(names, 1):
            commands += [
                f"-n {name} {rest}"
                for rest in (f"address add 10.77.0.{number}/24 dev wire", "link set wire up", "link set lo up")
            ]
        for command in commands:
            subprocess.run(["ip", *command.split()], check=True)
        yield [(f"10.77.0.{number}", ["ip", "netns", "exec", name]) for number, name in enumerate(names, 1)]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True, check=False)


def test_dask_workers_on_two_hosts(shell, tmp_path, two_hosts):
    shell.command = [*two_hosts[0][1], EJNET]
    with open_dask(tmp_path, two_hosts) as (address, _):
        assert shell.json("up", "4+5rho", "--dask", address)["encrypted"]
        hosts = {node: host for node, (host, _) in shell.json("status", "--endpoints")["endpoints"].items()}
        assert set(hosts.values()) == {"10.77.0.1", "10.77.0.2"}
        shell.run("kill", "1", "rho", "-1")
        far = next(node for node in ["4", "-4", "4rho", "-4rho", "4-4rho", "-4+4rho"] if hosts[node] != hosts["0"])
        assert shell.json("send", "0", far, "across", "--mode", "secure")["delivered"]
        assert shell.run("recv", far).stdout == "across"
        assert shell.json("pingall")["failed"] == 0
        shell.run("down")
