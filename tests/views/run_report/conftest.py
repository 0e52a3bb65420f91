"""Real runs, copies of them to alter, and a browser to look at their reports."""

import csv
import json
import shutil
import subprocess
import sys

import pytest

from launcher import write_report

FAULTY = """
clock = "virtual"
alpha = "3+4rho"
seed = 3
traffic = [
    { name = "one copy", pattern = "uniform", mode = "single", rate = 400, duration = 0.9 },
    { name = "six copies", pattern = "uniform", mode = "redundant", rate = 200, duration = 0.9 },
    { name = "to all", pattern = "broadcast", rate = 10, duration = 0.9 },
]
fault = [
    { at = 0, action = "tap", nodes = ["-1"] },
    { at = 0, action = "kill", nodes = ["1"] },
    { at = 0.3, action = "kill", nodes = ["-rho"], duration = 0.3 },
    { at = 0.3, action = "cut", links = [["0", "rho"]], duration = 0.3 },
    { at = 0.7, action = "shape", links = [["0", "-1"]], delay = "2ms" },
]
"""
CALM = """
alpha = "1+2rho,1+2rho"
traffic = [{ pattern = "uniform", window = 4, count = 100 }]
expect = { delivered = 1.0 }
"""
PROGRAM_ONLY = 'alpha = "1+2rho"\napp = "program.py:main"\nduration = 0.2\n'
PROGRAM = """
async def main(node):
    node.log("<b>hello</b> from " + node.address)
    if node.address == "rho":
        raise RuntimeError("<i>broken</i>")
"""


class Result:
    def __init__(self, folder):
        self.folder = folder

    def read(self, name):
        return json.loads((self.folder / name).read_text(encoding="utf-8"))

    def update(self, name, /, **changes):
        (self.folder / name).write_text(json.dumps(self.read(name) | changes), encoding="utf-8")

    def rows(self):
        with (self.folder / "messages.csv").open(encoding="utf-8-sig", newline="") as file:
            return [{key: text.removeprefix("'") for key, text in row.items()} for row in csv.DictReader(file)]

    def add_events(self, events):
        with (self.folder / "events.jsonl").open("a", encoding="utf-8") as file:
            file.writelines(f"{json.dumps(event)}\n" for event in events)


@pytest.fixture(scope="session")
def run_once(tmp_path_factory):
    folders = {}

    def run(scenario):
        if scenario not in folders:
            home = tmp_path_factory.mktemp("run")
            (home / "scenario.toml").write_text(scenario)
            (home / "program.py").write_text(PROGRAM)
            command = [sys.executable, "-m", "launcher", "run", "scenario.toml", "--out", "result"]
            done = subprocess.run(command, cwd=home, capture_output=True, text=True)
            assert (home / "result" / "report.html").exists(), done.stderr
            folders[scenario] = home / "result"
        return folders[scenario]

    return lambda scenario, copy: Result(shutil.copytree(run(scenario), copy))


@pytest.fixture
def faulty(run_once, tmp_path):
    return run_once(FAULTY, tmp_path / "faulty")


@pytest.fixture
def calm(run_once, tmp_path):
    return run_once(CALM, tmp_path / "calm")


@pytest.fixture
def program_only(run_once, tmp_path):
    return run_once(PROGRAM_ONLY, tmp_path / "program")


@pytest.fixture
def view(browser):
    """Opens a result's report. The test fails if the page complains, or asks for anything but itself."""
    page, complaints = browser.new_page(), []
    page.set_viewport_size({"width": 1280, "height": 900})
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.on("request", lambda request: request.url.endswith("/report.html") or complaints.append(request.url))

    def open_report(result):
        page.goto(write_report(result.folder).as_uri())
        return page

    yield open_report
    page.close()
    assert not complaints
