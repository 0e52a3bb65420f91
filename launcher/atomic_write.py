"""Writes a picture or a page whole, or not at all."""

import contextlib
import os
from pathlib import Path

from ejnode.errors import InputError


def save(path: Path, content: bytes) -> None:
    draft = path.with_name(f".ejnet-{os.urandom(6).hex()}.part")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose a place with room to write") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
