"""What this machine has room for, and the tuning of our own process. Nothing else is ever changed."""

import contextlib
import gc
import os
import resource
import signal
import socket
import sys
import time
from pathlib import Path

import trio
from msgspec import Struct


class Room(Struct, frozen=True):
    descriptors: int
    """For one process."""
    ports: int
    memory: int
    shares_ports: bool
    """Whether connections to different listeners can leave from the same port."""


def measure_room() -> Room:
    ports = _read("/proc/sys/net/ipv4/ip_local_port_range").split() or ["49152", "65535"]
    return Room(raise_descriptor_limit(), int(ports[1]) - int(ports[0]) + 1, _memory(), sys.platform == "linux")


def raise_descriptor_limit() -> int:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # macOS calls its hard limit infinite, and then refuses all but modest values.
    for wanted in 1 << 20, 122_880, 61_440, 24_576, 10_240:
        limit = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        if limit <= soft:
            break
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
            return limit
    return soft


def open_descriptors() -> int:
    return len(os.listdir("/dev/fd"))


def hostname() -> str:
    return socket.gethostname()


def clock_name() -> str:
    """The same for all processes that share a monotonic clock."""
    return _read("/proc/sys/kernel/random/boot_id") or hostname()


def clock_offset() -> float:
    """The monotonic clock less Trio's. The least of several readings is one that nothing came between."""
    return min(-trio.current_time() + time.monotonic() for _ in range(5))


def tune_collector() -> None:
    """For processes that are ours alone. Frames die by reference count; frequent sweeps would find nothing."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


def end_what_programs_started() -> None:
    """For a process of ours that leads its own group, as it ends."""
    before = signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os.killpg(os.getpid(), signal.SIGTERM)
    signal.signal(signal.SIGTERM, before)


def _memory() -> int:
    available = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for line in _read("/proc/meminfo").splitlines():
        if line.startswith("MemAvailable:"):
            available = int(line.split()[1]) * 1024
    container = _read("/sys/fs/cgroup/memory.max").strip()
    return min(available, int(container)) if container.isdigit() else available


def _read(path: str) -> str:
    try:
        return Path(path).read_text()
    except OSError:
        return ""
