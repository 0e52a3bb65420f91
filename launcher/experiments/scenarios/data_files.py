"""Files that a scenario names and that may be large: a program's inputs, and traces."""

import hashlib
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from ejnode.errors import InputError


@dataclass(frozen=True)
class DataFile:
    path: Path
    digest: str

    @classmethod
    def read(cls, name: str, folder: Path) -> "DataFile":
        try:
            path = (folder / os.path.expanduser(name.strip())).resolve()
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not a plain file: name one")
            return cls(path, digest_of(path))
        except (OSError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            cause = getattr(error, "strerror", error)
            raise InputError(f"cannot read {folder / name}: {cause}; name it relative to the scenario") from None

    def copy_to(self, copy: Path) -> None:
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(self.path, copy)
        if digest_of(copy) != self.digest:
            raise InputError(f"{self.path} has changed since the scenario was read: start again")


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
