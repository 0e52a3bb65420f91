"""Trio's private names stay in one module, and only those who need them suffer if one moves."""

import re

import pytest

from ejnode.tasks import trio_private
from launcher import EmulatorError, open_cluster, simulate
from shell import ROOT

ONE_LINE = r"^Trio [\d.]+ has no trio._core._run.Task._moved, which virtual time and node programs need: install .*$"


@pytest.fixture
def moved(monkeypatch):
    monkeypatch.setattr(trio_private, "_NAMES", ["_core._run.Task._moved"])
    for user in "seeded_scheduling", "_scopes", "will_wake":
        monkeypatch.delattr(trio_private, user)
    trio_private.check.cache_clear()


async def idle(node=None):
    pass


async def test_a_live_cluster_with_no_program_needs_none(moved):
    async with open_cluster("1+2rho") as net:
        assert (await net.send("0", "1", "hello")).delivered


async def test_programs_get_one_line(moved):
    with pytest.raises(EmulatorError, match=ONE_LINE):
        async with open_cluster("1+2rho", app=idle):
            pass


def test_virtual_time_gets_one_line(moved):
    with pytest.raises(EmulatorError, match=ONE_LINE):
        simulate(idle)


def test_every_private_name_that_is_used_is_checked():
    text = (ROOT / "ejnode/tasks/trio_private.py").read_text()
    used = set(re.findall(r"\b(?:task|status|scheduler)\.(_\w+)", text))
    used |= set(re.findall(r'"trio\._threads"\)\.\w+\.(\w+)', text))
    assert used == {name.rpartition(".")[2] for name in trio_private._NAMES}


def test_no_other_module_names_a_private_part_of_trio():
    sources = [path for package in ("ejnode", "launcher") for path in (ROOT / package).rglob("*.py")]
    users = [path.name for path in sources if re.search(r"\b(trio|task|nursery)\._[a-z]|co_qualname", path.read_text())]
    assert users == ["trio_private.py"]
