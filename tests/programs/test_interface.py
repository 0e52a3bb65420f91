"""What a program is given and gives back, in virtual time."""

import msgpack
import pytest
import trio

from ejnode.programs.interface import MOST_POSTS
from launcher import InputError, ProgramError, open_cluster, simulate
from playing import virtually
from shell import ROOT

ELECTION = ROOT / "configs/election.py"


async def elect(**where):
    async with open_cluster("1+2rho", app=ELECTION, params={"eager": ["0", "1"]}, start=False, **where) as net:
        await net.kill("1", "rho")
        await net.start()
        return await net.results(timeout=60)


def test_the_election_in_a_few_lines():
    results = simulate(elect, seed=3)
    assert len(results) == 5 and len(set(results.values())) == 1 and results["0"] in results


async def test_the_same_election_live_on_two_workers():
    results = await elect(workers=2)
    assert len(results) == 5 and len(set(results.values())) == 1


def outcome(program, **options):
    async def main():
        async with open_cluster("1+2rho", app=program, **options) as net:
            return await net.results()

    return simulate(main)


def test_each_node_has_its_own_parameters_and_random_numbers():
    async def program(node):
        node.params["seen"].append(node.address)
        return [node.params, node.random.random(), node.nodes]

    first, again, other = (outcome(program, params={"seen": []}, seed=seed) for seed in (1, 1, 2))
    assert first == again
    assert all(value[0] == {"seen": [address]} and value[2] == list(first) for address, value in first.items())
    assert len({value[1] for results in (first, other) for value in results.values()}) == 14


@virtually
async def test_the_store_outlives_a_crash_and_nothing_is_saved_while_dying():
    async def program(node):
        draws = node.store.get(("draws", 1), [])
        draws.append(node.random.random())
        node.store["draws", 1] = draws
        draws.append("not copied in")
        try:
            await trio.sleep(1)
        finally:
            node.store["last words"] = [*node.store.get("last words", []), node.life]
        return [node.life, list(node.store), len(set(node.store["draws", 1])), node.store["last words"]]

    async with open_cluster("1+2rho", app=program) as net:
        for _ in range(2):
            await trio.sleep(0.5)
            await net.kill("1")
            await net.revive("1")
        results = await net.results()
    keys = [["draws", 1], "last words"]
    assert (results["0"], results["1"]) == ([0, keys, 1, [0]], [2, keys, 3, [2]])


@virtually
async def test_results_follow_the_live_nodes_and_their_present_lives():
    async def program(node):
        await trio.sleep(1 if node.address != "1" else 100)
        return node.life

    async def kill_later():
        await trio.sleep(5)
        await net.kill("1")

    async with open_cluster("1+2rho", app=program) as net, trio.open_nursery() as nursery:
        with pytest.raises(TimeoutError, match=r"after 2 s: node 1 at test_interface.py:\d+$"):
            await net.results(timeout=2)
        nursery.start_soon(kill_later)
        assert "1" not in await net.results() and trio.current_time() == 7
        await net.kill("0")
        await net.revive("0")
        assert (await net.results())["0"] == 1


def test_lists_and_dicts_travel_as_plain_msgpack():
    value = {"round": 3, 5: [b"\xff", None, 1.5], (1, 2): "tuple"}

    async def program(node):
        node.post(node.neighbours[0], value)
        packed = await anext(node)
        await node.send(node.address, "ρ")
        return [packed.value == value, packed.payload == msgpack.packb(value), (await anext(node)).text]

    assert set(map(tuple, outcome(program).values())) == {(True, True, "ρ")}


async def fill_the_store(node):
    node.store["a"] = node.store["a"] = bytes(10_000_000)
    del node.store["a"]
    node.store["b"] = node.store["c"] = bytes(10_000_000)


async def flood(node):
    for _ in range(MOST_POSTS + 1 if node.address == "0" else 0):
        node.post("1", b"", "single")


async def misread(node):
    await node.send(node.address, "5")
    return (await anext(node)).value


async def bad_payload(node):
    node.post("0", {"seen": {1, 2}})


async def bad_value(node):
    node.store["x"] = object()


async def bad_result(node):
    return {1, 2}


@pytest.mark.parametrize(
    ("program", "words"),
    [
        (fill_the_store, "20,000,018 bytes, and its limit is 16 MiB"),
        (flood, "65,536 posts of 0 bytes are unanswered"),
        (misread, "use .text or .payload"),
        (bad_payload, "cannot pack the message"),
        (bad_value, r"cannot pack the value for store\['x'\]"),
        (bad_result, "cannot pack what it returned"),
    ],
)
def test_what_cannot_be_done_is_a_clear_error(program, words):
    with pytest.raises(ProgramError, match=words):
        outcome(program)


@virtually
async def test_a_result_that_nobody_asks_for_may_be_anything():
    async with open_cluster("1+2rho", app=bad_result) as net:
        await trio.sleep(1)
        assert await net.logs() == []


@virtually
async def test_results_need_programs_that_have_started():
    for options, words in ({}, "has no program"), ({"app": misread, "start": False}, r"call start\(\)"):
        async with open_cluster("1+2rho", **options) as net:
            with pytest.raises(InputError, match=words):
                await net.results()


@virtually
async def test_a_frozen_nodes_posts_wait_for_it_and_logs_can_be_followed():
    async def program(node):
        await trio.sleep(1)
        if node.address == "0":
            node.post("1", "late", "single")
        node.log((await anext(node)).text)

    async with open_cluster("1+2rho", app=program) as net:
        await net.freeze("0")
        await trio.sleep(2)
        await net.revive("0")
        (line,) = await net.logs("1", after=0)
        assert (line.at, line.text, await net.logs("0")) == (2.001, "late", [])
