import contextlib
import fcntl
import functools
import gc
import signal

import pytest

import chromium
from dask_cluster import open_dask
from launcher import InputError
from launcher.control import client, state_folder
from playing import play_in
from shell import Shell

# Started in the background, the tests would pass on an ignored SIGINT, which ejnet leaves ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """By now SciPy, Numba and Dask are in memory, and sweeping them again and again would slow every test."""
    gc.freeze()
    gc.set_threshold(20_000, 20, 50)


@pytest.fixture(autouse=True)
def share_the_machine(request, tmp_path_factory):
    """A test that is marked `quiet` runs while no other does."""
    folder = tmp_path_factory.getbasetemp().parent
    with (folder / "machine.lock").open("a") as lock:
        with (folder / "gate.lock").open("a") as gate:  # so that no later test gets in while a quiet one waits
            fcntl.flock(gate, fcntl.LOCK_EX)
            fcntl.flock(lock, fcntl.LOCK_EX if request.node.get_closest_marker("quiet") else fcntl.LOCK_SH)
        yield
        fcntl.flock(lock, fcntl.LOCK_UN)


@pytest.fixture
def shell(tmp_path):
    """The ejnet command, with a working folder and a home of its own. Clusters left running are stopped."""
    shell = Shell(tmp_path)
    yield shell
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EJNET_HOME", str(shell.home))
        for name in state_folder.list_clusters()[0]:
            with contextlib.suppress(InputError):  # it is still starting, and ends with its command
                client.stop(name)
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
