"""Users' routers, wherever a mode works, and their mistakes."""

import json
import random
import signal

import networkx as nx
import pytest
import trio

import launcher
from launcher import InputError, network_graph, open_cluster, simulate
from playing import everywhere, pair, shape, strike, virtually
from shell import ROOT

DEPTH_FIRST = str(ROOT / "configs/depth_first.py")


def ahead(node, packet):
    return node.neighbours[0]


@pytest.fixture
def routed(play, tmp_path):
    """Plays a router's text as the mode mine, and beside it a block that it must not harm."""

    def run(text, block=None, **keys):
        (tmp_path / "mine.py").write_text(text)
        blocks = block or pair(2, mode="mine", count=5), pair(2, count=5)
        return play(*blocks, routers={"mine": "mine.py"}, **keys)

    return run


@virtually
async def test_a_router_sees_what_the_manual_lists_and_nothing_else():
    seen = []

    def spy(node, packet):
        node.state["calls"] = node.state.get("calls", 0) + 1
        seen.append((node.address, node.up, node.state["calls"], packet.source, packet.path, packet.memo))
        assert (node.alpha, node.params, packet.destination) == ("3+4rho", {"k": 1}, "2")
        assert node.neighbours == node.neighbours_of(node.address) and node.distance("0", "2") == 2
        assert {name for name in dir(node) if name[0] != "_"} == {
            "address", "alpha", "neighbours", "params", "random", "up", "queued", "distance", "neighbours_of", "state"
        }  # fmt: skip
        assert {name for name in dir(packet) if name[0] != "_"} == {"source", "destination", "path", "memo"}
        packet.memo = {"by": node.address}
        return node.neighbours[0]

    async with open_cluster("3+4rho", routers={"My_spy": spy}, params={"k": 1}) as net:
        await net.kill("rho")
        await net.freeze("-1")
        receipt = await net.send("0", "2", "hello", "my-spy", trace=True)
        assert [(path.tree, path.nodes) for path in receipt.paths] == [(0, ["0", "1", "2"])]
        assert (await net.inbox("2")).messages[0].routed
        message = await net.receive("2")
        assert (message.routed, message.hops, message.threshold) == (True, 2, None)
        await net.kill("1")
        await net.revive("1")
        await net.send("0", "2", "again", "My_spy")
        up = [tuple(other for other in net.neighbours(node) if other != "rho") for node in ("0", "1")]
    assert seen[:2] == [("0", up[0], 1, "0", ("0",), None), ("1", up[1], 1, "0", ("0", "1"), {"by": "0"})]
    assert [calls for _, _, calls, *_ in seen[2:]] == [2, 1]


def test_a_routers_draws_are_its_own_and_the_seed_fixes_them():
    def walk(node, packet):
        return node.random.choice(node.up)

    async def program(node):
        return node.random.random(), node.distance(node.address, "0"), node.neighbours_of("0")

    async def main(send):
        async with open_cluster("1+2rho", routers={"walk": walk}, app=program, start=False) as net:
            paths = [(await net.send("0", "1", "", "walk", trace=True)).paths[0].nodes for _ in range(5 * send)]
            await net.start()
            return paths, (await net.results())["1"]

    first, again, other, idle = (simulate(main, send, seed=seed) for send, seed in ((1, 1), (1, 1), (1, 2), (0, 1)))
    assert first == again and first[0] != other[0] and first[1] == idle[1]
    assert first[1][1:] == [1, ["1", "rho", "-1+rho", "-1", "-rho", "1-rho"]]


def test_hops_count_every_link_and_the_reply_leaves_out_the_loops(routed):
    run = routed(
        "def route(node, packet):\n    return node.neighbours[3 if len(packet.path) == 2 else 0]",
        pair(2, mode="mine"),
    )
    assert (run.column("hops", int)[0], run.latencies[0], run["traffic"][0]["stretch"]["max"]) == (4, 4 + 2, 2)
    assert run["reply_frames"] == 2 + 5 * 2


def test_a_memo_counts_against_a_links_rate(routed):
    def one_way(size):
        text = f"def route(node, packet):\n    packet.memo = bytes({size})\n    return node.neighbours[0]"
        return routed(text, pair(mode="mine"), fault=[shape(rate=100_000)])["traffic"][0]["one_way_ms"]["max"]

    assert one_way(3000) - one_way(1000) == pytest.approx(20)


