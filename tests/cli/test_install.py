"""ejnet installed outside the checkout. Its dependencies are borrowed from this environment, so no index is called."""

import json
import shutil
import subprocess
import sys
import sysconfig
import urllib.request
import venv

import pytest

from shell import ROOT

OFFLINE = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments)], check=True, capture_output=True)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_ejnet_works_anywhere(shell, tmp_path, source):
    copy, environment = tmp_path / "copy", tmp_path / "environment"
    for package in "ejnode", "launcher":
        shutil.copytree(ROOT / package, copy / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, copy)
    venv.create(environment, symlinks=True)
    packages = next(environment.glob("lib/*/site-packages"))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    if source == "wheel":
        pip("wheel", *OFFLINE, "--wheel-dir", tmp_path, copy)
        target = next(tmp_path.glob("ejnet-*.whl"))
    else:
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        for command in "init", "add .", "-c user.name=test -c user.email=test@example.invalid commit -m copy":
            subprocess.run(["git", *command.split()], cwd=copy, check=True, capture_output=True)
        target = f"git+{copy.as_uri()}"
    pip("--python", environment / "bin/python", "install", *OFFLINE, "--ignore-installed", target)
    shutil.rmtree(copy)

    where = subprocess.check_output([environment / "bin/python", "-Pc", "import launcher; print(launcher.__file__)"])
    assert where.decode().startswith(str(packages))
    shell.command = [environment / "bin/ejnet"]
    server = shell.start("up", "2+3rho", "--workers", 2, "--watch", "--no-open", "--json", command=shell.command)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        json.loads(server.stdout.readline())["url"]
    ) as page:
        assert b"class Overlay" in page.read()
    assert shell.json("send", "0", "2", "hello")["delivered"]
    shell.run("down")
    shell.run("run", ROOT / "configs/our-trees.toml", "--out", "out")
    assert "Our trees reach it" in (tmp_path / "out/report.html").read_text()
