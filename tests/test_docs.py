"""The examples in the README and the manual are run, and their links followed."""

import re
import shlex
import shutil
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from launcher.experiments.studies.plan import read_study
from results import checked_summary
from shell import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.DOTALL | re.MULTILINE)


def without_times(text):
    return re.sub(r"[\d.]+ m?s\b", "TIME", text)


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/programs.md", "docs/routers.md"])
def test_the_walkthrough_prints_what_it_shows(shell, page):
    (shell.folder / "mine.toml").write_text("".join(blocks(ROOT / page, "toml")))
    (shell.folder / "configs").symlink_to(ROOT / "configs")
    steps = "".join(blocks(ROOT / page, "console")).split("$ ejnet ")[1:]
    assert steps
    for step in steps:
        command, *shown = without_times(step).splitlines()
        printed = without_times(shell.run(*shlex.split(command)).stdout).splitlines()
        assert [line for line in printed if line in shown] == shown, printed


@pytest.mark.skipif(not shutil.which("curl"), reason="there is no curl on PATH")
def test_the_tutorial_s_tap_reads_what_curl_asks(shell):
    (script,) = blocks(ROOT / "docs/tutorial.md", "sh")
    shell.run("up", "4+5rho")
    shell.env["no_proxy"] = "*"
    with socket.socket() as web, socket.socket() as tunnel:
        reserved = {"8000": web, "9000": tunnel}
        for sock in reserved.values():
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            sock.bind(("127.0.0.1", 0))
        script = re.sub("8000|9000", lambda port: str(reserved[port[0]].getsockname()[1]), script)
        said = shell.start("-c", f"{script}kill $(jobs -p)", command=["bash"]).communicate()[0]
    assert "Directory listing" in said and "GET / HTTP/1.1" in said


EXAMPLES = [
    code for page in ("python", "clocks", "programs", "tunnel") for code in blocks(ROOT / f"docs/{page}.md", "python")
]


@pytest.mark.parametrize("code", EXAMPLES, ids=range(len(EXAMPLES)))
def test_the_python_examples_hold(shell, code):
    assert "assert" in code
    (shell.folder / "configs").symlink_to(ROOT / "configs")
    (shell.folder / "example.py").write_text(
        code + "".join(f"\n{test}()" for test in re.findall(r"def (test_\w+)", code))
    )
    subprocess.run([sys.executable, "example.py"], cwd=shell.folder, env=shell.env, check=True)


def test_the_reference_study_is_sound():
    document = tomllib.loads(blocks(ROOT / "docs/studies.md", "toml")[0])
    assert read_study(document | {"name": "s"}, Path(), {}).size == 18


def test_the_reference_scenario_passes(shell):
    (shell.folder / "s.toml").write_text(blocks(ROOT / "docs/scenarios.md", "toml")[0])
    shell.run("run", "s.toml", "--out", "out")
    assert checked_summary(shell.folder / "out")["sent"] == 300


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert {page.name for page in PAGES[1:]} <= set(re.findall(r"docs/([\w-]+\.md)", PAGES[0].read_text()))


@pytest.mark.skipif(Path(sys.prefix).resolve() != (ROOT / ".venv").resolve(), reason="the demo would install itself")
def test_the_demo(shell):
    done = subprocess.run(
        [ROOT / "scripts/demo", "--out", shell.folder / "out"], capture_output=True, text=True, check=True
    )
    for words in (
        "61 nodes, 183 TCP connections",
        "over 6 of 6 paths",
        "over 1 of 6 paths",
        "out/report.html",
        "ejnet watch",
        "ejnet study",
    ):
        assert words in done.stdout
