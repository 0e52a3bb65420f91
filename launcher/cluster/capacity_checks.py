"""Whether a network fits, and on how many workers. Checked before anything starts."""

from ejnode.errors import InputError, quoted
from ejnode.maths.network import Network
from launcher.processes.machine import Capacity

MAX_WORKERS = 128
MAX_NODES = 500_000
_SPARE_DESCRIPTORS = 128
"""For control connections, files, and strangers who have yet to be turned away."""
_SPARE_PORTS = 2048
_MIB = 1024 * 1024
_WORKER_MEMORY = 40 * _MIB
_LINK_END_MEMORY = 8 * 1024
"""Ours and the kernel's, with a share of the node's own."""
_TLS_MEMORY = 64 * 1024
_VIRTUAL_LINK_END_MEMORY = 2560


def check_size(network: Network) -> None:
    """Turns away what no hosts could run, before any work is done for each node."""
    if network.size > MAX_NODES:
        raise InputError(
            f"{network.alpha} does not fit: it has {network.size:,} nodes, and the limit for a running network is "
            f"{MAX_NODES:,}; choose a smaller alpha"
        )


def check_workers(network: Network, asked: int | None) -> None:
    most = min(MAX_WORKERS, network.size)
    if asked is not None and (type(asked) is not int or not 1 <= asked <= most):
        raise InputError(f"cannot use {quoted(asked)} workers: choose from 1 to {most}")


def check_virtual(network: Network, free: int) -> None:
    check_size(network)
    memory = network.size * network.degree * _VIRTUAL_LINK_END_MEMORY
    if memory > free:
        raise InputError(
            f"{network.alpha} does not fit: its {network.size:,} nodes need about {memory // _MIB:,} MiB of memory, "
            f"and {free // _MIB:,} MiB are free: choose a smaller alpha"
        )


def count_workers(
    network: Network, capacity: Capacity, asked: int | None, hosts: int = 1, in_use: int = 0, encrypt: bool = False
) -> int:
    """`capacity` is that of each of the hosts; `in_use` descriptors are already taken in the launcher's process."""
    check_size(network)
    check_workers(network, asked)
    refusal = f"{network.alpha} does not fit: its {network.size:,} nodes need"
    least = _by_ports(network, capacity, hosts, asked, refusal)
    workers = max(least, _by_descriptors(network, capacity, asked, in_use, refusal))
    memory = network.size * network.degree * (_LINK_END_MEMORY + _TLS_MEMORY * encrypt) + workers * _WORKER_MEMORY
    if memory > capacity.memory * hosts:
        raise InputError(
            f"{refusal} about {memory // _MIB:,} MiB of memory on {workers} worker(s), and "
            f"{capacity.memory * hosts // _MIB:,} MiB are free: choose a smaller alpha, or add hosts with --dask"
        )
    return workers


def _by_ports(network: Network, capacity: Capacity, hosts: int, asked: int | None, refusal: str) -> int:
    """The fewest workers that have ports enough."""
    spare = max(capacity.ports - _SPARE_PORTS, capacity.ports // 2)
    # Linux gives listeners the odd ports, and connections the even ones. No connection can leave from a port on
    # which anything listens, at whatever address, so listeners must keep to their half.
    each = spare // 2 if capacity.shares_ports else spare
    needed = network.size + (0 if capacity.shares_ports else network.link_count)
    addresses = MAX_WORKERS if capacity.has_addresses else hosts
    if needed > addresses * each:
        raise InputError(
            f"{refusal} {needed:,} TCP ports, and there are {addresses * each:,} to spare: choose a smaller alpha, "
            "or add hosts with --dask"
        )
    least = -(-needed // each)
    if asked is not None and asked < least:
        raise InputError(
            f"{refusal} {needed:,} TCP ports, and a worker has {each:,}: use --workers {least} or more, or leave the "
            "number to ejnet"
        )
    return least


def _by_descriptors(network: Network, capacity: Capacity, asked: int | None, in_use: int, refusal: str) -> int:
    each = network.degree + 2  # its links, its listener and its selector
    usable = capacity.descriptors - min(_SPARE_DESCRIPTORS, capacity.descriptors // 2)
    if network.size * each <= usable - in_use:
        return asked or 1
    needed = max(2, -(-network.size // (usable // each))) if usable >= each else MAX_WORKERS + 1
    numbers = f"{refusal} {network.size * each:,} file descriptors, and a process may have {capacity.descriptors:,}"
    # The launcher holds two descriptors for each worker.
    if needed > min(MAX_WORKERS, (capacity.descriptors - in_use - 16) // 2):
        raise InputError(f"{numbers}: raise the hard limit (ulimit -Hn), or choose a smaller alpha")
    if asked is not None and asked < needed:
        raise InputError(f"{numbers}: use --workers {needed} or more, or leave the number to ejnet")
    return asked or needed
