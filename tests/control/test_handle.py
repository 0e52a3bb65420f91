"""Python without Trio."""

import asyncio
import inspect
import json
import signal

import nbformat
import pytest
from nbclient import NotebookClient

import launcher
from launcher import Cluster, Handle, InputError, ProgramError
from launcher.control.service import VERBS
from shell import ROOT, is_gone


@pytest.fixture(autouse=True)
def home(shell, monkeypatch):
    monkeypatch.setenv("EJNET_HOME", str(shell.home))
    monkeypatch.chdir(shell.folder)


def test_the_handle_has_every_method_of_a_cluster_with_its_arguments():
    public = {name for name in dir(Cluster) if not name.startswith("_")}
    assert public <= set(dir(Handle))
    for verb in VERBS:
        assert (
            list(inspect.signature(getattr(Handle, verb)).parameters)
            == [*inspect.signature(getattr(Cluster, verb)).parameters][1:]
        )


async def program(node):
    node.log("ready")
    message = await anext(node)
    return {(1, 2): 1 / message.value[0], "params": node.params}


def test_it_gives_what_a_cluster_gives_also_under_asyncio(shell, capsys):
    async def use():
        with launcher.up("1+2rho", name="mine", app="app.py:program", params={"n": 1}, start=False) as net:
            assert (net.alpha, len(net.nodes), net.neighbours("0")[0]) == ("1+2rho", 7, "1")
            assert net.kill({"rho"}, (node for node in ["-1"])) == ["rho", "-1"]
            receipt = net.send(0, "1", [4], trace=True)
            assert (receipt.delivered, receipt.paths[0].nodes) == (True, ["0", "1"])
            assert net.receive("1").value == [4]
            with pytest.raises(TimeoutError):
                net.receive("1", timeout=0)
            for call in lambda: net.kill(1.5), lambda: net.send("0"), lambda: net.kill("nowhere"):
                with pytest.raises(InputError):
                    call()
            net.shape(all=True, rate="1000kb/s")
            assert "is read as bytes" in capsys.readouterr().err
            net.start()
            net.broadcast("0", [2])
            net.send("0", "0", [0])
            with pytest.raises(ProgramError, match="ZeroDivisionError"):
                net.results()
            net.kill("0")
            assert launcher.connect().results()["1"] == {(1, 2): 0.5, "params": {"n": 1}}
            (pid,) = net.status()["pids"]
        assert is_gone(pid)
        with pytest.raises(InputError, match="mine is down"):
            net.status()

    (shell.folder / "app.py").write_text(inspect.getsource(program))
    asyncio.run(use())


def test_logs_has_times_and_follows_one_node(shell):
    (shell.folder / "app.py").write_text(
        "async def main(node):\n    async for m in node:\n        node.log(node.params['p'], m.text)"
    )
    shell.run("up", "1+2rho", "--app", "app.py", "--param", "p=got")
    net = launcher.connect()
    follower = shell.start("logs", "--node", "-1", "--follow")
    for word in "one", "two":
        net.broadcast("0", word)
        at, rest = follower.stdout.readline().split(maxsplit=1)
        assert float(at) > 0 and rest == f"[-1] got {word}\n"
    follower.send_signal(signal.SIGINT)
    assert follower.wait() == 130
    assert len(shell.json("logs")["lines"]) == 12


def test_open_cluster_without_trio_says_what_to_use():
    async def under_asyncio():
        async with launcher.open_cluster("1+2rho"):
            pass

    def plain():
        with launcher.open_cluster("1+2rho"):
            pass

    for misuse in plain, lambda: asyncio.run(under_asyncio()), lambda: launcher.open_cluster("1+2rho").kill("1"):
        with pytest.raises(InputError, match=r"launcher\.up"):
            misuse()


CELLS = [
    'import launcher, pandas\nnet = launcher.up("2+3rho")',
    'net.kill("1")\nassert not net.send("0", "2", "hi", "single").delivered',
    'launcher.draw("2+3rho", "0", "2", kill=["1"])',
    f'study = launcher.study({str(ROOT / "configs/gossip.toml")!r}, set={{"alpha": "1+2rho", "repeat": 2}})\nstudy',
    'result = launcher.run({"alpha": "2+3rho", "traffic": [{"pattern": "all-pairs"}]}, clock="virtual")\nresult',
    "table = pandas.DataFrame(result.messages())\n"
    'assert set(table.source) == set(launcher.network_graph("2+3rho")) and table.hops.max() == 2\n'
    'assert pandas.DataFrame(study.points()).query("metric == \'rounds\'")["mean"].iloc[-1] == 1',
    "import trio\nlauncher.simulate(trio.sleep, 60)\nnet.down()\nnet",
]


def test_a_notebook_in_a_real_kernel(shell, monkeypatch):
    for name in "IPYTHONDIR", "JUPYTER_RUNTIME_DIR":
        monkeypatch.setenv(name, str(shell.folder / "jupyter"))
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    NotebookClient(notebook, timeout=120, kernel_name="python3").execute()
    shown = [cell.outputs[-1].get("data", {}) if cell.outputs else {} for cell in notebook.cells]
    assert "<svg" in shown[2]["image/svg+xml"]
    assert "data:image/svg+xml" in shown[3]["text/html"] and "params.fanout" in shown[3]["text/html"]
    assert "<td>342</td>" in shown[4]["text/html"]
    assert shown[6]["text/plain"] == "<cluster default: 2+3rho, down>"
    assert "Warning" not in json.dumps([cell.outputs for cell in notebook.cells])
    assert not list(shell.home.iterdir())
