"""A study keeps the runs that are still its own, and no others."""

import json
import os
import shutil
import time

import pytest

import launcher
from launcher import InputError
from launcher.experiments.studies import folder as study_folder
from launcher.library import experiments

STUDY = {
    "alpha": "1+2rho",
    "seed": 1,
    "repeat": 2,
    "traffic": [{"mode": "single", "count": 20}],
    "fault": [{"action": "shape"}],
    "vary": {"fault.1.loss": [0, 0.5]},
}


@pytest.fixture
def played(tmp_path, monkeypatch):
    """Plays a study in the working folder, with no charts. Gives its result, and the runs that were played."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(experiments, "write_study_report", lambda folder: None)
    keep, runs = study_folder.StudyFolder.keep, []
    monkeypatch.setattr(study_folder.StudyFolder, "keep", lambda *all: runs.append(all[1].description) or keep(*all))

    def play(study, **options):
        runs.clear()
        return launcher.study(study, **options), sorted(runs)

    return play


def tables(result):
    return [(result.folder / name).read_bytes() for name in ("runs.csv", "points.csv")]


def test_only_the_new_runs_are_played_and_the_tables_are_those_of_the_whole(played):
    first, _ = played(
        {key: value for key, value in STUDY.items() if key != "seed"} | {"vary": {"fault.1.loss": [0, 1]}}
    )
    seed, words = (
        first.summary["seed"],
        {"name": "Other", "description": "new", "chart": {"x": "sent"}, "time_limit": 99},
    )
    wider = STUDY | words | {"seed": seed, "repeat": 3, "vary": {"fault.1.loss": {"from": 0, "to": 1, "step": 0.5}}}
    grown, runs = played(wider)
    assert grown.folder == first.folder and grown.summary["name"] == "Other"
    new = [(0.0, 2), (0.5, 0), (0.5, 1), (0.5, 2), (1.0, 2)]
    assert runs == sorted(f"fault.1.loss={loss}, seed {seed + later}" for loss, later in new)
    assert tables(grown) == tables(played(wider, out="whole")[0])
    assert played(wider)[1] == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"repeat": 1}, "seed 2 is no longer one of its seeds"),
        ({"seed": 2}, "seed 1 is no longer"),
        ({"vary": {"fault.1.loss": [0]}}, "vary.fault.1.loss has changed"),
        ({"vary": {"fault.1.loss": [0, 0.5, 1]}, "traffic": [{"mode": "single", "count": 9}]}, "(traffic.1.count has"),
    ],
)
def test_any_other_change_is_named_and_loses_nothing(played, change, words):
    first, _ = played(STUDY, out="out")
    before = tables(first)
    with pytest.raises(InputError) as caught:
        played(STUDY | change, out="out")
    assert words in str(caught.value)
    assert tables(first) == before and played(STUDY, out="out")[1] == []


def test_a_stop_in_the_middle_of_renumbering_loses_no_run(played):
    first, _ = played(STUDY, out="out")
    before, runs = tables(first), first.folder / "runs"
    (runs / "point-001-seed-1").rename(runs / "point-moving-0")
    (runs / "point-002-seed-1").rename(runs / "point-001-seed-1")
    (runs / "point-002-seed-2/origin.json").write_text("")
    again, replayed = played(STUDY, out="out")
    assert (tables(again), replayed) == (before, ["fault.1.loss=0.5, seed 2"])


LOADERS = {
    "from a folder by the program's place": "sys.path.insert(0, os.path.dirname(__file__) + '/../lib'); import algo",
    "from a folder that is named outright": "sys.path.insert(0, LIB); import algo",
    "from PYTHONPATH": "import algo",
    "with no import": "algo = types.SimpleNamespace(**runpy.run_path(os.path.dirname(__file__) + '/../lib/algo.py'))",
}


@pytest.mark.parametrize("how", LOADERS)
def test_a_module_that_only_a_run_loads_is_fingerprinted_and_saved(played, tmp_path, monkeypatch, capsys, how):
    lib, work = tmp_path / "lib", tmp_path / "work"
    lib.mkdir(), work.mkdir()
    if how == "from PYTHONPATH":
        monkeypatch.setenv("PYTHONPATH", str(lib))
    (work / "app.py").write_text(
        f"import os, runpy, sys, types\nLIB = {str(lib)!r}\nasync def main(node):\n    {LOADERS[how]}\n"
        "    return algo.X\ndef check(results):\n    return {'x': results['0']}\n"
    )
    study = {"alpha": "1+2rho", "repeat": 1, "app": "work/app.py", "expect": {"check": "work/app.py"}}
    results = []
    for x in 1, 2, 1:
        (lib / "algo.py").write_text(f"X = {x}")
        results.append(played(study)[0])
    assert [result.runs()[0]["x"] for result in results] == [1, 2, 1]
    assert results[0].folder == results[2].folder and "(lib/algo.py has changed)" in capsys.readouterr().err
    shutil.rmtree(lib), shutil.rmtree(work)
    assert played(results[1].folder / "study.toml", out="again")[0].runs()[0]["x"] == 2


def test_a_module_that_is_edited_meanwhile_is_never_mixed_in(played, tmp_path):
    (tmp_path / "app.py").write_text(
        "import importlib, pathlib\nasync def main(node):\n    algo = importlib.import_module('algo')\n"
        "    if node.params['edit']:\n        pathlib.Path(algo.__file__).write_text('X = 2')\n"
    )
    (tmp_path / "algo.py").write_text("X = 1")
    with pytest.raises(InputError, match=r"algo\.py has changed since the first run"):
        played({"alpha": "1+2rho", "app": "app.py", "vary": {"params.edit": [False, True]}}, out="out", jobs=1)
    assert os.listdir("out/runs") == [f"point-001-seed-{json.loads((tmp_path / 'out/study.json').read_text())['seed']}"]


def test_inputs_and_traces_are_fingerprinted_saved_and_sent_to_dask(played, tmp_path, dask_address):
    from distributed import Client

    (tmp_path / "data").mkdir()
    (tmp_path / "app.py").write_text(
        "import pathlib\nasync def main(node):\n"
        "    return int((pathlib.Path(__file__).parent / 'data/n.txt').read_text())\n"
        "def check(results):\n    return {'n': results['0']}\n"
    )
    files = {
        "data/n.txt": "7",
        "a.csv": "source,destination,at\n0,1,0\n",
        "b.csv": "source,destination,at\n0,1,0\n1,0,1",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    study = {
        "alpha": "1+2rho", "seed": 1, "app": "app.py", "inputs": ["data/n.txt"], "expect": {"check": "app.py"},
        "traffic": [{"pattern": "trace"}], "vary": {"traffic.file": ["a.csv", "b.csv"]},
    }  # fmt: skip
    with Client(dask_address, set_as_default=False) as client:
        result, _ = played(study, out="out", dask=client)
        assert client.status == "running"
    assert [(row["sent"], row["n"]) for row in result.runs()] == [(1, None), (None, 7), (2, None), (None, 7)]
    assert played(study, out="out")[1] == []
    for name, text in files.items():
        (tmp_path / name).write_text(f"{text}\n")
        with pytest.raises(InputError, match=f"{name} has changed"):
            played(study, out="out")
        (tmp_path / name).write_text(text)
    for name in files:
        (tmp_path / name).unlink()
    assert [row["n"] for row in played("out/study.toml", out="again")[0].runs()] == [None, 7, None, 7]
    with pytest.raises(InputError, match="an open, blocking Client"):
        played("out/study.toml", out="closed", dask=client)


BAD_APP = """import os, pathlib, time
async def main(node):
    if not pathlib.Path(node.params["mended"]).exists():
        if node.params["n"] == 2:
            os.kill(os.getpid(), 9)
        if node.params["n"] == 3:
            time.sleep(60)
    assert node.params["n"] != 5, "five"
