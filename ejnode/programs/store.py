"""A node's disk: what its program keeps across a crash."""

from collections.abc import Callable, Iterator, MutableMapping
from typing import Any

from ejnode.errors import InputError, quoted
from ejnode.protocol.limits import MIB
from ejnode.protocol.program_values import pack_value, unpack_value

MAX_STORE = 16 * MIB


class Disk:
    """Packed keys and values. It outlives the node."""

    def __init__(self, entries: dict[bytes, bytes] | None = None, changed: Callable[[], None] = lambda: None) -> None:
        self.entries = entries or {}
        self.size = sum(len(key) + len(value) for key, value in self.entries.items())
        self._changed = changed

    def write(self, key: bytes, value: bytes | None) -> None:
        old = self.entries.get(key)
        size = self.size - (0 if old is None else len(key) + len(old)) + (0 if value is None else len(key) + len(value))
        if size > MAX_STORE:
            raise InputError(f"the store would hold {size:,} bytes, and its limit is 16 MiB: delete something first")
        if value is None:
            del self.entries[key]
        else:
            self.entries[key] = value
        self.size = size
        self._changed()


class Store(MutableMapping[Any, Any]):
    """One life's view of the disk. A value is copied in when it is assigned, and out when it is read."""

    def __init__(self, disk: Disk, crashed: Callable[[], bool]) -> None:
        self._disk = disk
        self._crashed = crashed

    def __getitem__(self, key: Any) -> Any:
        packed = self._disk.entries.get(_pack_key(key))
        if packed is None:
            raise KeyError(key)
        return unpack_value(packed)

    def __setitem__(self, key: Any, value: Any) -> None:
        if not self._crashed():  # a `finally` that runs as the node dies gets to save nothing
            self._disk.write(_pack_key(key), pack_value(value, f"the value for store[{quoted(key)}]"))

    def __delitem__(self, key: Any) -> None:
        if key not in self:
            raise KeyError(key)
        if not self._crashed():
            self._disk.write(_pack_key(key), None)

    def clear(self) -> None:
        for key in self:
            del self[key]

    def __iter__(self) -> Iterator[Any]:
        return (next(iter(unpack_value(key))) for key in list(self._disk.entries))

    def __len__(self) -> int:
        return len(self._disk.entries)

    def __repr__(self) -> str:
        return f"Store({dict(self)!r})"


def _pack_key(key: object) -> bytes:
    """As the key of a dict, so that a tuple comes back as one."""
    return pack_value({key: None}, f"the key {quoted(key)}")
