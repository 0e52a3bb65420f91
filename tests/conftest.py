import subprocess

import pytest

from shell import EJNET, Shell


@pytest.fixture
def shell(tmp_path):
    """The ejnet command, with a working folder and a home of its own. Clusters left running are stopped."""
    shell = Shell(tmp_path)
    yield shell
    for folder in shell.home.glob("*.cluster"):
        subprocess.run([EJNET, "down", "--name", folder.stem], env=shell.env, capture_output=True, check=False)
    shell.stop_all()
