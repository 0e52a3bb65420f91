"""The files that results go to, checked before the work so that no result is lost after it."""

import os
from pathlib import Path

from ejnode.errors import InputError, quoted
from launcher.drawing.picture import FORMATS


def check_writable(path: Path) -> None:
    """Leaves the file, if there is one, as it is."""
    if path.is_dir():
        problem = "it is a folder; name a file"
    elif not path.parent.is_dir():
        problem = "its folder does not exist; make it first"
    elif not os.access(path if path.exists() else path.parent, os.W_OK):
        problem = "permission denied; choose another place"
    else:
        return
    raise InputError(f"cannot write {quoted(str(path), 200)}: {problem}")


def chart_format(path: Path) -> str:
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f"cannot tell the format of {quoted(path.name)}: end it in .svg, .png or .pdf")
    return suffix
