"""Studies as their users run them."""

import csv
import json
import resource
import shlex
import shutil
import signal
import statistics
import threading
import time
from types import SimpleNamespace

import psutil
import pytest
from scipy import stats

import launcher
from launcher import InputError
from launcher.cluster.dask import DaskConnection
from launcher.experiments.studies import run as study_run
from launcher.experiments.studies.plan import read_study
from results import checked_summary
from shell import ROOT, until

STUDY = """name = "=1+1 <b>$x^$"
alpha = "2+3rho"
seed = 5
repeat = 3
traffic = [{ mode = "single", among = "live", count = 60 }, { name = "@all", among = "live", count = 20 }]
fault = [{ action = "kill" }]
[vary]
fault.1.random = [0, 4]
trees = ["ist", "ednist"]
"""
TABLES = "runs.csv", "points.csv"


def table(folder, name):
    with (folder / name).open(newline="") as file:
        return list(csv.DictReader(file))


def tables(folder):
    return [(folder / name).read_bytes() for name in TABLES]


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    home = tmp_path_factory.mktemp("study")
    (home / "s.toml").write_text(STUDY)
    return launcher.study(home / "s.toml", out=home / "out", jobs=1)


def test_the_tables_follow_from_the_runs_folders(done):
    runs, points = (table(done.folder, name) for name in TABLES)
    assert list(runs[0])[:7] == ["fault.1.random", "trees", "seed", "block", "status", "folder", "share_delivered"]
    assert len(runs) == 2 * 2 * 3 * 2
    for row in runs:
        summary = json.loads((done.folder / row["folder"] / "summary.json").read_text())
        block = summary["traffic"][row["block"] == "'@all"]
        assert (summary["seed"], summary["trees"], summary["clock"]) == (int(row["seed"]), row["trees"], "virtual")
        figures = {
            "share_delivered": block["share_delivered"],
            "offered_per_second": block["offered_per_second"],
            "accepted_per_second": block["accepted_per_second"],
            "latency_p50_ms": block["latency_ms"]["p50"],
            "latency_p99_ms": block["latency_ms"]["p99"],
            "one_way_mean_ms": block["one_way_ms"]["mean"],
            "one_way_p99_ms": block["one_way_ms"]["p99"],
            "hops_mean": block["hops"]["mean"],
            "frames_per_message": block["frames"] / block["sent"],
        }
        assert {key: float(row[key]) if row[key] else None for key in figures} == pytest.approx(figures)
    for point in points:
        own = [row for row in runs if all(row[key] == point[key] for key in ("fault.1.random", "trees", "block"))]
        sample = [float(row[point["metric"]]) for row in own if row[point["metric"]]]
        assert int(point["runs"]) == len(sample)
        if sample:
            mean, half = statistics.mean(sample), stats.t.ppf(0.975, 2) * statistics.stdev(sample) / 3**0.5
            assert [float(point[key]) for key in ("low", "mean", "high")] == pytest.approx(
                [mean - half, mean, mean + half]
            )
    assert done.points()[0] == {
        "fault.1.random": 0, "trees": "ist", "block": "single", "metric": "share_delivered",
        "runs": 3, "mean": 1, "low": 1, "high": 1,
    }  # fmt: skip
    assert {row["block"] for row in done.runs()} == {"single", "@all"}


def test_the_report_has_its_charts_and_keeps_text_as_text(done):
    page = (done.folder / "report.html").read_text()
    assert "=1+1 &lt;b&gt;$x^$" in page and "@all, ednist" in page
    assert (done.folder / "charts/share_delivered.pdf").read_bytes().startswith(b"%PDF")
    assert "Nodes killed" in (done.folder / "charts/share_delivered.svg").read_text()


def test_two_jobs_and_dask_give_the_same_tables_and_the_saved_study_runs_again(done, shell, dask_address):
    again = "study", done.folder / "study.toml", "--set", "chart.metrics=hops_mean"
    shell.run(*again, "--out", "two", "--jobs", 2)
    shell.run(*again, "--out", "dask", "--dask", dask_address)
    assert tables(done.folder) == tables(shell.folder / "two") == tables(shell.folder / "dask")


def test_one_run_of_a_study_can_be_had_by_setting_its_keys(done, shell):
    said = shell.refused("run", done.folder / "study.toml")
    assert "use `ejnet study`" in said and "--set fault.1.random=0 --set trees=ist" in said
    settings = ["--set", "fault.1.random=4", "--set", "trees=ednist", "--seed", 6]
    shell.run("run", done.folder / "study.toml", *settings, "--out", "one")
    for name in "messages.csv", "summary.json":
        assert (shell.folder / "one" / name).read_bytes() == (done.folder / "runs/point-004-seed-6" / name).read_bytes()
    assert "use `ejnet run`" in shell.refused("study", "one/scenario.toml")


