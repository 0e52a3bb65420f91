"""Real clients and servers through a live cluster."""

import contextlib
import functools
import os
import signal
import socket
import struct

import pytest
import trio

from ejnode.protocol.send_options import MODES
from ejnode.tasks.nurseries import gather
from launcher import InputError, open_cluster, simulate
from launcher.tunnel import listener, socket_relay, stream
from web_server import BODY, fetch, open_web_server

ENDS = "0", "2-3rho"
ON_THE_WAY = ["1-2rho", "2-2rho", "2rho", "-2+2rho", "-1"]
"""One on each of five paths, the shortest first."""


@pytest.fixture
def web():
    with open_web_server() as port:
        yield port


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(stream, "STALLED_AFTER", 0.05)


async def await_status(net, wanted):
    while not wanted(tunnel := (await net.status())["tunnels"][0]):
        await trio.sleep(0.01)
    return tunnel


async def await_stall(net, words):
    await await_status(net, lambda tunnel: words in (tunnel["stalled"] or ""))


async def heal_once_stalled(net, words):
    await await_stall(net, words)
    await net.heal()


async def download(tunnel, *steps):
    """The steps are a fault and its remedy, as `fetch` takes them."""
    blocking = (functools.partial(trio.from_thread.run, step) for step in steps)
    return await trio.to_thread.run_sync(fetch, tunnel.port, *blocking, abandon_on_cancel=True)


@pytest.mark.parametrize("mode", MODES)
async def test_megabytes_come_whole_through_every_fault(web, mode):
    async def survivable():
        await net.kill(ON_THE_WAY[: {"single": 0, "secure": 2, "greedy": 0}.get(mode, 5)])
        await net.corrupt(ON_THE_WAY[2:3] if mode == "secure" else [])

    async with open_cluster("4+5rho", seed=1) as net, net.tunnel(*ENDS, web, mode=mode) as tunnel:
        faults = [
            [survivable],
            [functools.partial(net.shape, all=True, loss="5%")],
            [lambda: net.kill(ENDS[1]), lambda: heal_once_stalled(net, "node 2-3rho is dead")],
            [lambda: net.freeze(ENDS[0]), lambda: heal_once_stalled(net, "node 0 is frozen")],
            [lambda: net.partition("0", "1"), lambda: heal_once_stalled(net, "block the way")],
        ]
        for steps in faults:
            assert await download(tunnel, *steps) == BODY
            await net.heal()
        status = await await_status(net, lambda tunnel: not tunnel["connections"])
        assert status["stalled"] is None and 0 < status["received"] - len(faults) * len(BODY) < 1000


@pytest.mark.parametrize("mode", ["failover", "redundant", "secure"])
async def test_it_gets_past_frozen_nodes_and_failover_stops_trying_them(web, mode):
    async with open_cluster("4+5rho") as net, net.tunnel(*ENDS, web, mode=mode) as tunnel:
        await net.kill(ON_THE_WAY[1])
        await net.freeze(ON_THE_WAY[0])
        into_frozen = []
        for _ in range(2):
            assert await download(tunnel) == BODY
            into_frozen.append((await net.load())[ENDS[1]][net.neighbours(ENDS[1]).index(ON_THE_WAY[0])])
        assert into_frozen[0] and (mode != "failover" or into_frozen[1] == into_frozen[0] < 45)  # no full queue either


async def test_a_user_s_router_is_a_mode_too_also_over_links_that_repeat_and_reorder(web):
    def route(node, packet):
        asked.add(node.address)
        return min(node.up, key=lambda other: (node.distance(other, packet.destination), node.random.random()))

    asked = set()
    async with open_cluster("4+5rho", routers={"mine": route}) as net, net.tunnel(*ENDS, web, mode="mine") as tunnel:
        await net.shape(all=True, delay="2ms", jitter="2ms", duplicate="10%", reorder=True)
        assert await download(tunnel) == BODY and asked > set(ENDS)


async def test_a_liar_or_a_frozen_node_stalls_it_and_a_tap_reads_all_but_secure(web):
    async with open_cluster("4+5rho") as net:
        await net.send(*ENDS, "mine")
        for mode in "single", "secure":
            await net.revive()
            await net.tap(net.neighbours("0"))
            async with net.tunnel(*ENDS, web, mode=mode) as tunnel:
                assert await download(tunnel) == BODY
            seen = [frame.payload for frame in await net.captured()]
            assert sum(map(len, seen)) > len(BODY)
            assert any(b"Accept-Encoding" in payload for payload in seen) == (mode == "single")
            assert any(b"attack at dawn" in payload for payload in seen) == (mode == "single")

        async with net.tunnel(*ENDS, web) as tunnel:
            for verb, words in (net.corrupt, "a corrupt node"), (net.freeze, "may be frozen"):
                fault = functools.partial(verb, net.neighbours("0"))
                assert await download(tunnel, fault, functools.partial(heal_once_stalled, net, words)) == BODY
        assert [[m.start for m in (await net.inbox(node)).messages] for node in ENDS] == [[], [b"mine"]]


