"""What this machine has room for, and the tuning of our own process. Nothing else is ever changed."""

import contextlib
import gc
import os
import resource
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import trio
from msgspec import Struct

from ejnode.driver.tcp.sockets import LOOPBACK

_SAME_CLOCK = 10.0
_THRESHOLDS = 50_000, 20, 100


class Capacity(Struct, frozen=True):
    descriptors: int
    """For one process."""
    ports: int
    memory: int
    shares_ports: bool
    """Whether connections to different listeners can leave from the same port."""
    has_addresses: bool = False
    """Whether each worker can listen on a loopback address of its own."""


def measure_capacity() -> Capacity:
    ports = _read("/proc/sys/net/ipv4/ip_local_port_range").split() or ["49152", "65535"]
    return Capacity(
        raise_descriptor_limit(),
        int(ports[1]) - int(ports[0]) + 1,
        measure_memory(),
        sys.platform == "linux",
        own_address(0) != LOOPBACK,
    )


def own_address(worker: int) -> str:
    """A loopback address with ports of its own, where the system has more than one."""
    address = f"127.0.{worker + 1}.1"
    with contextlib.suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind((address, 0))
        return address
    return LOOPBACK


def raise_descriptor_limit() -> int:
    """And tells how many a process can really have."""
    if sys.platform == "darwin":  # it accepts any limit, and then holds to its own
        answer = subprocess.run(["/usr/sbin/sysctl", "-n", "kern.maxfilesperproc"], capture_output=True, check=False)
        return min(_raise_limit(), int(answer.stdout or 10_240))
    return _raise_limit()


def _raise_limit() -> int:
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


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def hostname() -> str:
    return socket.gethostname()


def clock_name() -> str:
    """The same for all processes that share a monotonic clock."""
    return _read("/proc/sys/kernel/random/boot_id") or hostname()


def clock_offset() -> float:
    """The monotonic clock less Trio's. The least of several readings is one that nothing came between."""
    return min(-trio.current_time() + time.monotonic() for _ in range(5))


def to_own_clock(name: str, moment: float) -> float | None:
    """A recent moment of the monotonic clock of that name on Trio's clock, if this process shares it."""
    own = moment - clock_offset()
    return own if name == clock_name() and abs(trio.current_time() - own) < _SAME_CLOCK else None


def tune_collector() -> None:
    """For processes that are ours alone. Frames die by reference count; frequent sweeps would find nothing."""
    gc.freeze()
    gc.set_threshold(*_THRESHOLDS)


def freeze_collector() -> None:
    """What exists now is to last, so need never be swept. Does nothing in a process that is not ours alone."""
    if gc.get_threshold() == _THRESHOLDS:
        gc.freeze()


def measure_memory() -> int:
    available = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for line in _read("/proc/meminfo").splitlines():
        if line.startswith("MemAvailable:"):
            available = int(line.split()[1]) * 1024
    return min([available, *memory_limits(_read("/proc/self/cgroup"), Path("/sys/fs/cgroup"))])


def memory_limits(memberships: str, mounts: Path) -> Iterator[int]:
    """Those of the process's own control group and its parents, in version 1 or 2."""
    for line in memberships.splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root, name = (mounts / "memory", "memory.limit_in_bytes") if controllers else (mounts, "memory.max")
        for folder in Path(group), *Path(group).parents:
            if (limit := _read(f"{root}{folder}/{name}").strip()).isdigit():
                yield int(limit)


def _read(path: str) -> str:
    try:
        return Path(path).read_text()
    except OSError:
        return ""
