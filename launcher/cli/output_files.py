"""The files that results go to, checked before the work so that no result is lost after it."""

import os
from pathlib import Path

from ejnode.errors import InputError, quoted
from launcher.atomic_write import save
from launcher.views.pictures.draw import FORMATS


def check_writable(path: Path) -> None:
    """Leaves the file, if there is one, as it is."""
    try:
        problem = _obstacle(path)
    except OSError as error:
        problem = f"{error.strerror}; choose another name"
    if problem:
        raise InputError(f"cannot write {quoted(str(path), 200)}: {problem}")


def _obstacle(path: Path) -> str | None:
    if path.is_dir():
        return "it is a folder; name a file"
    if not path.parent.is_dir():
        return "its folder does not exist; make it first"
    return None if _permitted(path) else "permission denied; choose another place"


def write(path: Path, content: bytes) -> None:
    if _is_stream(path):
        path.write_bytes(content)
    else:
        save(path.resolve(), content)


def _is_stream(path: Path) -> bool:
    """Like /dev/stdout or a named pipe: to be written to, never replaced."""
    return path.exists() and (not path.is_file() or path.absolute().is_relative_to("/dev"))


def _permitted(path: Path) -> bool:
    if path.exists() and not os.access(path, os.W_OK):
        return False
    return _is_stream(path) or os.access(path.resolve().parent, os.W_OK)


def chart_format(path: Path) -> str:
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f"cannot tell the format of {quoted(path.name)}: end it in .svg, .png or .pdf")
    return suffix
