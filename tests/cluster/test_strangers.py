import contextlib
import random

import pytest
import trio

from ejnode.driver.tcp import poller
from ejnode.protocol import handshake
from launcher import open_cluster

GARBAGE = [b"GET / HTTP/1.1\r\n\r\n", b"\xc6\xff\xff\xff\xff", b"\xc4\x03abc", random.Random(7).randbytes(5000)]


async def is_closed_without_a_word(stream):
    with contextlib.suppress(trio.BrokenResourceError):
        return await stream.receive_some() == b""
    return True


async def test_a_strangers_bytes_close_that_connection_and_disturb_nothing(anywhere):
    async with open_cluster("1+2rho", **anywhere) as net:
        for endpoint in (await net.endpoints()).values():
            assert endpoint[0].startswith("127.0.")
            for garbage in GARBAGE:
                async with await trio.open_tcp_stream(*endpoint) as stream:
                    await stream.send_all(garbage)
                    assert await is_closed_without_a_word(stream)
        assert (await net.status())["links"] == {"up": 21, "down": 0}
        assert (await net.pingall("single")).failed == 0


async def test_hundreds_of_silent_connections_stop_nothing_and_time_out(monkeypatch):
    monkeypatch.setattr(handshake, "TIMEOUT", 1.0)
    async with open_cluster("2+3rho") as net, contextlib.AsyncExitStack() as stack:
        endpoint = (await net.endpoints())["1"]
        silent = [await stack.enter_async_context(await trio.open_tcp_stream(*endpoint)) for _ in range(400)]
        assert (await net.send("0", "2", b"", "single", trace=True)).paths[0].nodes == ["0", "1", "2"]
        await net.kill("0")
        await net.revive("0")  # which has to dial through the crowd
        assert (await net.status())["links"]["down"] == 0
        for stream in silent:
            assert await is_closed_without_a_word(stream)


@pytest.mark.parametrize("size", [10, 3_000_000])
async def test_the_selector_for_platforms_without_epoll(monkeypatch, size):
    monkeypatch.setattr(poller, "open_selector", poller.PortableSelector)
    async with open_cluster("2+3rho") as net:
        await net.kill("1")
        await net.revive("1")
        assert (await net.send("0", "2", bytes(size))).delivered
        assert (await net.receive("2")).payload == bytes(size)
