"""The scenario in a result folder runs again as it is."""

import shutil

import pytest

from ejnode.errors import InputError
from launcher.experiments.results import folder
from launcher.experiments.results.folder import ResultFolder
from launcher.experiments.scenarios.scenario import load_scenario


def test_however_large_its_random_choices_make_it(tmp_path, monkeypatch):
    faults = '[[fault]]\naction = "shape"\nrandom = 3000\nloss = 0.1\n' * 8
    (tmp_path / "s.toml").write_text(f'alpha = "18+19rho"\n[[traffic]]\ncount = 1\n{faults}')
    first = load_scenario(tmp_path / "s.toml")
    ResultFolder(first, tmp_path / "out").events.close()
    saved = tmp_path / "out/scenario.toml"
    assert saved.stat().st_size > 2**20
    assert load_scenario(saved).timeline[0].steps == first.timeline[0].steps
    saved.write_bytes(b"\n" + saved.read_bytes())
    with pytest.raises(InputError, match="limit of 1 MiB"):
        load_scenario(saved)
    with saved.open("wb") as file:
        file.write(b'name = "x"')
        file.truncate(2**26 + 1)
    with pytest.raises(InputError, match="64 MiB if a run saved it"):
        load_scenario(saved)
    (tmp_path / "s.toml").write_text('alpha = "4+5rho"\n[[traffic]]\ncount = 1\n[[fault]]\naction = "cut"\nrandom = 99')
    monkeypatch.setattr(folder, "MAX_SAVED_BYTES", 1000)
    ResultFolder(first := load_scenario(tmp_path / "s.toml"), tmp_path / "short").events.close()
    assert (tmp_path / "short/scenario.toml").stat().st_size < 1000
    assert load_scenario(tmp_path / "short/scenario.toml").timeline[0].steps == first.timeline[0].steps


PROGRAM = """import importlib, sys
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent / "shared"))


async def main(node):
    import inner
    from package import part
    node.log(inner.X, part.X, importlib.import_module("by" + "_name").X, __import__("above").X)
    if node.address == "nowhere":
        import never_run
"""


@pytest.mark.parametrize("workers", [1, 2])
def test_wherever_its_program_imports_its_modules(shell, workers):
    files = {
        "work/app.py": PROGRAM,
        "work/s.toml": 'alpha = "1+2rho"\napp = "app.py"',
        "work/package/__init__.py": "",
        "work/package/part.py": "from .deeper import X",
        **dict.fromkeys(["work/inner.py", "work/by_name.py", "work/package/deeper.py", "shared/above.py"], "X = 1"),
        **dict.fromkeys(["work/never_run.py", "work/unrelated.py"], ""),
    }
    for name, text in files.items():
        (shell.folder / "mine" / name).parent.mkdir(parents=True, exist_ok=True)
        (shell.folder / "mine" / name).write_text(text)
    shell.run("run", "mine/work/s.toml", "--out", "out", "--workers", workers)
    shutil.rmtree(shell.folder / "mine")
    program = shell.folder / "out/program"
    saved = {str(path.relative_to(program)) for path in program.rglob("*.py")}
    assert saved == files.keys() - {"work/s.toml", "work/unrelated.py"}
    shell.run("run", "out/scenario.toml", "--out", "again")
    assert (shell.folder / "again/events.jsonl").read_text().count("1 1 1 1") == 7