def test_greedy_takes_the_less_queued_of_two_links(play):
    run = play(pair("1+rho", mode="greedy", size=1000, count=40), fault=[everywhere(rate="1mbit")])
    assert run.links()["frames"][-1][:2] == [20, 20]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return 1 / 0", ['mine.py", line 4, in route', "ZeroDivisionError"]),
        ("raise SystemExit(3)", ['mine.py", line 4', "SystemExit"]),
        ("import os; os._exit(3)", ['mine.py", line 4', "os._exit(3)"]),
        ("return '3'", ["mine.py:3 or 4", "'3', which is no neighbour"]),
        ("return ['2']", ["mine.py:3 or 4", "no neighbour"]),
        ("return 'rho'", ["mine.py:3 or 4", "'rho', whose link is down"]),
        ("packet.memo = bytes(70_000); return '2'", ["mine.py:3 or 4", "limit is 64 KiB"]),
        ("packet.memo = {1, 2}; return '2'", ["cannot pack packet.memo"]),
        ("return node.queued('3')", ['mine.py", line 4', "no queue here"]),
    ],
)
def test_a_mistake_costs_its_message_is_told_once_and_fails_the_run(routed, body, words):
    text = f"def route(node, packet):\n    if node.address == '0':\n        return '1'\n    {body}\n"
    run = routed(text, fault=[strike("kill", "rho")])
    assert (run.outcomes, run["reasons"], run["status"]) == ("f" * 5 + "d" * 5, {"router failed": 5}, "failed")
    (error,) = run["errors"]
    assert error.startswith("the router mine failed on node 1") and "ejnode/" not in error
    assert all(word in error for word in words), error


def test_wandering_is_told_once_and_fails_only_its_messages(routed):
    run = routed("def route(node, packet):\n    return node.neighbours[0 if len(packet.path) % 2 else 3]")
    assert (run["reasons"], run["status"], run["traffic"][0]["frames"]) == ({"too many hops": 5}, "passed", 5 * 16 * 37)
    assert ["after 592 hops, at node 0" in warning for warning in run["warnings"]] == [True]


@pytest.mark.parametrize(
    ("routers", "words"),
    [
        ({"greedy": ahead}, "already a mode greedy"),
        ({"a b": ahead}, "cannot name a router"),
        ({"mine": lambda node: None}, "two arguments"),
        ({"mine": trio.sleep}, "plain function"),
        ({"mine": f"{DEPTH_FIRST}:nothing"}, "write def route"),
        ({"mine": "missing.py"}, "like app.py:route"),
        ([ahead], "routers is a dict"),
    ],
)
async def test_a_bad_router_is_refused_before_anything_starts(routers, words):
    with pytest.raises(InputError, match=words):
        async with open_cluster("1+2rho", routers=routers):
            pass


def test_a_router_is_saved_with_its_modules_and_no_two_nodes_share_its_globals(routed, tmp_path):
    (tmp_path / "direction_of_mine.py").write_text("LINK = 0")
    text = "import direction_of_mine as d\nSEEN = set()\ndef route(node, packet):\n    SEEN.add(node.address)\n"
    run = routed(text + "    return node.neighbours[d.LINK] if len(SEEN) == 1 else None")
    for name in "mine.py", "direction_of_mine.py":
        (tmp_path / name).unlink()
    again = launcher.run(run.folder / "scenario.toml", out=tmp_path / "again")
    assert run["delivered"] == again.summary["delivered"] == 10


@pytest.mark.parametrize("mode", ["adaptive", "mine"])
def test_long_messages_and_programs_take_a_detour(play, tmp_path, mode):
    text = f"async def main(node):\n    return node.address != '0' or (await node.send('2', 'x', '{mode}')).delivered"
    (tmp_path / "app.py").write_text(text)
    faults = [strike("kill", 1), everywhere(rate="20mbit", queue="100kB")]
    keys = dict(routers={"mine": DEPTH_FIRST}, app="app.py", expect={"agree": True})
    run = play(pair(2, mode=mode, size="1MB"), fault=faults, **keys)
    assert (run["status"], run["confirmed"], run["hops"]["max"]) == ("passed", 1, 3)


@pytest.mark.parametrize(("at", "outcome"), [("20ms", "e"), (3, "f")])
def test_only_a_crash_that_could_have_met_a_routed_message_excuses_it(play, at, outcome):
    faults = [shape(delay="30ms"), shape(1, 2, loss=1), strike("kill", 2, at=at)]
    assert play(pair(2, mode="greedy"), fault=faults).outcomes == outcome


