"""What a cluster in the background prints: its own errors, and whatever its programs do."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

MOST_BYTES = 1024 * 1024
_FLUSH_TIMEOUT = 1.0


class DaemonLog:
    """Standard output and error as a pipe, which workers inherit, and the newest of what comes through it as a file."""

    def __init__(self) -> None:
        self._file = os.dup(2)
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def keeping(self) -> Iterator[None]:
        reading, writing = os.pipe()
        os.dup2(writing, 1)
        os.dup2(writing, 2)
        os.close(writing)
        copier = threading.Thread(target=self._copy, args=(reading,), daemon=True)
        copier.start()
        try:
            yield
        finally:
            sys.stdout.flush()
            os.dup2(self._file, 1)
            os.dup2(self._file, 2)
            copier.join(_FLUSH_TIMEOUT)

    def move_to(self, path: Path) -> None:
        file = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
        with self._lock:
            os.dup2(file, self._file)
        os.close(file)

    def _copy(self, pipe: int) -> None:
        while data := os.read(pipe, MOST_BYTES // 16):
            with self._lock, contextlib.suppress(OSError):  # a full disk must not hold the programs up
                if (size := os.lseek(self._file, 0, os.SEEK_END)) + len(data) > MOST_BYTES:
                    data = os.pread(self._file, MOST_BYTES // 2, size - MOST_BYTES // 2) + data
                    os.ftruncate(self._file, os.lseek(self._file, 0, os.SEEK_SET))
                os.write(self._file, data)
