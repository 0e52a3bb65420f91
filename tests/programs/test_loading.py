"""Each cluster has its own copy of the user's modules, and a script cannot start itself."""

import contextlib
import importlib
import subprocess
import sys

import pytest
import trio

from launcher import open_cluster
from playing import virtually

APP = """
import importlib, pickle, trio
import algo
async def main(node):
    await trio.sleep(1)
    from parts import late
    algo.CALLS.append(node.address)
    await trio.sleep(1)
    assert importlib.import_module("algo") is algo and type(pickle.loads(pickle.dumps(algo.Vote()))) is algo.Vote
    return algo.WORD, late.WORD, len(algo.CALLS)
"""


def write(folder, word):
    (folder / "parts").mkdir(parents=True, exist_ok=True)
    (folder / "parts/late.py").write_text(f"WORD = {word!r}")
    (folder / "algo.py").write_text(f"WORD, CALLS = {word!r}, []\nclass Vote: pass")
    (folder / "app.py").write_text(APP)
    return folder / "app.py"


@virtually
async def test_clusters_that_run_together_or_in_turn_share_no_module(tmp_path):
    path, a, b = sys.path.copy(), write(tmp_path / "a", "a"), write(tmp_path / "b", "b")
    async with contextlib.AsyncExitStack() as stack:
        nets = [await stack.enter_async_context(open_cluster("1+2rho", app=app)) for app in (a, b, a)]
        results = [(await net.results())["0"] for net in nets]
    async with open_cluster("1+2rho", app=write(tmp_path / "a", "c")) as edited:
        results.append((await edited.results())["0"])
    assert results == [[word, word, 7] for word in "abac"]
    assert sys.path == path and not {"algo", "parts"} & sys.modules.keys()


@virtually
async def test_the_callers_module_of_the_same_name_is_neither_used_nor_lost(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(write(tmp_path / "caller", "caller").parent)
    own = importlib.import_module("algo")
    try:
        async with open_cluster("1+2rho", app=write(tmp_path / "b", "b")) as net:
            assert (await net.results())["0"][0] == "b"
    finally:
        assert sys.modules.pop("algo") is own


@virtually
async def test_two_routers_each_have_the_module_beside_them(tmp_path):
    for link in "01":
        (tmp_path / link).mkdir()
        (tmp_path / link / "algo.py").write_text(f"LINK = {link}")
        (tmp_path / link / "r.py").write_text(
            "def route(node, packet):\n    import algo\n    return node.neighbours[algo.LINK]"
        )
    async with open_cluster("1+2rho", routers={f"r{link}": tmp_path / link / "r.py" for link in "01"}) as net:
        paths = [(await net.send("0", "-1", "", mode, trace=True)).paths[0].nodes for mode in ("r0", "r1", "r0")]
    assert [path[1] for path in paths] == ["1", "rho", "1"]


def test_a_runs_check_sees_the_modules_that_its_programs_used(play, tmp_path):
    write(tmp_path, "a").write_text(f"{APP}def check(results):\n    return {{'calls': len(algo.CALLS)}}")
    assert play(alpha="1+2rho", app="app.py", expect={"check": "app.py"})["programs"]["metrics"] == {"calls": 7}


async def test_each_node_unpickles_its_own_class_also_in_a_thread(anywhere, tmp_path):
    (tmp_path / "app.py").write_text(
        "import dataclasses, pickle, trio\n@dataclasses.dataclass\nclass Vote:\n    term: 'int'\n"
        "async def main(node):\n"
        "    await node.send(node.neighbours[0], pickle.dumps(Vote(1)))\n"
        "    return await trio.to_thread.run_sync(pickle.loads, (await anext(node)).payload) == Vote(1)"
    )
    async with open_cluster("1+2rho", app=tmp_path / "app.py", **anywhere) as net:
        with trio.fail_after(60):
            assert set((await net.results()).values()) == {True}


@pytest.mark.parametrize(
    "start",
    [
        "launcher.run('s.toml')",
        "launcher.study('s.toml', set={'repeat': 1})",
        "launcher.up('1+2rho', app=main)",
        "trio.run(play)",
        "subprocess.run([EJNET, 'run', 's.toml'], check=True)",
    ],
)
def test_a_script_with_no_guard_is_refused_by_name(shell, start):
    (shell.folder / "s.toml").write_text('alpha = "1+2rho"\nclock = "virtual"\napp = "script.py"')
    (shell.folder / "script.py").write_text(
        f"import subprocess, trio, launcher\nEJNET = {str(shell.command[0])!r}\nasync def main(node):\n    pass\n"
        "async def play():\n    async with launcher.open_cluster('1+2rho', app=main, workers=2):\n        pass\n"
        f"print(end='.', file=open('loads', 'a'))\nif len(open('loads').read()) < 5:\n    {start}"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=shell.folder, env=shell.env, capture_output=True, text=True
    )
    assert done.returncode and "script.py: it starts a cluster" in done.stderr and "__main__" in done.stderr
    assert (shell.folder / "loads").read_text() == ".."


def test_a_replay_names_the_saved_program_and_the_command_for_the_edited_one(shell):
    (shell.folder / "s.toml").write_text('alpha = "1+2rho"\nclock = "virtual"\napp = "app.py"\nrepeat = 1\nseed = 1')
    (shell.folder / "app.py").write_text("async def main(node):\n    return 'first'")
    shell.run("study", "s.toml", "--out", "study")
    (shell.folder / "app.py").write_text("async def main(node):\n    return 'edited'")
    shell.run("run", "study/runs/point-001-seed-1/scenario.toml", "--out", "replay")
    note = shell.run("run", "replay/scenario.toml", "--out", "saved").stderr
    assert "as it was saved" in note and "first" in (shell.folder / "saved/programs.json").read_text()
    assert shell.run(*note.split(": ejnet ")[1].split(), "--out", "edited").stderr == ""
    assert "edited" in (shell.folder / "edited/programs.json").read_text()
