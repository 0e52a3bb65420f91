import json
import re
import shlex
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.image import imread

from ejnode.errors import InputError
from launcher import draw
from launcher.cli.main import main

DOCS = Path(__file__).parents[3] / "docs"


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def ejnet_draw(monkeypatch, capsys):
    """Returns the exit code, standard output and standard error."""

    def run(arguments):
        monkeypatch.setattr("sys.argv", ["ejnet", "draw", *shlex.split(arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_the_suffix_picks_the_format_and_the_width_is_exact():
    assert ElementTree.parse(draw("1+2rho", out="a.svg", width=3)).getroot().get("width") == "216pt"
    pixels = imread(draw("1+2rho", out="a.PNG", width=3, dpi=100))
    assert pixels.shape[1] == 300 and pixels[..., :3].min() < 0.2
    pdf = draw("1+2rho", out="a.pdf", width=3).read_bytes()
    assert b"/MediaBox [ 0 0 216 " in pdf and b"/FontFile2" in pdf and b"/Type3" not in pdf


@pytest.mark.parametrize("name", ["a.svg", "a.pdf", "a.png"])
def test_the_same_request_gives_the_same_bytes_whatever_the_users_style(name):
    first = draw("1+2rho", "0", "rho", kill=["1"], out=name, dpi=60).read_bytes()
    with matplotlib.rc_context({"font.size": 30, "figure.facecolor": "red", "text.usetex": True}):
        assert draw("1+2rho", "0", "rho", kill=["1"], out=name, dpi=60).read_bytes() == first


def test_the_file_is_named_after_the_view(ejnet_draw):
    code, out, err = ejnet_draw("1+2ρ -1 -rho --kill -1+rho --cut -1:0 --trees paper-ist --json")
    assert (code, json.loads(out)) == (0, {"file": "paths.svg"}) and "not pairwise independent" in err
    assert [path.name for path in Path().iterdir()] == ["paths.svg"]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("4+5rho --out a.jpg", ".svg, .png or .pdf"),
        ("4+5rho --out nowhere/a.svg", "no folder nowhere"),
        ("4+5rho --show sector", "did you mean 'sectors'"),
        ("4+5rho 0", "a source and a destination"),
        ("4+5rho --show paths", "a source and a destination"),
        ("4+5rho 0 1 --show trees", "are for paths"),
        ("4+5rho 0 4+5rho", "two different nodes"),
        ("4+5rho 0 1 --root 2", "--root is for trees"),
        ("4+5rho --show sectors --tree 1", "--tree is for trees and paths"),
        ("4+5rho --tree 7", "trees 1 to 6"),
        ("4+5rho --kill 1,2", "dimension"),
        ("4+5rho --cut 0", "like 0:1"),
        ("4+5rho --cut 0:2", "no link joins"),
        ("4+5rho --width nan", "from 2.5 to 20"),
        ("4+5rho --dpi 0", "from 50 to 1200"),
        ("4+5rho --width 20 --dpi 1200 --out a.png", "24,000 pixels"),
        ("1000000+1000001rho", "limit for a picture is 12,000"),
        ("50+51rho --show trees", "--tree N"),
        ("1+2rho,1+2rho,1+2rho", "limit for a picture is 2"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(ejnet_draw, arguments, said):
    code, out, err = ejnet_draw(arguments)
    assert (code, out, err.count("\n")) == (2, "", 1) and said in err
    assert not list(Path().iterdir())


def test_a_failed_write_leaves_nothing_behind():
    Path("taken.svg").mkdir()
    with pytest.raises(InputError, match=r"cannot write taken\.svg"):
        draw("1+2rho", out="taken.svg")
    assert [path.name for path in Path().iterdir()] == ["taken.svg"]


def test_neither_a_refusal_nor_the_report_loads_matplotlib():
    program = """
import sys, launcher.views.pictures.draw, launcher.views.run_report.page
try:
    launcher.draw("999+1000rho")
except ValueError:
    print("matplotlib" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


def test_the_examples_in_the_docs_run_and_make_the_picture_there(ejnet_draw):
    page = (DOCS / "drawing.md").read_text(encoding="utf-8").replace("\\\n", "")
    Path("docs").mkdir()
    commands = re.findall(r"^ejnet draw (\d.*)$", page, re.MULTILINE)
    assert len(commands) > 3 and all(ejnet_draw(command)[0] == 0 for command in commands)
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    # matplotlib puts each text in a comment, which its version does not change.
    made, kept = (re.findall("<!-- (.*) -->", (d / "paths.svg").read_text("utf-8")) for d in (Path("docs"), DOCS))
    assert made == kept and len(made) > 61