@pytest.mark.parametrize("anywhere", ["two workers", "dask"])
async def test_routers_run_on_workers_and_on_dask(anywhere, request, tmp_path):
    (tmp_path / "ahead.py").write_text("def route(node, packet):\n    return node.neighbours[0]")
    routers = {"mine": DEPTH_FIRST, "ahead": str(tmp_path / "ahead.py")}
    place = {"workers": 2} if anywhere == "two workers" else {"dask": request.getfixturevalue("dask_address")}
    async with open_cluster("2+3rho", routers=routers, **place) as net:
        for seed in range(3):
            await net.heal()
            graph, rng = network_graph("2+3rho"), random.Random(seed)
            graph.remove_edges_from(await net.cut(random="30%", seed=seed))
            graph.remove_nodes_from(await net.kill(random="40%", seed=seed))
            for mode in ["adaptive", "mine"] * 15:
                source, destination = rng.choice(sorted(graph)), rng.choice(net.nodes)
                connected = destination in graph and nx.has_path(graph, source, destination)
                assert (await net.send(source, destination, "", mode)).reason == (None if connected else "blocked")
        assert (await net.pingall("ahead")).reasons["router failed"] > 1
        assert sum(line.error for line in await net.logs()) == 1


def test_the_commands_know_a_routers_name(shell):
    shell.run("up", "2+3rho", "--router", f"mine={DEPTH_FIRST}")
    shell.run("kill", "1")
    shell.run("tap", "rho", "1-rho")
    lines = shell.run("send", "0", "2", "hello", "--mode", "mine").stdout.splitlines()
    assert lines[0].startswith("routed  arrived  0 > ") and lines[1].startswith("delivered 5 bytes in 3 hops")
    assert [(frame["kind"], frame["tree"]) for frame in shell.json("captured")["frames"]] == [
        ("route", 0),
        ("reply", 0),
    ]
    assert shell.json("recv", "2")["routed"] and shell.json("status")["routers"] == ["mine"]
    assert shell.json("pingall", "--mode", "mine")["delivered"] == 18 * 17
    assert "the router gave up" in shell.run("send", "0", "1", "--mode", "adaptive", code=1).stdout
    assert "did you mean 'mine'" in shell.refused("send", "0", "2", "--mode", "mime")
    assert len(shell.json("kill", "--random", "25%", "--clustered", "--seed", "1")["nodes"]) == 5


def test_a_study_varies_routers_and_notices_an_edit(shell):
    (shell.folder / "mine.py").write_text("def route(node, packet):\n    return node.neighbours[0]\n")
    (shell.folder / "s.toml").write_text(
        'alpha = "1+2rho"\nseed = 1\n[vary]\ntraffic.mode = ["My_way", "greedy"]\n[[traffic]]\npattern = "all-pairs"\n'
    )
    command = "study", "s.toml", "--router", "My_way=mine.py", "--out", "out"
    shell.run(*command)
    assert [row["hops_mean"] for row in launcher.read_result(shell.folder / "out").runs()] == [3.5, 1]
    assert "program/mine.py:route" in (shell.folder / "out/study.toml").read_text()
    (shell.folder / "mine.py").write_text("def route(node, packet):\n    return None\n")
    assert "changed" in shell.refused(*command)


@pytest.mark.parametrize("clock", ["virtual", "real"])
def test_a_router_that_never_returns_is_named_and_can_be_stopped(shell, clock):
    (shell.folder / "mine.py").write_text("def route(node, packet):\n    while True:\n        sum(range(99))\n")
    (shell.folder / "s.toml").write_text('alpha = "1+2rho"\n[[traffic]]\nmode = "mine"\nsource = 0\ncount = 3\n')
    process = shell.start("run", "s.toml", "--router", "mine=mine.py", "--clock", clock, "--out", "out")
    assert "the router mine on node 0 has run for 3 s without returning, at mine.py:" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    process.send_signal(signal.SIGTERM)
    assert process.wait() in (1, 130)
    assert json.loads((shell.folder / "out/summary.json").read_text())["reasons"] == {"router failed": 3}


def test_a_router_that_nothing_uses_is_warned_of_and_a_pinned_study_prints_every_metric(shell):
    narrow = (
        "--set",
        "repeat=1",
        "--set",
        "fault.1.random=25%",
        "--set",
        "fault.1.clustered=false",
        "--set",
        "alpha=2+3rho",
    )
    done = shell.run("study", ROOT / "configs/routers.toml", *narrow, "--router", f"mine={DEPTH_FIRST}")
    assert done.stderr.count("no traffic uses the router mine") == 1 and "label" not in done.stderr
    assert all(metric in done.stdout for metric in ("delivery_ratio", "stretch_mean", "frames_per_message"))
    single = "run", ROOT / "configs/five-crashes.toml", "--clock", "virtual", "--router", f"mine={DEPTH_FIRST}"
    assert "no traffic uses the router mine" in shell.run(*single).stderr