def test_failed_runs_are_listed_with_commands_that_replay_them(shell, dask_address):
    (shell.folder / "counter.py").write_text("import itertools\nRUNS = itertools.count()")
    (shell.folder / "app.py").write_text(
        "import random, counter\nasync def main(node):\n    if node.address == '0':\n"
        "        assert not next(counter.RUNS), 'a run has seen another'\n"
        "        assert random.random() < 0.5, 'unlucky'\n"
    )
    (shell.folder / "s.toml").write_text('alpha = "1+2rho"\napp = "app.py"\nseed = 0\nrepeat = 5')
    lines = shell.run("study", "s.toml", "--out", "my study", "--jobs", 1, code=1).stdout.splitlines()
    lines = lines[[line.startswith("FAILED") for line in lines].index(True) :]
    assert lines[:4:2] == [f"FAILED seed {seed}: AssertionError: unlucky (at app.py:5)" for seed in (0, 2)]
    assert lines[-1].startswith("2 of 5 runs failed")
    assert "unlucky" in shell.run(*shlex.split(lines[1])[1:], code=1).stderr
    shell.run("study", "s.toml", "--out", "dask", "--dask", dask_address, code=1)
    assert tables(shell.folder / "dask") == tables(shell.folder / "my study")


LONG = 'alpha = "1+2rho"\nrepeat = 24\napp = "app.py"'
SLOW_APP = "import time\nasync def main(node):\n    time.sleep(0.005)"


def finished_runs(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("results/*/runs/*[0-9]/summary.json")}


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_goes_on_after_a_stop(shell, sent):
    (shell.folder / "s.toml").write_text(LONG)
    (shell.folder / "app.py").write_text(SLOW_APP)
    process = shell.start("study", "s.toml", "--jobs", 1)
    until(lambda: len(finished_runs(shell.folder)) >= 2 or process.poll() is not None)
    process.send_signal(sent)
    said = process.stderr.read()  # which ends only when every process of the study has
    assert (process.wait(), "goes on from there" in said) == ((130, True) if sent == signal.SIGINT else (-9, False))
    kept = finished_runs(shell.folder)
    (folder,) = (shell.folder / "results").iterdir()
    assert "not finished" in shell.refused("report", folder)
    damaged = next(iter(kept))
    damaged.write_text("")
    del kept[damaged]
    assert f"{len(kept)} of 24 runs were already done" in shell.run("study", "s.toml").stderr
    assert kept.items() < finished_runs(shell.folder).items() and len(list((folder / "runs").iterdir())) == 24
    assert len(table(folder, "runs.csv")) == 24


def test_a_full_disk_gets_one_line_and_keeps_what_was_done(shell):
    (shell.folder / "s.toml").write_text('alpha = "1+2rho"\n[[traffic]]\n[vary]\ntraffic.count = [1, 5000]')
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))  # noqa: E731
    said = shell.run("study", "s.toml", "--out", "out", "--jobs", 1, code=3, preexec_fn=limit).stderr.splitlines()
    assert len(said) == 2 and "1 of 2 runs are kept" in said[0] and "File too large" in said[1]
    assert "no confidence interval" in shell.run("study", "s.toml", "--out", "out").stderr
    assert {(row["low"], row["high"]) for row in table(shell.folder / "out", "points.csv")} == {("", "")}


