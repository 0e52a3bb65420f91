import pytest
import trio
import trio.testing

from launcher import InputError, ProgramError, open_cluster, simulate

ECHO = """
seen = []

async def main(node):
    node.log(node.alpha, len(node.neighbours), *sorted(name for name in dir(node) if not name.startswith("_")))
    async for message in node:
        seen.append(message.payload)
        if message.payload == b"fail":
            raise ZeroDivisionError("as asked")
        if message.payload == b"shout":
            node.log("reached", await node.broadcast(b"hush"))
        if message.payload != b"hush":
            node.log("seen", len(seen))
"""


@pytest.fixture
def echo(tmp_path):
    (tmp_path / "echo.py").write_text(ECHO)
    return f"{tmp_path / 'echo.py'}:main"


async def await_lines(net, node, count):
    while len(lines := [line.text for line in await net.logs() if line.node == node]) < count:
        await trio.lowlevel.checkpoint()
    return lines


async def test_a_program_sees_only_its_node_and_starts_afresh_on_revival(anywhere, echo):
    greeting = (
        "1+2rho 6 address alpha broadcast distance life log neighbours neighbours_of nodes now params post random "
        "record send store"
    )
    async with open_cluster("1+2rho", app=echo, **anywhere) as net:
        await net.send("0", "rho", b"another node's globals")
        await net.send("0", "1", b"a")
        await net.send("0", "1", b"shout")
        assert await await_lines(net, "1", 4) == [greeting, "seen 1", "reached 6", "seen 2"]
        await net.kill("1")
        await net.revive("1")
        await net.send("0", "1", b"b")
        assert (await await_lines(net, "1", 6))[4:] == [greeting, "seen 1"]


async def test_an_exception_ends_the_block_with_its_node_and_traceback(anywhere, echo):
    with pytest.raises(ProgramError, match=r"(?s)on node -rho:.*echo\.py\", line 9.*ZeroDivisionError: as asked"):
        async with open_cluster("1+2rho", app=echo, **anywhere) as net:
            await net.send("0", "-rho", b"fail")
            await trio.sleep_forever()


async def test_parameters_lives_stores_and_results_work_anywhere(anywhere, tmp_path):
    (tmp_path / "app.py").write_text(
        "async def main(node):\n    node.store[node.life] = node.random.random()\n"
        "    node.post(node.address, node.params)\n    return [(await anext(node)).value, dict(node.store)]"
    )

    async def main(where):
        async with open_cluster("1+2rho", app=tmp_path / "app.py", params={"a": 1}, seed=1, **where) as net:
            await net.results()
            await net.kill("-1")
            await net.revive("-1")
            return await net.results()

    results = await main(anywhere)
    assert (results["-1"][0], list(results["-1"][1])) == ({"a": 1}, [0, 1])
    assert results == await trio.to_thread.run_sync(simulate, main, {})


async def greet(node):
    receipt = await node.send(node.neighbours[0], "hello")
    node.log(receipt.delivered, (await anext(node)).source == node.neighbours[3])


async def test_a_program_can_be_a_function():
    async with open_cluster("2+3rho", app=greet) as net:
        for node in net.nodes:
            assert await await_lines(net, node, 1) == ["True True"]


@pytest.mark.parametrize(
    ("text", "words"),
    [("def main(node): pass", "no async function 'main'"), ("async def", "SyntaxError"), ("import nil", "No module")],
)
async def test_a_program_that_cannot_run_is_refused(tmp_path, text, words):
    (tmp_path / "bad.py").write_text(text)
    with pytest.raises(InputError, match=words):
        async with open_cluster("1+2rho", app=tmp_path / "bad.py"):
            pass


async def test_a_program_that_never_rests_still_dies_with_its_node():
    async def babble(node):
        while node.address == "0":
            await node.send("0", b"")

    async with open_cluster("1+2rho", app=babble) as net:
        tasks = trio.lowlevel.current_statistics().tasks_living
        for _ in range(50):  # so that some kill falls between a receipt and the next send
            await net.kill("0")
            await net.revive("0")
        await net.kill("0")
        await trio.testing.wait_all_tasks_blocked()
        assert trio.lowlevel.current_statistics().tasks_living < tasks