"""


@pytest.fixture
def bad_study(tmp_path):
    (tmp_path / "app.py").write_text(BAD_APP)
    params = {"mended": str(tmp_path / "mended")}
    return {"alpha": "1+2rho", "seed": 1, "app": "app.py", "params": params, "vary": {"params.n": [1, 2, 3, 4]}}


@pytest.mark.parametrize("on_dask", [False, True])
def test_a_run_that_is_killed_or_too_slow_is_named_and_tried_again(played, bad_study, capsys, request, on_dask):
    dask = request.getfixturevalue("dask_address") if on_dask else None
    result, runs = played(bad_study, out="out", time_limit="2s", dask=dask)
    assert [row["status"] for row in result.runs()] == ["passed", "error", "error", "passed"]
    assert [(row["params.n"], row["runs"]) for row in result.points() if not row["metric"]] == [(2, 0), (3, 0)]
    assert [result.summary[key] for key in ("status", "error_runs", "missing_runs")] == ["error", 2, 2]
    killed, slow = result.summary["failures"]
    assert "signal 9" in killed["why"] and "time limit of 2 s" in slow["why"]
    assert slow["command"] == "ejnet run out/study.toml --set params.n=3 --seed 1"
    said = capsys.readouterr().err
    assert slow["command"] in said and "2 of the 4 runs have no result" in said
    os.mkdir("mended")
    assert launcher.run("out/study.toml", set={"params.n": 3}, seed=1, out="replay").summary["status"] == "passed"
    result, runs = played(bad_study, out="out")
    assert (result.summary["status"], runs) == ("passed", ["params.n=2, seed 1", "params.n=3, seed 1"])


def test_a_time_limit_holds_for_a_run_that_ends_before_it_is_killed(played):
    assert played(STUDY | {"repeat": 1}, time_limit="1ms")[0].summary["error_runs"] == 2


def test_fail_fast_ends_the_other_runs_at_once(played, bad_study, capsys):
    study, began = bad_study | {"vary": {"params.n": [5, 3, 1]}}, time.monotonic()
    result, _ = played(study, out="out", jobs=2, fail_fast=True)
    assert [row["status"] for row in result.runs()] == ["failed", "not played", "not played"]
    assert result.summary["status"] == "failed" and time.monotonic() - began < 50
    assert "params.n=5, seed 1 is the first to fail: AssertionError: five" in capsys.readouterr().err
    assert played(study, out="out", fail_fast=True)[1] == []


def test_values_keep_their_types_and_amounts_can_be_had_as_numbers(played, tmp_path):
    (tmp_path / "app.py").write_text("async def main(node):\n    pass")
    vary = {"traffic.source": ["3"], "params.word": ["007", "true"], "params.flag": [True], "fault.1.delay": ["20ms"]}
    vary |= {"params.wait": ["5us"], "traffic.size": ["1kB"]}
    result, _ = played(STUDY | {"app": "app.py", "repeat": 1, "vary": vary, "case": [{"name": "1"}]})
    keys = [*vary, "case"]
    assert [result.runs()[0][key] for key in keys] == ["3", "007", True, "20ms", "5us", "1kB", "1"]
    assert [result.points(numbers=True)[-1][key] for key in keys] == ["3", "true", True, 0.02, 5e-6, 1000, "1"]


def test_warnings_of_one_kind_take_one_line(played):
    study = STUDY | {"traffic": [{"count": 50, "mode": "single"}, {"count": 40, "mode": "single", "name": "b"}]}
    (warning,) = played(study)[0].summary["warnings"]
    assert warning.startswith("in 2 of the runs, such as fault.1.loss=0.5, seed 1: the round trips of single")


def test_a_router_that_a_case_names_is_fingerprinted_and_saved(played, tmp_path):
    (tmp_path / "mine.py").write_text("def route(node, packet):\n    return packet.destination")
    cases = [{"name": "own", "routers": {"my_way": "mine.py"}, "traffic.mode": "my_way"}, {"name": "plain"}]
    study = STUDY | {"repeat": 1, "vary": {}, "case": cases, "fault": []}
    first, _ = played(study, out="out")
    (tmp_path / "mine.py").write_text("def route(node, packet):\n    return None")
    with pytest.raises(InputError, match=r"mine\.py has changed"):
        played(study, out="out")
    assert tables(played("out/study.toml", out="again")[0]) == tables(first)
