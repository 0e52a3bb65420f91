"""A live node writes each shaped frame in its time, though nothing else wakes it. The tests move its clock on."""

import pytest
import trio
import trio.testing

from ejnode.driver.node import NodeObserver
from ejnode.driver.tcp.node import TcpDriver
from ejnode.protocol.core import Core
from ejnode.protocol.delivery_modes import OutgoingMessage
from ejnode.protocol.events import Delivery
from ejnode.protocol.link_shaping import Shape
from ejnode.protocol.send_options import SendOptions
from ejnode.protocol.tree_cache import shared_tree_cache

PATIENT = SendOptions("single", timeout=3600, flow=1)
DELAY = 60


class Neighbours(NodeObserver):
    """Two live nodes. Link 0 leads from the source to the destination."""

    def __init__(self, nursery):
        tree_cache, driver = shared_tree_cache("1+2rho", "ist"), TcpDriver("127.0.0.1", bytes(32), False, nursery)
        self.ends_up, self.arrived = trio.Semaphore(0), trio.open_memory_channel(9)
        self.source = driver.start(Core(tree_cache, 0), self)
        self.destination = driver.start(Core(tree_cache, tree_cache.network.neighbours(0)[0]), self)

    def linked(self, node, link, up):
        if up:
            self.ends_up.release()

    def happened(self, node, event):
        if isinstance(event, Delivery):
            self.arrived[0].send_nowait(event.mark)

    async def link(self):
        self.source.set_peer(0, self.destination.endpoint)
        with trio.fail_after(10):
            await self.ends_up.acquire()
            await self.ends_up.acquire()

    async def send(self, mark):
        message = OutgoingMessage(self.destination.core.me, b"", PATIENT, lambda message: None, mark)
        self.source.submit(message, trio.current_time())
        await trio.testing.wait_all_tasks_blocked()
        assert self.source.held_frames == 1

    async def next_mark(self):
        with trio.fail_after(10):
            return await self.arrived[1].receive()


@pytest.fixture
async def pair(nursery, mock_clock):
    mock_clock.rate = 1
    await (pair := Neighbours(nursery)).link()
    return pair


async def test_a_queued_frame_leaves_once_when_its_link_is_healed(pair, mock_clock):
    pair.source.shape({0: Shape(rate=0.5)})
    await pair.send(1)
    pair.source.shape({})
    assert await pair.next_mark() == 1
    mock_clock.jump(500)
    await trio.testing.wait_all_tasks_blocked()
    assert pair.source.held_frames == 0


@pytest.mark.parametrize("frozen", [False, True])
async def test_a_frame_is_written_when_it_is_due_and_no_sooner(pair, mock_clock, frozen):
    pair.source.shape({0: Shape(delay=DELAY)})
    await pair.send(1)
    if frozen:
        pair.source.freeze()
    mock_clock.jump(DELAY / 2)
    await trio.testing.wait_all_tasks_blocked()
    assert pair.source.held_frames == 1
    mock_clock.jump(DELAY / 2)
    assert await pair.next_mark() == 1


async def test_a_frame_in_flight_never_takes_the_links_next_connection(pair, mock_clock):
    pair.source.shape({0: Shape(delay=DELAY)})
    await pair.send(1)
    pair.source.cut([0])
    pair.source.cut([])
    await pair.link()
    await pair.send(2)
    mock_clock.jump(DELAY)
    assert await pair.next_mark() == 2
    assert pair.source.held_frames == 0
