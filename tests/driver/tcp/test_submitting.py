"""A busy live node starts its messages in its next turn. Until then they count as its own all the same."""

import pytest
import trio
import trio.testing

from ejnode.driver.node import NodeObserver
from ejnode.driver.tcp.node import TcpDriver
from ejnode.programs.interface import Life, ProgramNode, ProgramObserver
from ejnode.programs.running import RunningProgram
from ejnode.programs.store import Disk
from ejnode.protocol.core import Core
from ejnode.protocol.delivery_modes import OutgoingMessage
from ejnode.protocol.limits import CHUNK
from ejnode.protocol.program_values import NO_PARAMS
from ejnode.protocol.send_options import SendOptions
from ejnode.protocol.tree_cache import shared_tree_cache

SINGLE = SendOptions("single")


@pytest.fixture
async def node(nursery):
    core = Core(shared_tree_cache("1+2rho", "ist"), 0)
    return TcpDriver("127.0.0.1", bytes(32), False, nursery).start(core, NodeObserver())


@pytest.mark.parametrize(("fault", "reason"), [("stop", "source killed"), ("freeze", "source frozen")])
async def test_a_fault_ends_them_at_once_and_in_order(node, fault, reason):
    ended = []
    for mark in range(3):
        node.submit(OutgoingMessage(0, b"", SINGLE, ended.append, mark), trio.current_time())
    assert node.is_sending
    getattr(node, fault)()
    assert [(one.mark, one.reason) for one in ended] == [(mark, reason) for mark in range(3)]
    assert not node.is_sending


async def test_one_can_be_cancelled(node):
    ended = []
    node.freeze()  # so that its task starts nothing
    await trio.testing.wait_all_tasks_blocked()
    node.frozen, node.woken = False, True
    with trio.move_on_after(0):
        await node.send(0, b"", SINGLE, ended=ended.append)
    node.stop()
    assert [one.reason for one in ended] == ["cancelled"]


async def test_a_long_one_tells_of_its_progress(node):
    told = []
    node.submit(OutgoingMessage(0, b"", SINGLE, lambda message: None), trio.current_time())
    await node.send(1, bytes(2 * CHUNK + 1), SINGLE, progress=lambda *chunks: told.append(chunks))
    assert told == [(0, 3)]


async def test_a_program_that_waits_for_one_is_working(node, nursery):
    async def main(view):
        node.woken = True  # so that its task starts nothing
        await view.send("1", b"")

    view = ProgramNode(node, Life(0, 0, NO_PARAMS, Disk()), ProgramObserver())
    program = RunningProgram(main, node, view, print)
    await trio.testing.wait_all_tasks_blocked()
    nursery.start_soon(program.run)
    await trio.testing.wait_all_tasks_blocked()
    assert node.is_sending and program.is_working()


async def test_one_given_in_a_turn_with_many_links_ready_starts_unprompted_and_then_all_sleep(nursery):
    tree_cache, ended, links_up = shared_tree_cache("1+2rho", "ist"), trio.Event(), trio.Semaphore(0)

    class Observer(NodeObserver):
        def linked(self, node, link, up):
            links_up.release()

        def happened(self, node, event):
            if event.mark == 6:
                nodes[0].submit(OutgoingMessage(0, b"", SINGLE, lambda message: ended.set()), trio.current_time())

    driver = TcpDriver("127.0.0.1", bytes(32), False, nursery)
    nodes = [driver.start(Core(tree_cache, me), Observer()) for me in range(7)]
    for me, one in enumerate(nodes):
        for link, other in enumerate(tree_cache.network.neighbours(me)):
            one.set_peer(link, nodes[other].endpoint)
    with trio.fail_after(10):
        for _ in range(7 * 6):
            await links_up.acquire()
        await trio.testing.wait_all_tasks_blocked()
        for me in range(1, 7):  # each writes at once, so node 0 finds six links ready
            measured = SendOptions("single", flow=1)
            nodes[me].submit(OutgoingMessage(0, b"", measured, lambda message: None, me), trio.current_time())
        await ended.wait()
        await trio.testing.wait_all_tasks_blocked()
    assert not any(one.is_sending for one in nodes)
