"""Where running clusters are written down.

What always holds:
- A cluster has one folder, open to its user alone. The launcher holds a lock on it for as long as it lives,
  so an unlocked folder is stale whatever process ids it mentions.
- Only the files named here are ever deleted, and only from a folder that bears our mark or our record.
"""

import contextlib
import fcntl
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path

import msgspec

from ejnode.errors import InputError, quoted

DEFAULT_NAME = "default"
_SUFFIX = ".cluster"
_RECORD, _DRAFT, LOG, _MARK = _FILES = "control.json", "control.draft", "launcher.log", ".made-by-ejnet"


class ClusterRecord(msgspec.Struct):
    pid: int
    port: int
    secret: bytes
    alpha: str = ""
    background: bool = False
    """Whether the launcher leads a process group of its own."""


def home() -> Path:
    if chosen := os.environ.get("EJNET_HOME"):
        return Path(os.path.expanduser(chosen)).absolute()
    if runtime := os.environ.get("XDG_RUNTIME_DIR"):
        return Path(runtime, "ejnet")
    return Path(os.environ.get("TMPDIR") or "/tmp", f"ejnet-{os.getuid()}")


def folder(name: str) -> Path:
    if not re.fullmatch(r"\w[\w.-]{0,59}", name):
        raise InputError(f"{quoted(name)} cannot name a cluster: use up to 60 letters, digits, dots and dashes")
    return home() / f"{name}{_SUFFIX}"


class LockedFolder:
    def __init__(self, path: Path, fd: int) -> None:
        self._path = path
        self._fd = fd
        self._record: ClusterRecord | None = None

    def publish(self, record: ClusterRecord) -> None:
        with open(os.open(self._path / _DRAFT, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
            file.write(msgspec.json.encode(record))
        os.replace(self._path / _DRAFT, self._path / _RECORD)
        self._record = record

    def is_in_place(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._fd), self._path.stat())
        except OSError:
            return False

    def is_findable(self) -> bool:
        """Puts back a record that has been tidied away."""
        with contextlib.suppress(OSError):
            if self.is_in_place() and self._record and not (self._path / _RECORD).exists():
                self.publish(self._record)
        return self.is_in_place()


@contextlib.contextmanager
def claim(name: str) -> Iterator[LockedFolder]:
    """Holds a cluster's folder, and removes it afterwards."""
    path = folder(name)
    try:
        fd = _lock_for_good(path)
    except OSError as error:
        raise InputError(
            f"cannot keep state in {home()}: {error.strerror}; set EJNET_HOME to a folder of yours"
        ) from None
    if fd is None:
        raise InputError(
            f"a cluster named {name} is already running: stop it with `{down_command(name)}`, or use --name"
        )
    with contextlib.ExitStack() as stack:
        stack.callback(os.close, fd)
        if not _is_ours(path) and any((path / file).exists() for file in _FILES):
            raise InputError(f"{path} has files that ejnet did not make: use --name, or set EJNET_HOME")
        held = LockedFolder(path, fd)
        stack.callback(lambda: _remove(path) if held.is_in_place() else None)
        os.fchmod(fd, 0o700)
        _empty(path)
        (path / _MARK).touch(0o600)
        yield held


def read(name: str) -> ClusterRecord | None:
    """None while the cluster is still starting."""
    try:
        return msgspec.json.decode((folder(name) / _RECORD).read_bytes(), type=ClusterRecord)
    except (FileNotFoundError, msgspec.DecodeError):
        return None


def list_clusters() -> tuple[list[str], list[str]]:
    """The names of the running clusters, and of the crashed ones, whose state this clears away."""
    running, crashed = [], []
    for path in sorted(home().glob(f"*{_SUFFIX}")):
        with contextlib.suppress(OSError):  # gone meanwhile, or another user's
            fd = _try_lock(path)
            name = path.name.removesuffix(_SUFFIX)
            if fd is None:
                running.append(name)
                continue
            try:
                if _is_ours(path):
                    _remove(path)
                    crashed.append(name)
            finally:
                os.close(fd)
    return running, crashed


def down_command(name: str) -> str:
    return "ejnet down" if name == DEFAULT_NAME else f"ejnet down --name {name}"


def _lock_for_good(path: Path) -> int | None:
    # Another command may hold the lock for a moment, or clear the folder away, as it looks for stale state.
    for _ in range(20):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.mkdir(mode=0o700, exist_ok=True)
        with contextlib.suppress(FileNotFoundError):
            if (fd := _try_lock(path)) is not None:
                return fd
        time.sleep(0.01)
    return None


def _try_lock(path: Path) -> int | None:
    """The folder's descriptor, locked; None if somebody else holds it."""
    with contextlib.ExitStack() as undo:
        fd = os.open(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        undo.callback(os.close, fd)
        if os.fstat(fd).st_uid != os.getuid() or path.parent.stat().st_uid not in (0, os.getuid()):
            raise PermissionError(1, "it belongs to another user")
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return None
        if not os.path.samestat(os.fstat(fd), path.stat()):
            raise FileNotFoundError(path)
        undo.pop_all()
        return fd


def _is_ours(path: Path) -> bool:
    with contextlib.suppress(OSError, msgspec.DecodeError):
        return (path / _MARK).exists() or bool(msgspec.json.decode((path / _RECORD).read_bytes(), type=ClusterRecord))
    return False


def _empty(path: Path) -> None:
    for name in _FILES:
        (path / name).unlink(missing_ok=True)


def _remove(path: Path) -> None:
    _empty(path)
    with contextlib.suppress(OSError):  # somebody's own files are in it
        path.rmdir()