def test_a_changed_study_or_program_is_noticed_and_a_comment_is_no_change(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = 'alpha = "1+2rho"\napp = "app.py"\nrepeat = 1\n'
    (tmp_path / "s.toml").write_text(text)
    (tmp_path / "app.py").write_text("async def main(node):\n    import changing")
    (tmp_path / "changing.py").write_text("")
    first = launcher.study("s.toml").folder
    (tmp_path / "s.toml").write_text(f"# a comment\n{text}")
    assert launcher.study("s.toml").folder == first
    with pytest.raises(InputError, match="has changed since"):
        launcher.study("s.toml", out=first, set={"hop_time": 0.5})
    (tmp_path / "changing.py").write_text("X = 1")
    assert launcher.study("s.toml").folder != first
    assert f"has changed since {first}" in capsys.readouterr().err
    with pytest.raises(InputError, match="never overwritten"):
        launcher.study("s.toml", out=".")


def test_live_runs_go_one_at_a_time(tmp_path):
    (tmp_path / "app.py").write_text(
        "import os, trio\nasync def main(node):\n    if node.address == '0':\n"
        f"        os.mkdir({str(tmp_path / 'busy')!r})\n        await trio.sleep(0.2)\n"
        f"        os.rmdir({str(tmp_path / 'busy')!r})\n"
    )
    result = launcher.study(
        {"alpha": "1+2rho", "app": tmp_path / "app.py", "repeat": 3}, out=tmp_path / "out", clock="real"
    )
    assert (result.summary["status"], result.summary["clocks"]) == ("passed", ["real"])


def test_run_takes_a_dict_and_gives_typed_rows(tmp_path):
    traffic = ({"pattern": "pair", "source": "-rho", "destination": "1-rho", "count": 1},)
    scenario = {"alpha": "2+3rho", "traffic": traffic}
    result = launcher.run(scenario, out=str(tmp_path / "out"), seed=1, clock="virtual", set={"traffic.mode": "single"})
    assert result.summary == checked_summary(tmp_path / "out") == launcher.read_result(str(tmp_path / "out")).summary
    assert result.messages() == [
        (1, 0, "single", "-rho", "1-rho", 64, 0, "delivered", None, True, 2, 1, 1, 1, False, 1)
    ]
    for bad, words in (scenario | {"seed": object()}, "it has a object"), (5, "a file's path or a dict"), ({}, "alpha"):
        with pytest.raises(InputError, match=words):
            launcher.run(bad)


def test_a_stored_study_opens_whole_and_runs_again_between_the_same_pairs(shell):
    stored = shutil.copytree(ROOT / "tests/data/study-1", shell.folder / "stored")
    assert json.loads((stored / "study.json").read_text()).keys() <= shell.json("report", stored).keys()
    assert (stored / "charts/share_delivered.svg").exists()
    before, again = launcher.read_result(stored), launcher.study(stored / "study.toml", out=shell.folder / "again")
    assert len(before.runs()) == len(again.runs()) == 8
    for old, new in zip(before.runs(), again.runs(), strict=True):
        was, now = (
            launcher.read_result(s.folder / row["folder"]).messages() for s, row in ((before, old), (again, new))
        )
        assert [(*r[:7], r.warmup) for r in was] == [(*r[:6], round(r.sent_s, 6), r.warmup) for r in now]


@pytest.mark.parametrize("on_dask", [False, True])
def test_a_run_that_hangs_is_named_and_ends_with_ctrl_c(tmp_path, monkeypatch, request, on_dask):
    (tmp_path / "app.py").write_text(
        "import os, pathlib, signal, time\nasync def main(node):\n    signal.signal(signal.SIGTERM, signal.SIG_IGN)\n"
        f"    pathlib.Path({str(tmp_path)!r}, f'{{os.getpid()}}.pid').touch()\n    time.sleep(600)\n"
    )
    monkeypatch.setattr(study_run, "_SLOW", 0.1)
    notes = []

    def note(text):
        notes.append(text)
        until(lambda: any(tmp_path.glob("*.pid")))
        signal.raise_signal(signal.SIGINT)

    study = read_study(
        {"name": "s", "alpha": "1+2rho", "seed": 3, "app": "app.py", "vary": {"params.n": 7}}, tmp_path, {}
    )
    options = study_run.StudyOptions(dask=request.getfixturevalue("dask_address") if on_dask else None)
    with pytest.raises(KeyboardInterrupt):
        study_run.run_study(study, tmp_path / "out", options, lambda done, total: None, note)
    assert "params.n=7, seed 3 is still playing" in notes[0] and notes[0].endswith("--set params.n=7 --seed 3")
    until(lambda: not psutil.pid_exists(int(next(tmp_path.glob("*.pid")).stem)))


def test_a_slow_download_from_dask_is_never_begun_again():
    def download(timeout=None):
        if timeout is not None:
            raise TimeoutError
        time.sleep(0.25)
        return "the folder"

    dask = object.__new__(DaskConnection)
    dask._client = SimpleNamespace(submit=lambda *_, pure: SimpleNamespace(result=download, release=lambda: None))
    assert dask.call(print, (), threading.Event()) == "the folder"


def test_a_stored_study_with_cases_a_trace_and_a_missing_run_opens_whole(shell):
    stored = shutil.copytree(ROOT / "tests/data/study-2", shell.folder / "stored")
    before = tables(stored)
    said = shell.run("report", stored).stdout
    assert "ERROR case=killed, seed 1" in said and "1 of 2 runs ended in an error" in said
    assert "Path length" in (stored / "report.html").read_text() and tables(stored) == before
    result = launcher.read_result(stored)
    assert [(row["case"], row["status"], row["sent"]) for row in result.runs()] == [
        ("sound", "passed", 2), ("sound", "passed", None), ("killed", "error", None),
    ]  # fmt: skip
    again = launcher.run(stored / "study.toml", set={"case": "sound"}, out=shell.folder / "again")
    assert again.results() == launcher.read_result(stored / result.runs()[0]["folder"]).results()
