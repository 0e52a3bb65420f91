import ctypes
import os
import platform
from types import SimpleNamespace

import pytest
import trio

from benchmarks.running import resident_kib
from launcher.processes import freed_memory


async def watch(monkeypatch, loads):
    """Runs it for as many seconds as there are loads, each the share of a processor that is used in that second."""
    began = trio.current_time()
    clock = SimpleNamespace(process_time=lambda: sum(loads[: round(trio.current_time() - began)]))
    monkeypatch.setattr(freed_memory, "time", clock)
    with trio.move_on_after(len(loads) + 0.5) as scope:
        await freed_memory.release_when_idle()
    return scope.cancelled_caught


async def test_it_waits_for_the_end_of_each_spell_of_work(monkeypatch, autojump_clock):
    trims = []
    library = SimpleNamespace(malloc_trim=lambda _: trims.append(trio.current_time()))
    monkeypatch.setattr(ctypes, "CDLL", lambda _: library)
    await watch(monkeypatch, [0, 1, 1, 0.1, 0, 0, 0, 1, 0.001, 0])
    assert trims == [1, 5, 9]


async def test_with_another_c_library_it_ends_at_once(monkeypatch, autojump_clock):
    monkeypatch.setattr(ctypes, "CDLL", lambda _: SimpleNamespace())
    assert not await watch(monkeypatch, [1, 0])


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
async def test_the_gaps_between_blocks_that_are_kept_go_back_to_the_system(monkeypatch, autojump_clock):
    kept = [bytes([n % 256]) * 50_000 for n in range(2000)][99::100]
    before = resident_kib([os.getpid()])
    await watch(monkeypatch, [1, 0])
    assert before - resident_kib([os.getpid()]) > 80_000 and len(kept) == 20
