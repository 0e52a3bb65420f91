import fcntl
import functools
import signal
import subprocess

import pytest

import chromium
from dask_cluster import open_dask
from playing import play_in
from shell import EJNET, Shell

# Started in the background, the tests would pass on an ignored SIGINT, which ejnet leaves ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def share_the_machine(request, tmp_path_factory):
    """A test that is marked `quiet` runs while no other does."""
    with (tmp_path_factory.getbasetemp().parent / "machine.lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX if request.node.get_closest_marker("quiet") else fcntl.LOCK_SH)
        yield
        fcntl.flock(lock, fcntl.LOCK_UN)


@pytest.fixture
def shell(tmp_path):
    """The ejnet command, with a working folder and a home of its own. Clusters left running are stopped."""
    shell = Shell(tmp_path)
    yield shell
    for folder in shell.home.glob("*.cluster"):
        subprocess.run([EJNET, "down", "--name", folder.stem], env=shell.env, capture_output=True, check=False)
    shell.stop_all()


@pytest.fixture(scope="session")
def dask_address(tmp_path_factory):
    with open_dask(tmp_path_factory.mktemp("dask"), [("127.0.0.1", [])] * 2) as (address, _):
        yield address


@pytest.fixture(params=["one process", "three workers", "dask"])
def anywhere(request):
    """Arguments for open_cluster, for each of the places where nodes can run."""
    if request.param == "dask":
        return {"dask": request.getfixturevalue("dask_address")}
    return {"workers": 1 if request.param == "one process" else 3}


@pytest.fixture
def play(tmp_path):
    """Plays traffic tables, with faults and top-level keys, in virtual time."""
    return functools.partial(play_in, tmp_path)


# Not for the whole session: while Playwright is open it keeps an event loop running in this thread.
@pytest.fixture(scope="module")
def browser():
    if chromium.PATH is None:
        pytest.skip("there is no chromium on PATH")
    with chromium.open_browser() as browser:
        yield browser
