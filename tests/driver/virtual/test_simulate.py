"""`simulate` as a stand-in for `trio.run`."""

import gc
import os
import signal
import socket
import subprocess
import sys
import time

import pytest
import trio
import trio.testing

from launcher import InputError, ProgramError, open_cluster, simulate
from playing import pair, virtually
from results import checked_summary
from shell import until


def test_it_passes_arguments_results_and_errors_through():
    async def divide(a, b):
        await trio.sleep(3600)
        return a / b, trio.current_time()

    assert simulate(divide, 6, 3) == (2, 3600)
    with pytest.raises(ZeroDivisionError):
        simulate(divide, 6, 0)


@pytest.mark.parametrize("keys", [{"hop_time": 0}, {"hop_time": "1ms"}, {"hop_time": float("nan")}, {"seed": -1}])
def test_bad_settings_are_refused(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        simulate(trio.sleep, 0, **keys)


async def race():
    order = []

    async def runner(number):
        await trio.sleep(1)
        order.append(number)

    async with open_cluster("2+3rho") as net, trio.open_nursery() as nursery:
        for number in range(20):
            nursery.start_soon(runner, number)
        victims = await net.kill(random=5)
    return order, victims


def test_the_seed_fixes_the_order_of_tasks_and_the_clusters_choices():
    """This is what fails if Trio moves its private switch for a repeatable order."""
    before = trio._core._run._ALLOW_DETERMINISTIC_SCHEDULING, trio._core._run._r.getstate()
    first, again, other = (simulate(race, seed=seed) for seed in (1, 1, 2))
    assert first == again and first[0] != other[0] and first[1] != other[1]
    assert (trio._core._run._ALLOW_DETERMINISTIC_SCHEDULING, trio._core._run._r.getstate()) == before


@pytest.mark.parametrize("mode", ["single", "failover", "redundant", "secure"])
def test_a_cluster_inside_has_no_sockets_and_keeps_exact_time(monkeypatch, mode):
    async def main():
        monkeypatch.setattr(socket, "socket", None)
        async with open_cluster("4+5rho") as net:
            receipt = await net.send("0", "3", b"hello", mode, trace=True)
            assert (await net.receive("3")).payload == b"hello"
            assert (await net.status())["links"] == {"up": 183, "down": 0}
            return receipt

    receipt = simulate(main, hop_time=0.002)
    hops = sorted(len(path.nodes) - 1 for path in receipt.paths)
    # The destination answers each slice when it has the third; the quickest answer takes the shortest path.
    assert receipt.latency_ms == pytest.approx(2 * (hops[2 if mode == "secure" else 0] + 3))


@virtually
async def test_a_loop_that_polls_the_cluster_lets_the_nodes_run():
    async with open_cluster("1+2rho") as net:
        for look in net.status, net.logs, net.captured:
            with trio.testing.assert_checkpoints():
                await look()


@virtually
async def test_a_cluster_whose_links_keep_changing_does_not_grow():
    async with open_cluster("1+2rho") as net:
        blocks = []
        for _ in range(2):
            for delay in range(1, 100):
                await net.shape(all=True, delay=delay / 1000)
            gc.collect()
            blocks.append(sys.getallocatedblocks())
    assert blocks[1] - blocks[0] < 1000  # it was given 4,158 more shapes


@virtually
async def test_every_verb_works():
    async with open_cluster("2+3rho") as net:
        await net.tap("1")
        await net.corrupt("1")
        await net.send("0", "2", b"a", "single")
        assert (await net.receive("2")).payload == b"b"
        assert [frame.kind for frame in await net.captured()] == ["route", "reply"]
        await net.freeze("1")
        assert (await net.send("0", "2", b"late", "single")).reason == "timeout"
        await net.kill("0")
        await net.revive("0")
        assert (await net.status())["links"]["down"] == 1
        await net.revive("1")
        assert (await net.status())["links"]["down"] == 0
        assert len(await net.partition("0")) == 6
        assert (await net.pingall()).reasons == {"blocked": 2 * 18}
        await net.heal()
        assert (await net.broadcast("0", b"all")).frames == 6 * 18
        await net.down()


@virtually
async def test_a_link_to_a_frozen_node_fills_and_then_blocks_as_a_socket_does():
    async with open_cluster("1+2rho") as net:
        await net.freeze("1")
        for _ in range(30):
            receipt = await net.send("0", "1", bytes(60_000), "single", timeout=0.01)
        assert receipt.reason == "congested"
        await trio.sleep(5)
        assert (await net.send("0", "1", b"", "single")).reason == "blocked"
        await net.revive("1")
        await trio.sleep(0.01)
        assert (await net.send("0", "1", b"", "single")).delivered


@virtually
async def test_what_cannot_apply_is_noted_or_refused(capsys):
    async with open_cluster("1+2rho", workers=3, dask="tcp://127.0.0.1:1") as net:
        assert "ignoring workers and dask" in capsys.readouterr().err
        assert (await net.status())["pids"] == [os.getpid()]
        with pytest.raises(InputError, match="no sockets"):
            await net.endpoints()


def test_a_run_that_can_never_end_says_who_waits():
    async def listen(node):
        async for _ in node:
            pass

    async def main():
        async with open_cluster("1+2rho", app=listen) as net:
            await trio.sleep(2)
            await net.receive("1")

    line = listen.__code__.co_firstlineno + 1
    with pytest.raises(ProgramError, match="can never end: at 2 s every task waits") as caught:
        simulate(main)
    assert f"main at test_simulate.py:{main.__code__.co_firstlineno + 3};" in str(caught.value)
    assert f"node 0, node 1, node -1+rho, node rho, node -rho and 2 more at test_simulate.py:{line}" in str(
        caught.value
    )


def test_not_even_a_shield_makes_it_hang():
    async def main():
        with trio.CancelScope(shield=True):
            await trio.Event().wait()

    with pytest.raises(ProgramError, match="can never end"):
        simulate(main)


def test_a_loop_that_lets_no_time_pass_is_named_and_still_leaves_a_result(play, tmp_path, monkeypatch):
    monkeypatch.setattr("ejnode.driver.virtual.simulation._MOST_TURNS_AN_INSTANT", 1000)
    (tmp_path / "app.py").write_text(
        "import trio\nasync def main(node):\n    await trio.sleep(1)\n    while node.address == 'rho':\n"
        "        await trio.sleep(0)\n"
    )
    run = play(pair(rate=10, count=100), app="app.py")
    assert (run["status"], run["delivered"]) == ("failed", 10)
    assert "without letting time pass" in run["errors"][0] and "node rho at app.py:5" in run["errors"][0]


def test_programs_that_still_work_at_the_end_are_named(play, tmp_path):
    (tmp_path / "app.py").write_text("import trio\nasync def main(node):\n    await trio.sleep(99)\n")
    assert "and 32 more at app.py:3" in play(app="app.py")["warnings"][0]


@virtually
async def test_a_loop_of_sends_that_are_refused_at_once_lets_time_pass():
    async def heal_later():
        await trio.sleep(0.5)
        await net.heal()

    async with open_cluster("1+2rho") as net, trio.open_nursery() as nursery:
        await net.cut("0", "1")
        nursery.start_soon(heal_later)
        while not (await net.send("0", "1", b"", "single")).delivered:
            pass
        assert trio.current_time() == pytest.approx(0.502, abs=0.002)


@pytest.mark.parametrize("fault", [{"action": "cut", "links": [[0, 1]]}, {"action": "kill", "nodes": [0]}])
def test_so_does_a_window(play, fault):
    run = play(pair(window=4, duration=1), fault=[fault | {"duration": 0.5}])
    assert run["delivered"] == pytest.approx(4 * 0.5 / 0.002, abs=20)


@virtually
async def test_a_thread_takes_no_time_and_real_input_is_waited_for():
    with trio.fail_after(0.001):
        await trio.to_thread.run_sync(time.sleep, 0.02)
    await trio.run_process(["sleep", "0.02"])
    await trio.testing.wait_all_tasks_blocked()
    assert trio.current_time() == 0


def test_idle_time_costs_next_to_no_turns(play, monkeypatch):
    turns = []
    monkeypatch.setattr("ejnode.driver.virtual.simulation.Simulation.before_io_wait", lambda *_: turns.append(1))
    assert play(pair(rate=1, count=600), duration="24h")["duration"] == pytest.approx(86_400, abs=0.1)
    assert len(turns) < 5000


def test_ctrl_c_leaves_a_partial_result(shell):
    (shell.folder / "s.toml").write_text('alpha = "2+3rho"\n[[traffic]]\nwindow = 50\nduration = "1h"')
    process = shell.start("run", "s.toml", "--out", "out", "--clock", "virtual", "--workers", 2)
    until(lambda: list(shell.folder.glob("out/spool/*")) or process.poll() is not None)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    assert process.stderr.read() == "note: virtual time runs in this one process: ignoring workers\n"
    summary = checked_summary(shell.folder / "out")
    assert (summary["status"], summary["clock"], summary["failed"]) == ("interrupted", "virtual", 0)
    assert summary["delivered"] > 0


def test_ctrl_c_comes_out_of_simulate_as_itself():
    async def main():
        async with open_cluster("1+2rho") as net:
            signal.raise_signal(signal.SIGINT)
            await net.pingall()

    with pytest.raises(KeyboardInterrupt):
        simulate(main)


def test_it_does_without_pytest_and_leaves_that_to_be_imported():
    code = "import launcher, sys, trio; launcher.simulate(trio.sleep, 1); assert 'pytest' not in sys.modules"
    subprocess.run([sys.executable, "-c", f"{code}; import pytest"], check=True)