async def test_it_works_wherever_the_nodes_run(web, anywhere):
    async def lose_workers():
        for pid in (await net.status())["pids"][1:]:
            os.kill(pid, signal.SIGKILL)
        while (await net.status())["nodes"]["up"]:
            await trio.sleep(0.01)
        await net.revive()

    async with open_cluster("2+3rho", **anywhere) as net, net.tunnel("0", "2", f"localhost:{web}") as tunnel:
        assert await gather(download, [tunnel] * 3) == [BODY] * 3
        if anywhere.get("workers") == 3:
            assert await download(tunnel, lose_workers) == BODY


@contextlib.asynccontextmanager
async def open_sockets():
    """A cluster, and a function that gives a new client and its server's end."""
    (server,) = await trio.open_tcp_listeners(0, host="127.0.0.1")
    async with contextlib.AsyncExitStack() as stack:
        await stack.enter_async_context(server)
        net = await stack.enter_async_context(open_cluster("1+2rho"))
        tunnel = await stack.enter_async_context(net.tunnel("0", "1", server.socket.getsockname()))

        async def connect(accept=True):
            client = await stack.enter_async_context(await trio.open_tcp_stream("127.0.0.1", tunnel.port))
            return (client, await stack.enter_async_context(await server.accept())) if accept else client

        yield net, connect


async def read_all(sock):
    return b"".join([data async for data in sock])


async def reset(sock):
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    await sock.aclose()


async def fill(sock):
    """How many bytes it takes before it blocks."""
    taken = 0
    while taken < 200_000_000:
        with trio.move_on_after(0.3) as blocked:
            taken += await sock.socket.send(bytes(1 << 20))
        if blocked.cancelled_caught:
            break
    return taken


@pytest.mark.parametrize("order", [1, -1], ids=["client", "server"])
async def test_a_half_close_a_reset_and_back_pressure_pass_through_from(order, monkeypatch):
    for module in stream, socket_relay:
        monkeypatch.setattr(module, "RESET_GRACE", 0.3)
    async with open_sockets() as (net, connect):
        one, other = (await connect())[::order]
        await one.send_all(b"question")
        await one.send_eof()
        assert await read_all(other) == b"question"
        await other.send_all(b"answer")
        await other.aclose()
        assert await read_all(one) == b"answer"

        one, other = (await connect())[::order]
        await one.send_all(b"sorry")
        await reset(one)
        assert await other.receive_some() == b"sorry"
        with pytest.raises(trio.BrokenResourceError):
            await other.receive_some()

        one, other = (await connect())[::order]
        taken = await fill(one)
        assert taken < 40_000_000  # most of it in the system's buffers, for four sockets
        await one.aclose()
        assert await read_all(other) == bytes(taken)
        await other.aclose()

        # It is a write that meets this reset, and the read after it finds what looks like an orderly end.
        one, other = (await connect())[::order]
        await gather(fill, [one, other])
        await reset(one)
        with pytest.raises(trio.BrokenResourceError):
            await read_all(other)

        one, other = (await connect())[::order]
        await gather(fill, [one, other])
        await reset(one)
        with pytest.raises(trio.BrokenResourceError):  # although it never reads
            await other.send_all(bytes(50_000_000))
        await await_status(net, lambda tunnel: not tunnel["connections"])


async def test_only_so_many_connections_wait_for_a_path_and_the_rest_are_not_lost(web, monkeypatch):
    monkeypatch.setattr(listener, "MAX_OPENING", 2)

    async def mend():
        await await_stall(net, "block the way")
        assert (await await_status(net, lambda tunnel: tunnel["connections"] >= 2))["connections"] == 2
        await net.heal()

    async with open_cluster("1+2rho") as net, net.tunnel("0", "1", web) as tunnel, trio.open_nursery() as nursery:
        await net.partition("0")
        nursery.start_soon(mend)
        assert await gather(download, [tunnel] * 5) == [BODY] * 5


async def test_a_cluster_that_goes_down_resets_its_connections_and_says_so(capsys):
    async with open_sockets() as (net, connect):
        sockets = await connect()
        await net.down()
        for sock in sockets:
            with pytest.raises(trio.BrokenResourceError):
                await sock.receive_some()
        with pytest.raises(OSError):
            await connect()
        with pytest.raises(InputError, match="the cluster is down"):
            await net.tunnel("0", "1", 80).__aenter__()
    assert capsys.readouterr().err.count("the cluster has gone down") == 1


def test_it_is_refused_in_virtual_time():
    async def main():
        async with open_cluster("1+2rho") as net, net.tunnel("0", "1", 8000):
            pass

    with pytest.raises(InputError, match="virtual time"):
        simulate(main)
